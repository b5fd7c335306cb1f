"""The encoder's choice of grid. It decides the size of a stream; no promise depends on it."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from types import ModuleType

import numpy as np

from ..._backends.base import Array
from .blocks import blocks
from .keys import near_denormals, pattern_of, widen
from .masks import without_specials
from .survey import Survey
from .values import Values, base_limit

_MOST_FINE_BITS = 29
"""With the base's 23, what float64 arithmetic can place exactly."""
_MOST_SPARE_BITS = 10
"""Unless it is exact, the base keeps all but this many of its bits, so that a cut stream stays good."""
_DIVISORS = np.array([10, 100, 255, 1000, 1023, 4095, 10_000, 65_535, 100_000, 1_000_000])
"""Floats are often decimals of a few places, or integer pixels scaled to 1."""
# Estimated costs in bits for each sample.
_BASE_BIT, _LIMB_OVERHEAD = 0.9, 1.0


def floor_log2(value: Fraction) -> int:
    exponent = value.numerator.bit_length() - value.denominator.bit_length()
    return exponent - (value < Fraction(2) ** exponent)


def lossy_grid(dtype: str, found: Survey, eighths: int = 0) -> Values:
    """The finest grid that the base layer of a lossy transform holds, or one so many eighths coarser."""
    exponent = _filling_exponent(found, reversible=False)
    if isinstance(found.low, float):
        return _grid(dtype, found, math.ldexp(8 + eighths, exponent - 3), None)
    return _grid(dtype, found, (8 + eighths) << exponent >> 3, None)


def progressive_grid(dtype: str, found: Survey, bound: float) -> Values:
    """A grid for floats that needs no correction, so that every cut of the stream counts."""
    exponent = max(math.frexp(bound)[1], _least_exponent(found))
    return _grid(dtype, found, 2.0 ** min(exponent, 1023), bound)


def bounded_grid(dtype: str, samples: Array, found: Survey, bound: float, xp: ModuleType) -> Values:
    """The cheapest grid for a reversible transform and an error bound, which is 0 for lossless."""
    if not found.span:
        exact = samples.dtype.kind != "f" or not bound
        return _grid(dtype, found, 1.0 if samples.dtype.kind == "f" else 1, 0.0 if exact else bound)
    if samples.dtype.kind == "f":
        step, shift = _float_step(samples, found, bound, xp)
        return replace(_grid(dtype, found, step, bound), shift=shift)
    step = min(2 * math.floor(bound) + 1, (1 << 8 * samples.dtype.itemsize) - 1)
    if 1 << _trailing_zeros(found.probe, np) >= max(step, 2):
        zeros = _least(samples, xp, lambda block: _trailing_zeros(without_specials(block, found, xp), xp))
        if 1 << zeros >= step:
            return _grid(dtype, found, 1 << zeros, 0.0)
    return _grid(dtype, found, step, bound if step > 1 else 0.0)


def _grid(dtype: str, found: Survey, step: int | float, bound: float | None) -> Values:
    """Puts the pivot on the median, which is the background of sparse data, if the base has the room."""
    specials = tuple(pattern_of(key, found.probe.dtype) for key in found.specials)
    grid = Values(dtype, found.low, found.high, step, bound, specials=specials)
    reach = base_limit(bound is not None) - 1
    fine_bits = 0
    while (grid.last - grid.first) >> fine_bits > 2 * reach - 2:
        fine_bits += 1
    pivot = grid.index_of(found.probe[len(found.probe) // 2].item())
    pivot += max(0, ((grid.last - pivot) >> fine_bits) - reach) << fine_bits
    pivot -= max(0, ((pivot - grid.first) >> fine_bits) - reach) << fine_bits
    return replace(grid, pivot=pivot, fine_bits=fine_bits)


def _least_exponent(found: Survey) -> int:
    """Of the finest step whose indices fit in 64 bits."""
    return max(math.frexp(found.magnitude)[1] - 60, -1074) if isinstance(found.low, float) else 0


def _filling_exponent(found: Survey, reversible: bool) -> int:
    """Of the finest step that needs no fine limbs."""
    if not found.span:
        return 0
    return max(floor_log2(found.span / (2 * base_limit(reversible) - 6)) + 1, _least_exponent(found))


def _trailing_zeros(integers: Array, xp: ModuleType) -> int:
    unsigned = integers.view(f"u{integers.dtype.itemsize}")
    return int((~unsigned & (unsigned - 1)).min()).bit_length()


def _least(samples: Array, xp: ModuleType, count: Callable[[Array], int]) -> int:
    least = 64
    for block in blocks(samples.shape, xp):
        least = min(least, count(samples[block]))
        if not least:
            break
    return least


def _safe_step(found: Survey, bound: float) -> float:
    """The longest step with which no sample ends up beyond the bound, after all rounding."""
    limits = np.finfo(found.probe.dtype)
    spacing = 2.0 ** (max(math.frexp(found.magnitude)[1] - 1, limits.minexp) - limits.nmant)
    # Rounding to a power of two is exact. Any other step must leave room for the rounding of its multiples.
    power = 2.0 ** min(math.frexp(bound)[1], 1023)
    mantissa, exponent = math.frexp(min(bound - 2 * spacing, 2.0**1022))
    return max(power, math.ldexp(math.floor(mantissa * 2**14), exponent - 13) if exponent > -1060 else 0.0)


def _float_step(samples: Array, found: Survey, bound: float, xp: ModuleType) -> tuple[float, int]:
    """The step and the shift. A finer step spends bits on large values that a correction saves on small."""
    limits, filling = np.finfo(samples.dtype), _filling_exponent(found, reversible=True)
    probe = np.unique(found.probe[found.probe != 0]).astype("float64")
    mantissas, tops = np.frexp(probe)
    whole = (mantissas * 2.0**53).astype("int64")
    lowest = tops - 54 + np.frexp(whole & -whole)[1]
    exact = int(lowest.min())
    if exact > filling:
        denormals = near_denormals(2.0**filling)

        def spare_bits(block: Array) -> int:
            indices = widen(without_specials(block, found, xp), denormals, xp) / 2.0**filling
            return _trailing_zeros(xp.rint(indices).astype("int64"), xp)

        exact = filling + _least(samples, xp, spare_bits)
    shift = 0
    if _trailing_zeros(found.probe, np):  # such as float32 values that are held as float64
        shift = min(_least(samples, xp, lambda block: _trailing_zeros(block, xp)), limits.nmant)

    median = float(found.probe[len(found.probe) // 2])
    spreads = np.frexp(probe / 2 - median / 2)[1] + 1
    spreads = np.where(probe == median, spreads.max(initial=filling, where=probe != median), spreads)

    def grid_cost(exponent: Array) -> Array:
        """Bits above a sample's distance from the median are zeros, which cost nothing."""
        base = np.maximum(spreads - np.maximum(exponent, filling), 0) * _BASE_BIT
        fine = np.maximum(filling - exponent, 0) + _LIMB_OVERHEAD * (exponent < filling)
        return base + np.minimum(fine, np.maximum(spreads - exponent, 0) + _LIMB_OVERHEAD)

    finest = max(filling - _MOST_FINE_BITS, _least_exponent(found))
    exponents = np.arange(max(finest, exact), min(max(exact, filling + _MOST_SPARE_BITS), 1023) + 1)[:, None]
    spacings = np.maximum(tops - 1, limits.minexp) - limits.nmant + shift
    bits = np.where(exponents > tops, limits.bits - shift, exponents - spacings + _LIMB_OVERHEAD)
    bits *= (exponents > lowest) & (np.abs(probe) > bound)
    costs = (grid_cost(exponents) + bits).mean(axis=1)
    choices = [(float(costs.min()), 2.0 ** int(exponents[costs.argmin(), 0]), shift)]
    if bound and (safe := _safe_step(found, bound)) >= 2.0**finest:
        choices.append((float(grid_cost(math.log2(safe)).mean()), safe, 0))
    if divisor := _divisor(probe, spacings, filling):
        choices.append((float(grid_cost(-math.log2(divisor)).mean()) + _LIMB_OVERHEAD, 1 / divisor, shift))
    _, step, shift = min(choices)
    return step, shift


def _divisor(probe: Array, spacings: Array, filling: int) -> int | None:
    """The least customary divisor that made the probe from integers, if the base holds those."""
    least_step = 2.0 ** min(max(filling, int(spacings.max()) + 3), 0)
    divisors = _DIVISORS[_DIVISORS * least_step <= 1][:, None]
    if not len(divisors):
        return None
    fitting = (np.abs(np.rint(probe * divisors) / divisors - probe) <= np.ldexp(1.0, spacings)).all(axis=1)
    return int(divisors[fitting.argmax(), 0]) if fitting.any() else None
