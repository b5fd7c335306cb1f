"""Resizing on the device: one launch for a batch, with weights that the host has worked out."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._extension import extension
from ..base import Backend
from ..resizing import TYPES, WEIGHT_BITS, Axis, ResizeJob
from .driver import WorkStream
from .modules import KernelModule, constants

if TYPE_CHECKING:
    from .backend import CudaBackend

_PLANES = np.dtype([("data", "i8"), ("strides", "i8", 3)])
_AXIS = np.dtype([("table", "i8"), ("taps", "i8"), ("length", "i8")])
_JOB = np.dtype(
    [("source", _PLANES), ("target", _PLANES), ("rows", _AXIS), ("columns", _AXIS)]
    + [(name, "i8") for name in ("channels", "type", "lookup", "lookup_size")]
)
"""`Job` of kernels/cuda/resize.cu. kernels/host/python/resize.cpp writes it too."""


def _launch(work: WorkStream, jobs: NDArray[Any], tables: NDArray[np.int32]) -> None:
    blocks = -(-jobs["rows"]["length"] * jobs["columns"]["length"] // RESIZE.threads)
    starts = np.concatenate([[0], blocks.cumsum()]).astype(np.int32)
    addresses = [np.uint64(address) for address in work.upload([jobs, starts, tables])]
    work.launch(RESIZE, "resize", int(starts[-1]), *addresses[:2], np.int32(len(jobs)), addresses[2])


def resize(work: WorkStream, jobs: Sequence[ResizeJob]) -> None:
    """For arrays on the device. It waits, so that the caller may then free the sources."""
    records, tables, entries = [], [], 0
    for source, target, rows, columns, lookup in jobs:
        axes = []
        for axis in (rows, columns):
            table = axis.table()
            axes.append((entries, table.shape[1] - 1, axis.length))
            tables.append(table.ravel())
            entries += table.size
        planes = [(array.data.ptr, array.strides) for array in (source, target)]
        values = (0, 0) if lookup is None else (lookup.data.ptr, lookup.itemsize)
        records.append((*planes, *axes, len(target), TYPES.index(source.dtype.name), *values))
    _launch(work, np.array(records, _JOB), np.concatenate(tables))
    work.wait()


def stage(work: WorkStream, batch: Any) -> None:
    """Gives the items of a DecodeBatch that are to be resized a place on the device to be decoded to."""
    if size := extension.stage_resizes(batch, 0):
        extension.stage_resizes(batch, work.allocate(size))


def resize_staged(work: WorkStream, batch: Any) -> None:
    """Resizes the items that `stage` placed and that have since been decoded."""
    jobs, tables = extension.device_resizes(batch)
    if jobs:
        _launch(work, np.frombuffer(jobs, _JOB), np.frombuffer(tables, np.int32))


def _check(device: "CudaBackend", host: Backend) -> str | None:
    samples = np.arange(2 * 23 * 31).reshape(2, 23, 31) ** 2 % 251
    lookup = np.arange(512, dtype=np.float32).reshape(2, 256) / 7
    cases = [(dtype, False, None) for dtype in TYPES] + [("uint16", True, None), ("uint8", False, lookup)]
    upload = device.gpu.cupy.asarray
    expected, found = [], []
    for dtype, nearest, values in cases:
        axes = Axis(0.25, 1.6, 23, 14, nearest), Axis(0, 31 / 40, 31, 40, nearest)
        source, target = (
            samples.astype(dtype),
            np.empty((2, 14, 40), dtype if values is None else values.dtype),
        )
        expected.append(ResizeJob(source, target, *axes, values))
        on_device = upload(source), device.empty(target.shape, target.dtype.name)
        found.append(ResizeJob(*on_device, *axes, None if values is None else upload(values)))
    host.resize(expected, 1)
    resize(device.work, found)
    same = all(np.array_equal(a.target, b.target.get()) for a, b in zip(expected, found, strict=True))
    return None if same else "resizing gives other samples than on the CPU"


RESIZE = KernelModule("resize", "resize.cu", _check, parameters=constants(WeightBits=WEIGHT_BITS))
