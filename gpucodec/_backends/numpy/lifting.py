"""One level of a lifting wavelet, run from its description."""

import numpy as np

from ..._format.transforms import EVEN, LONE_SHRINK, ODD, Lone, Step, Transform
from ..base import Array


def _mirrored(source: Array, parity: int, length: int, centred: bool, reach: int) -> Array:
    """One half of a signal of `length` samples, extended by `reach` at both ends of its last axis."""
    count = source.shape[-1]
    index = np.r_[-reach:0, count : count + reach]
    if centred:
        index %= 2 * count
        index = np.minimum(index, 2 * count - 1 - index)
    else:
        position = (2 * index + parity) % (2 * length - 2)
        index = np.minimum(position, 2 * length - 2 - position) // 2
    return np.concatenate([source[..., index[:reach]], source, source[..., index[reach:]]], axis=-1)


def _lift(halves: list[Array], step: Step, transform: Transform, direction: int) -> None:
    """Applies a step along the last axis, or undoes it if `direction` is -1."""
    target, source = halves[step.target], halves[1 - step.target]
    count = target.shape[-1]
    length = count + source.shape[-1]
    if transform.centred and count > source.shape[-1]:
        count -= 1
        target[..., -1] = _lone(target[..., -1].astype(np.int64), step.lone, direction)
    reach = len(step.taps) + 1
    extended = _mirrored(source, 1 - step.target, length, transform.centred, reach)

    def at(offset: int) -> Array:
        return extended[..., reach + offset : reach + offset + count]

    before = 0 if step.target == ODD else -1
    if not transform.reversible:
        change = np.float32(step.taps[0]) * (at(before) + at(before + 1))
    else:
        if transform.centred:
            extended = extended.astype(np.int64)  # a Q15 product needs more than 32 bits
            total = step.taps[0] * at(0)
            for k, tap in enumerate(step.taps[1:], 1):
                total += tap * (at(-k) - at(k))
        else:
            total = at(before) + at(before + 1)
            total *= step.taps[0]
            for k, tap in enumerate(step.taps[1:], 1):
                total += tap * (at(before - k) + at(before + 1 + k))
        total += 1 << step.shift >> 1
        total >>= step.shift
        change = total.astype(np.int32, copy=False)
    if step.sign == direction:
        target[..., :count] += change
    else:
        target[..., :count] -= change


def _lone(sample: Array, action: Lone, direction: int) -> Array:
    if action == Lone.DOUBLE:
        return 2 * sample if direction > 0 else sample >> 1
    if action == Lone.SHRINK:
        return ((sample * LONE_SHRINK + 2**29) >> 30) * (1 if direction > 0 else 2)
    return sample


def _analyse(signal: Array, transform: Transform) -> list[Array]:
    """The low and high halves along the last axis."""
    halves = [signal[..., parity::2].copy(order="K") for parity in (EVEN, ODD)]
    if signal.shape[-1] > 1:
        for step in transform.steps:
            _lift(halves, step, transform, +1)
    return halves


def _synthesise(low: Array, high: Array, transform: Transform) -> Array:
    if high.shape[-1] == 0:
        return low
    halves = [low.copy(order="K"), high.copy(order="K")]
    for step in reversed(transform.steps):
        _lift(halves, step, transform, -1)
    signal = np.empty_like(low, shape=(*low.shape[:-1], low.shape[-1] + high.shape[-1]))
    signal[..., 0::2], signal[..., 1::2] = halves
    return signal


def forward(picture: Array, transform: Transform) -> list[Array]:
    """The LL, HL, LH and HH bands of the last two axes. Rows are transformed first."""
    left, right = (
        [band.mT for band in _analyse(half.mT, transform)] for half in _analyse(picture, transform)
    )
    return [left[0], right[0], left[1], right[1]]


def inverse(bands: list[Array], transform: Transform) -> Array:
    left, right = (_synthesise(bands[side].mT, bands[side + 2].mT, transform).mT for side in (0, 1))
    return _synthesise(left, right, transform)
