"""The module of the kernel that resizes. kernels/host/device/resize.cpp launches it."""

from typing import TYPE_CHECKING

import numpy as np

from ..base import Backend
from ..resizing import TYPES, WEIGHT_BITS, Axis, ResizeJob
from .modules import KernelModule, constants

if TYPE_CHECKING:
    from .backend import CudaBackend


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
    device.resize(found, 1)
    same = all(np.array_equal(a.target, b.target.get()) for a, b in zip(expected, found, strict=True))
    return None if same else "resizing gives other samples than on the CPU"


RESIZE = KernelModule("resize", "resize.cu", _check, parameters=constants(WeightBits=WEIGHT_BITS))
