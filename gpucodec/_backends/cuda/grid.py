"""The module of kernels for floats, wide integers and error bounds. `_pages/grid/passes` launches them."""

from typing import TYPE_CHECKING

from ..base import Backend
from .modules import KernelModule

if TYPE_CHECKING:
    from .backend import CudaBackend


def _check(device: "CudaBackend", host: Backend) -> str | None:
    from ..._pages.grid.passes.check import difference

    return difference(device.gpu.cupy.asarray, device, host)


GRID = KernelModule("grid", "grid.cu", _check)
