"""Runs the real CUDA back end, and the unchanged kernels, on the CPU.

    with emulated_gpu() as gpu:
        image = gpu.cupy.asarray(photo)
        assert gpucodec.encode(image) == gpucodec.encode(photo)

Inside the block, `import cupy` gives a strict stand-in, in every thread of this process.
"""

import sys
from contextlib import contextmanager
from types import ModuleType
from typing import NamedTuple

from gpucodec._backends.cuda import driver, modules

from .compiler import ORDERS, missing, sanitiser_environment
from .machine import Counts, Machine, Violation
from .standin import cupy_on

__all__ = ["ORDERS", "Violation", "emulated_gpu", "missing", "sanitiser_environment"]


class Emulation(NamedTuple):
    cupy: ModuleType
    machine: Machine
    counts: Counts


@contextmanager
def emulated_gpu(devices=1, order="shuffled", build="plain", memory=1 << 34, edit=str, checked=True):
    """`edit` may alter the kernels' source. With `checked`, every module counts as checked already."""
    machine = Machine(devices, order, build, memory)
    cupy, before = cupy_on(machine, edit), sys.modules.get("cupy")
    sys.modules["cupy"] = cupy
    try:
        for index in range(devices if checked else 0):
            driver.gpu_at(cupy, index).checked.update(modules.all_modules().values())
        yield Emulation(cupy, machine, machine.counts)
        machine.check()
    finally:
        del sys.modules["cupy"]
        if before is not None:
            sys.modules["cupy"] = before
