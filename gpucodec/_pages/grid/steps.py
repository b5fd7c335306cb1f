"""The encoder's choice of grid. It decides the size of a file."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..._backends.base import Array
from .fields import Grid, base_limit
from .keys import pattern_of
from .statistics import Statistics

_MOST_FINE_BITS = 29
"""With the base's 23, what float64 arithmetic can place exactly."""
_MOST_SPARE_BITS = 10
"""Unless it is exact, the base keeps all but this many of its bits, so that a cut file stays good."""
_DIVISORS = np.array([10, 100, 255, 1000, 1023, 4095, 10_000, 65_535, 100_000, 1_000_000])
"""Floats are often decimals of a few places, or integer pixels scaled to 1."""
# Estimated costs in bits for each sample.
_BASE_BIT, _LIMB_OVERHEAD = 0.9, 1.0


def floor_log2(value: Fraction, divisor: int = 1) -> int:
    """The exponent of the greatest power of two that is at most `value / divisor`."""
    above, below = value.numerator, value.denominator * divisor
    exponent = above.bit_length() - below.bit_length()
    return exponent - (above << max(-exponent, 0) < below << max(exponent, 0))


def lossy_grid(dtype: str, found: Statistics, eighths: int = 0) -> Grid:
    """The finest grid that the base layer of a lossy transform holds, or one so many eighths coarser."""
    exponent = _filling_exponent(found, reversible=False)
    if isinstance(found.low, float):
        return _grid(dtype, found, math.ldexp(8 + eighths, exponent - 3), None)
    return _grid(dtype, found, (8 + eighths) << exponent >> 3, None)


def progressive_grid(dtype: str, found: Statistics, bound: float) -> Grid:
    """A grid for floats that needs no correction, so that every cut of the file counts."""
    exponent = max(math.frexp(bound)[1], _least_exponent(found))
    return _grid(dtype, found, 2.0 ** min(exponent, 1023), bound)


def tally_unit(found: Statistics) -> float:
    """The unit in which `bounded_grid` wants the samples' multiples."""
    return 2.0 ** _filling_exponent(found, reversible=True)


def needs_tally(found: Statistics) -> bool:
    """Whether the probe's multiples of that unit are all even, so that all samples' may be."""
    if not found.span:
        return False
    if isinstance(found.low, float):
        return int(found.probe_digits[2].min()) > _filling_exponent(found, reversible=True)
    return not (found.probe & 1).any()


def bounded_grid(dtype: str, found: Statistics, bound: float, multiples: int | None) -> Grid:
    """The cheapest grid for a reversible transform and an error bound, which is 0 for lossless.

    `multiples` is the tally's, or None if none was needed.
    """
    floating = isinstance(found.low, float)
    if not found.span:
        return _grid(dtype, found, 1.0, bound) if floating else _grid(dtype, found, 1, 0.0)
    if floating:
        step, shift = _float_step(found, bound, multiples)
        return replace(_grid(dtype, found, step, bound), shift=shift)
    step = min(2 * math.floor(bound) + 1, (1 << 8 * found.probe.itemsize) - 1)
    if multiples is not None and (power := 1 << _trailing_zeros(multiples)) >= step:
        return _grid(dtype, found, power, 0.0)
    if step > 1 and _reaches_fill(found, step):
        step -= 1  # an even step leaves one unit of the bound for the substitute below the fill value
    return _grid(dtype, found, step, bound if step > 1 else 0.0)


def _reaches_fill(found: Statistics, step: int | float) -> bool:
    """Whether a sample could be rebuilt as the declared fill value. Reduced floats lie between the steps."""
    fill = found.fill_value
    return fill is not None and found.low < fill < found.high and (isinstance(step, float) or not fill % step)


def _below(fill: int | float, found: Statistics) -> int | float:
    """The next value below a fill value. Below zero that skips the denormals, which GPUs take for zero."""
    if isinstance(fill, int):
        return fill - 1
    sample = found.probe.dtype.type
    if not fill:
        return max(found.low, -float(np.finfo(sample).smallest_normal))
    return float(np.nextafter(sample(fill), sample(-np.inf)))


def _grid(dtype: str, found: Statistics, step: int | float, bound: float | None) -> Grid:
    """Puts the pivot on the median, which is the background of sparse data, if the base has the room."""
    specials = tuple(pattern_of(key, found.probe.dtype) for key in found.specials)
    grid = Grid(dtype, found.low, found.high, step, bound, specials=specials)
    reach = base_limit(bound is not None) - 1
    fine_bits = 0
    while (grid.last - grid.first) >> fine_bits > 2 * reach - 2:
        fine_bits += 1
    pivot = grid.index_of(found.probe[len(found.probe) // 2].item())
    pivot += max(0, ((grid.last - pivot) >> fine_bits) - reach) << fine_bits
    pivot -= max(0, ((pivot - grid.first) >> fine_bits) - reach) << fine_bits
    if found.fill_value is not None and _reaches_fill(found, step):
        grid = replace(grid, fill=found.fill_value, substitute=_below(found.fill_value, found))
    return replace(grid, pivot=pivot, fine_bits=fine_bits)


def _least_exponent(found: Statistics) -> int:
    """The exponent of the finest step whose indices fit in 64 bits."""
    return max(math.frexp(found.magnitude)[1] - 60, -1074) if isinstance(found.low, float) else 0


def _filling_exponent(found: Statistics, reversible: bool) -> int:
    """The exponent of the finest step that needs no fine limbs."""
    if not found.span:
        return 0
    return max(floor_log2(found.span, 2 * base_limit(reversible) - 6) + 1, _least_exponent(found))


def _trailing_zeros(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def _safe_step(found: Statistics, bound: float) -> float:
    """The longest step with which no sample ends up beyond the bound, after all rounding."""
    limits = np.finfo(found.probe.dtype)
    spacing = 2.0 ** (max(math.frexp(found.magnitude)[1] - 1, limits.minexp) - limits.nmant)
    # Rounding to a power of two is exact. Any other step must leave room for the rounding of its multiples.
    power = 2.0 ** min(math.frexp(bound)[1], 1023)
    mantissa, exponent = math.frexp(min(bound - 2 * spacing, 2.0**1022))
    return max(power, math.ldexp(math.floor(mantissa * 2**14), exponent - 13) if exponent > -1060 else 0.0)


def _float_step(found: Statistics, bound: float, multiples: int | None) -> tuple[float, int]:
    """The step and the shift. A finer step spends bits on large values that a correction saves on small."""
    limits, filling = np.finfo(found.probe.dtype), _filling_exponent(found, reversible=True)
    probe, tops, lowest = found.probe_digits
    exact = int(lowest.min()) if multiples is None else filling + _trailing_zeros(multiples)
    shift = min(_trailing_zeros(found.bits), limits.nmant)  # as for float32 values that are held as float64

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
