"""Run codecs side by side over a set of images, and verify the very results that were timed."""

import math
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bench.images import pixels, psnr
from bench.peers import Codec
from bench.report import Target, print_table
from bench.timing import Key, Timer

DIRECTIONS = ("encode", "decode")
_PATIENCE = 0.4
"""Seconds for one codec on one image. Only the slowest peers run out, and their times vary least."""


class VerificationError(Exception):
    """A codec broke its promise, so its time means nothing."""


@dataclass
class Totals:
    pixels: int = 0
    size: int = 0
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(DIRECTIONS, 0.0))
    psnrs: list[float] = field(default_factory=list)
    """Of each 8-bit image that was coded to a rate."""

    @property
    def bpp(self) -> float:
        return 8 * self.size / self.pixels

    @property
    def psnr(self) -> float:
        return statistics.fmean(self.psnrs)

    def speed(self, direction: str) -> float:
        """MPix/s of "encode" or "decode"."""
        return self.pixels / self.seconds[direction] / 1e6


def compare(codecs: Mapping[Key, Codec], images: Iterable[np.ndarray], timer: Timer) -> dict[Key, Totals]:
    totals = {name: Totals() for name in codecs}
    for image in images:
        trials = {name: codec(image) for name, codec in codecs.items()}
        encoded = timer.race({name: trial.encode for name, trial in trials.items()}, _PATIENCE)
        decoded = timer.race(
            {name: partial(trial.decode, encoded[name].result) for name, trial in trials.items()}, _PATIENCE
        )
        for name, trial in trials.items():
            size, total = len(encoded[name].result), totals[name]
            if size > trial.max_bytes:
                raise VerificationError(f"{name} wrote {size:,} bytes for a target of {trial.max_bytes:,.0f}")
            result = trial.repair(encoded[name].result, decoded[name].result)
            verify(str(name), image, result, trial.max_error)
            total.pixels += pixels(image)
            total.size += size
            total.seconds["encode"] += encoded[name].seconds
            total.seconds["decode"] += decoded[name].seconds
            if trial.max_error == math.inf:
                total.psnrs.append(psnr(image, result))
    return totals


def verify(name: str, expected: np.ndarray, found: np.ndarray, max_error: float = 0) -> None:
    if (found.shape, found.dtype) != (expected.shape, expected.dtype):
        raise VerificationError(
            f"{name} returned {found.dtype} {found.shape}, expected {expected.dtype} {expected.shape}"
        )
    if max_error == 0:
        if found.tobytes() != expected.tobytes():
            raise VerificationError(f"{name} did not return the samples exactly")
    elif not (error := np.abs(found.astype(np.float64) - expected).max()) <= max_error:
        raise VerificationError(f"{name} is off by {error:g}, and promised {max_error:g}")


def print_comparison(title: str, totals: Mapping[str, Totals], peer: str) -> None:
    base = totals[peer]
    header = ["codec", "bpp", "PSNR, dB" if base.psnrs else f"bytes / {peer}"]
    header += [*(f"{way}, MPix/s" for way in DIRECTIONS), *(f"{way} / {peer}" for way in DIRECTIONS)]
    rows = [
        (
            name,
            f"{total.bpp:.3f}",
            f"{total.psnr:.2f}" if base.psnrs else f"{total.size / base.size:.3f}",
            *(f"{total.speed(way):.1f}" for way in DIRECTIONS),
            *(f"{total.speed(way) / base.speed(way):.2f}" for way in DIRECTIONS),
        )
        for name, total in totals.items()
    ]
    print_table(title, header, rows)


def speed_targets(
    totals: Mapping[str, Totals], name: str, peer: str, bound: float, goal: bool = False
) -> list[Target]:
    ratios = {way: totals[name].speed(way) / totals[peer].speed(way) for way in DIRECTIONS}
    return [
        Target(f"{name}: {way} speed / {peer}", ratios[way], "at least", bound, goal=goal) for way in ratios
    ]


def size_target(
    totals: Mapping[str, Totals], name: str, peer: str, bound: float, where: str, goal: bool = False
) -> Target:
    ratio = totals[name].size / totals[peer].size
    return Target(f"{name}: bytes / {peer}, {where}", ratio, "at most", bound, goal=goal)
