"""The jobs as compiled code reads them. kernels/cuda/grid_jobs.cuh explains the same structures."""

import ctypes
from ctypes import c_double, c_int64
from typing import Any

import numpy as np

from ...._backends.base import Array
from ..fields import Grid
from ..keys import NO_KEYS, KeyRange, Ordinary, key_of, key_of_pattern, key_range
from .base import LayerArrays

_MOST_SPECIALS = 15


def _structure(name: str, **fields: Any) -> Any:
    return type(name, (ctypes.Structure,), {"_fields_": list(fields.items())})


def _integers(names: str) -> dict[str, Any]:
    """Fields of 64 bits. ctypes stores any integer in them modulo 2**64."""
    return dict.fromkeys(names.split(), c_int64)


_View = _structure(
    "View", data=c_int64, shape=c_int64 * 4, strides=c_int64 * 4, **_integers("bytes kind dense")
)
_KeyRange = _structure("KeyRange", **_integers("least greatest"))
_Ordinary = _structure("Ordinary", within=_KeyRange, fill=_KeyRange)
_Layer = _structure("Layer", **_integers("data bytes"))
_Layers = _structure("Layers", mask=_Layer, base=_Layer, fine=_Layer * 2, correction=_Layer * 3)
_Parts = _structure("Parts", **_integers("base fine"))
_Floats = _structure("Floats", **dict.fromkeys(("step", "low", "high", "bound"), c_double), first=c_int64)
_Integers = _structure("Integers", **_integers("step low high second_start"), least=_Parts, most=_Parts)
_Grid = _structure(
    "Grid",
    floats=_Floats,
    integers=_Integers,
    **_integers("pivot pivot_level fine_bits shift"),
    fill=_KeyRange,
    **_integers("substitute special_count"),
    specials=c_int64 * _MOST_SPECIALS,
)
Scan = _structure("ScanJob", samples=_View, ordinary=_Ordinary, probe=_View)
Tally = _structure("TallyJob", samples=_View, ordinary=_Ordinary, unit=c_double)
Split = _structure("SplitJob", samples=_View, ordinary=_Ordinary, grid=_Grid, layers=_Layers)
Join = _structure("JoinJob", samples=_View, grid=_Grid, layers=_Layers, corrected=c_int64)
Edge = _structure("EdgeJob", samples=_View, **_integers("kinds edges"))
Hole = _structure("HoleJob", samples=_View, **_integers("mask pyramid low high"))
Box = _structure("BoxJob", samples=_View, source=_View, **_integers("halvings rule"))
Error = _structure("ErrorJob", samples=_View, decoded=_View, ordinary=_Ordinary, unit=c_double)


def key_bias(dtype: np.dtype[Any]) -> int:
    """What compiled code subtracts from a key, so that int64 holds any."""
    return 1 << 63 if dtype == np.uint64 else 0


def address(array: Array) -> int:
    return int(array.ctypes.data if isinstance(array, np.ndarray) else array.data.ptr)


def view(array: Array) -> Any:
    dtype = array.dtype
    kind = "uif".index(dtype.kind)
    return _View(address(array), array.shape, array.strides, dtype.itemsize, kind, array.flags.c_contiguous)


def _keys(keys: KeyRange, dtype: np.dtype[Any]) -> Any:
    return _KeyRange(*(key - key_bias(dtype) for key in keys))


def ordinary(keys: Ordinary, dtype: np.dtype[Any]) -> Any:
    return _Ordinary(_keys(keys.within, dtype), _keys(keys.fill, dtype))


def _layer(array: Array | None) -> Any:
    return _Layer() if array is None else _Layer(address(array), array.dtype.itemsize)


def layers(arrays: LayerArrays) -> Any:
    fine = tuple(_layer(arrays.fine.get(place)) for place in range(2))
    correction = tuple(_layer(arrays.correction.get(place)) for place in range(3))
    return _Layers(_layer(arrays.mask), _layer(arrays.base), fine, correction)


def grid(fields: Grid) -> Any:
    dtype = fields.sample_dtype
    bias = key_bias(dtype)
    record = _Grid(
        pivot_level=fields.pivot - fields.first,
        fine_bits=fields.fine_bits,
        shift=fields.shift,
        fill=_keys(NO_KEYS if fields.fill is None else key_range(fields.fill, fields.fill, dtype), dtype),
        substitute=key_of(fields.substitute, dtype) - bias,
        special_count=len(fields.specials),
        specials=tuple(key_of_pattern(pattern, dtype) - bias for pattern in fields.specials),
    )
    if fields.floating:
        record.pivot = fields.pivot
        record.floats = _Floats(fields.step, fields.low, fields.high, fields.bound or 0.0, fields.first)
    else:
        record.pivot = fields.pivot * fields.step - bias
        ends = map(fields.split, fields.integer_ends)
        record.integers = _Integers(
            fields.step, fields.low - bias, fields.high - bias, fields.second_start, *ends
        )
    return record
