"""Geometry as the flat tables that the extension reads (kernels/host/tables.cpp)."""

from functools import cache
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from .._format.geometry import Plan, Window
from .._format.maps import FRESH_OFFSET, REFINED_OFFSET
from .._format.transforms import DCT_FACTORS, LONE_SHRINK, Transform

_TYPES = ("uint8", "int8", "uint16", "int16", "int32")


def _float_bits(*values: float) -> list[int]:
    return np.array(values, np.float32).view(np.int32).tolist()  # type: ignore[no-any-return]


@cache
def _transform_fields(transform: Transform) -> list[int]:
    fields = [transform.reversible, transform.centred, transform.halo, LONE_SHRINK]
    fields += [FRESH_OFFSET, REFINED_OFFSET, len(transform.steps)]
    for step in transform.steps:
        taps = [int(tap) * transform.reversible for tap in (*step.taps, 0, 0, 0)[:4]]
        fields += [step.target, step.sign, step.shift, len(step.taps), step.lone, *taps]
        fields += _float_bits(step.taps[0])
    return fields + _float_bits(*DCT_FACTORS)


def _narrow_levels(plan: Plan) -> int:
    """How many levels fit 16-bit arithmetic, even when a cut stream overstates every coefficient by 13/32.

    A step that is not centred adds two coefficients before it multiplies. The planes of a centred wavelet's
    band overstate its coefficients fourfold or more.
    """
    limit = 16 if plan.layer.transform.centred else 14
    too_wide = [max(band.level, 1) for band in plan.bands if band.planes > limit]
    return min(too_wide, default=8) - 1


def layer_table(plan: Plan) -> NDArray[np.int32]:
    layer, (order, starts) = plan.layer, plan.stream_order
    fields = [*divmod(layer.pictures, 1 << 30), plan.slab, layer.channels, layer.height, layer.width]
    fields += [_TYPES.index(layer.dtype), layer.low, layer.high, layer.offset, layer.colour, layer.levels]
    fields += [layer.rank, _narrow_levels(plan), len(plan.bands), len(order), plan.slab_streams]
    fields += [*_transform_fields(layer.transform), *chain(*plan.bands)]
    scales = plan.scales.ravel().view(np.int32)
    return np.concatenate([np.array(fields, np.int32), scales, *plan.chunks[:7], order, starts])


def window_table(window: Window) -> NDArray[np.int64]:
    gain = np.float64(window.plan.unit_gain(window.level)).view(np.int64)
    fields = [window.pictures.start, len(window.pictures), window.level, gain, *chain(*window.spans)]
    return np.array([*fields, len(window.streams), *window.streams], np.int64)
