"""CuPy's own kernels, for copies, arithmetic and reductions, done by the NumPy function of the same name.

So CuPy's dispatch, shapes and strides are real, but its arithmetic is not: gpucodec must not depend on it.
"""

import ctypes
import re
from functools import cache
from types import SimpleNamespace

import numpy as np

from .machine import require

_DTYPES = {
    "bool": "?", "signed char": "i1", "unsigned char": "u1", "short": "i2", "unsigned short": "u2",
    "int": "i4", "unsigned int": "u4", "long long": "i8", "unsigned long long": "u8",
    "float16": "f2", "float": "f4", "double": "f8", "complex<float>": "c8", "complex<double>": "c16",
}  # fmt: skip
_PARAMETER = re.compile(r"(?:const )?(?:CArray<(.+?), (\d+), \d, \d>|CIndexer<.*?>|(\w[\w <>]*)) \w+(?:, |$)")


def _take(values, indices, before, count, after, length, out):
    indices = indices.reshape(before, count, after) % length
    out[...] = np.take_along_axis(values.reshape(before, length, after), indices, 1).reshape(out.shape)


def _arange(start, step, out):
    out[...] = (start + np.arange(out.size) * step).reshape(out.shape)


def _assign(values, out):
    np.copyto(out, values, "unsafe")


def cumsum(cupy, array, **options):
    """CuPy's takes several kernels that have no counterparts in NumPy, so the whole function is replaced."""
    return cupy.asarray(np.cumsum(array.get(), **options))


_SPECIAL = {"copy": _assign, "fill": _assign, "arange": _arange, "take": _take}


@cache
def _operation(source, kernel):
    """A function of the kernel's arrays and scalars."""
    name = kernel.removeprefix("cupy_").partition("__")[0]
    if name in _SPECIAL:
        return _SPECIAL[name]
    reduces = "_block_stride" in source
    require(hasattr(np, name) and (reduces or "__" in kernel), f"CuPy's kernel {kernel} is not emulated")
    function = getattr(np, name)
    if reduces:  # CuPy has put the axes to be reduced first
        return lambda values, out, _: _assign(function(values.reshape(-1, *out.shape), axis=0), out)
    dtypes = [_DTYPES[declared] for declared in re.findall(r"typedef (.*) in\d_type;", source)]
    return lambda *operands: _assign(function(*map(np.asarray, operands, dtypes)), operands[-1])


@cache
def _parameters(source, kernel):
    return _PARAMETER.findall(re.search(rf"void {kernel}\((.*?)\) \{{", source, re.DOTALL)[1])


def _array(address, dtype, axes):
    """A CArray is its data, its size, its shape and its strides."""
    data, _, *rest = (ctypes.c_int64 * (2 + 2 * axes)).from_address(address)
    interface = {"shape": tuple(rest[:axes]), "strides": tuple(rest[axes:]), "typestr": np.dtype(dtype).str}
    return np.asarray(SimpleNamespace(__array_interface__={**interface, "data": (data, False), "version": 3}))


def bind(source, kernel, arguments):
    """Reads the arguments of a launch, and gives its work."""
    operation, parameters, operands = _operation(source, kernel), _parameters(source, kernel), []
    addresses = (ctypes.c_uint64 * len(parameters)).from_address(arguments)
    for (element, axes, scalar), address in zip(parameters, addresses, strict=True):
        if element:
            operands.append(_array(address, _DTYPES[element], int(axes)))
        elif scalar:
            operands.append(_scalar(address, _DTYPES[scalar]))

    def work():
        with np.errstate(all="ignore"):
            operation(*operands)

    return work


def _scalar(address, dtype):
    return np.frombuffer(ctypes.string_at(address, np.dtype(dtype).itemsize), dtype)[0]
