"""The chance of each decision: small trained networks, whose output weights go on learning as they code."""

from abc import ABC, abstractmethod
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._format.geometry import HH, LH, LL, Layer
from ...._format.transforms import Family
from ..mspeck import Bits
from .cells import TAPS, Place

NETS, UNITS, FACTS, CHANNEL_CLASSES = 71, 8, 16, 3
REFINEMENT_NETS, SIGN_NETS = 56, 59
FACT_VALUE, UNIT_LIMIT, LOGITS = 32, 1023, 512
_GROUP = 64
"""So many decisions are coded between two updates."""
_WEIGHT_LIMIT = (1 << 23) - 1
_EAGER_GROUPS = (32, 512)
"""The learning rate halves after so many groups."""


class Tables(NamedTuple):
    """The contents of context_model.bin, in its order."""

    chances: NDArray[np.uint16]
    """By logit, in 64ths, from -LOGITS up."""
    outputs: NDArray[np.int16]
    """[net, channel class, unit]"""
    facts: NDArray[np.int8]
    """[net, fact, unit]"""
    taps: NDArray[np.int8]
    """[net, tap, unit, cell]"""


@cache
def tables() -> Tables:
    layout = [
        ("chances", "<u2", (2 * LOGITS,)),
        ("outputs", "<i2", (NETS, CHANNEL_CLASSES, UNITS)),
        ("facts", "i1", (NETS, FACTS, UNITS)),
        ("taps", "i1", (NETS, TAPS, UNITS, 4)),
    ]
    (record,) = np.frombuffer(files("gpucodec._coders").joinpath("context_model.bin").read_bytes(), layout)
    return Tables(*record)


@cache
def _input_weights(net: int) -> NDArray[np.float32]:
    """As [input, unit]. No sum reaches 2**24, so float32 is exact in any order."""
    return tables().taps[net].swapaxes(1, 2).reshape(-1, UNITS).astype(np.float32)  # type: ignore[no-any-return]


def significance_net(place: Place, level: int, split: bool, phase: int) -> int:
    family = 6 if level > 1 else 3 * level + (place.orientation or HH) - 1
    return 8 * family + 4 * split + phase


def refinement_net(place: Place) -> int:
    return REFINEMENT_NETS + (place.orientation or HH) - 1


def sign_net(layer: Layer, place: Place) -> int:
    family = 2 if layer.transform.family is Family.DCT else 0 if layer.transform.reversible else 1
    return SIGN_NETS + 4 * family + place.orientation


def facts_of(layer: Layer, place: Place, plane: int, level: int, has_parent: bool) -> list[bool]:
    """The inputs that a batch of decisions shares."""
    is_dct, channel = layer.transform.family is Family.DCT, place.channel
    reversible = layer.transform.reversible and not is_dct  # a JPEG's DCT counts as dct8
    return [
        *(True, channel == 1, channel > 1, channel > 0 and not (layer.colour and channel < 3)),
        *(place.level == 2, place.level > 2, not reversible, is_dct),
        *(reversible and plane == 0, reversible and plane == 1, level == 3, level > 3),
        *(place.orientation == LL, place.orientation == LH, place.orientation == HH, has_parent),
    ]


class Model(ABC):
    """What one substream has learnt. A subclass writes or reads the decisions.

    `actual` has the decisions, which only the encoder knows. The decoder gets back fewer than it asked for
    when its bytes end.
    """

    def __init__(self) -> None:
        self._learnt: dict[tuple[int, int], tuple[NDArray[np.int64], int]] = {}
        self._change = 1 << 15

    @abstractmethod
    def _code(self, chances: list[int], actual: Bits) -> Bits: ...

    def decide(
        self, net: int, channel: int, facts: list[bool], inputs: NDArray[np.int8], actual: Bits
    ) -> Bits:
        trained, key = tables(), (net, min(channel, 3))
        sums = (inputs @ _input_weights(net)).astype(np.int64) + FACT_VALUE * trained.facts[net, facts].sum(0)
        hidden = np.minimum(np.maximum(sums, -UNIT_LIMIT), UNIT_LIMIT)
        if key not in self._learnt:
            self._learnt[key] = trained.outputs[net, min(channel, 2)].astype(np.int64) << 8, 0
        weights, groups = self._learnt[key]
        decided = []
        for start in range(0, len(hidden), _GROUP):
            units = hidden[start : start + _GROUP]
            chances = trained.chances.take((units @ (weights >> 8) >> 15) + LOGITS, mode="clip")
            bits = self._code(chances.tolist(), actual[start : start + _GROUP])
            decided.append(bits)
            if len(bits) < len(units):
                break
            errors = (bits.astype(np.int64) << 15) - (chances >> 1)
            gradient = (units * errors[:, None] + (1 << 14) >> 15).sum(axis=0)
            weights += gradient << 1 + sum(groups < limit for limit in _EAGER_GROUPS)
            np.minimum(np.maximum(weights, -_WEIGHT_LIMIT), _WEIGHT_LIMIT, out=weights)
            groups += 1
        self._learnt[key] = weights, groups
        return np.concatenate(decided)

    def decide_deep(self, actual: Bits) -> Bits:
        """Late refinement bits. They are noise but in flat pictures, so each is coded as a change or none."""
        changes = np.diff(actual, prepend=False)
        decided = [actual[:0]]
        for start in range(0, len(changes), _GROUP):
            group = changes[start : start + _GROUP]
            decided.append(self._code([self._change] * len(group), group))
            self._change += (int(np.count_nonzero(decided[-1])) << 16) - len(group) * self._change >> 9
            self._change = min(max(self._change, 64), 65472)
        return np.logical_xor.accumulate(np.concatenate(decided))
