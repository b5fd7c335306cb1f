"""Compares a device's transforms and maps with the CPU's, before it is trusted with anyone's data."""

import numpy as np

from ..._coders.base import Part
from ..._container.file import GpcFile
from ..._container.header import Header
from ..._container.writing import sealed_file
from ..._format.geometry import Rect, Window
from ..._format.page import PageHeader
from ..._format.transforms import Transform
from ..._pages.samples import SamplePage
from ..base import Array, Backend, DecodeJob, EncodeJob

_SHAPE = 4, 45, 139
"""Several tiles and chunks with odd edges, in colour and with a channel of its own."""
_BYTE_BUDGET = 2000
_REDUCED = Rect(3, 20, 9, 61)


def _samples(dtype: str) -> Array:
    limits = np.iinfo(dtype)
    _, channel, y, x = np.indices((1, *_SHAPE))
    rough = (x * 7919 + y * 104729 + channel) ** 2 % 65521
    return (((x * y * (channel + 23) + rough // 16) % 65536 >> 16 - limits.bits) + limits.min).astype(dtype)


def _encoded(backend: Backend, page: SamplePage) -> list[bytes]:
    """The whole file, and one that a budget cuts."""
    layers = [(page.plans[0], _samples(page.dtype))]
    payloads = backend.encode([EncodeJob(layers, "raw", budget) for budget in (None, _BYTE_BUDGET)], 1)
    return [sealed_file(Header((page,), "raw", False, 0, 0), payload, b"") for payload in payloads]


def _decoded(backend: Backend, page: SamplePage, files: list[bytes]) -> list[bytes]:
    """The samples of all of the first file, and of a reduced region of the second."""
    (plan,), jobs = page.plans, []
    for data, window in zip(files, (plan.whole, Window(plan, range(1), 1, _REDUCED)), strict=True):
        y0, y1, x0, x1 = window.rect
        out = np.zeros((1, _SHAPE[0], y1 - y0, x1 - x0), page.dtype)
        jobs.append(DecodeJob(GpcFile.in_memory(data), [Part(window, 0)], [out]))
    if error := next(filter(None, backend.decode(jobs, 1)), None):
        raise error
    return [job.outputs[0].tobytes() for job in jobs]


def difference(device: Backend, host: Backend, transform: Transform, dtype: str = "uint8") -> str | None:
    """What the device, which is active, gets wrong with this transform, if anything."""
    page = SamplePage.for_array(PageHeader(_SHAPE, dtype, 0, "rgba", 1), transform)
    files = _encoded(host, page)
    try:
        if _encoded(device, page) != files:
            return f"{transform.name} writes other bytes than on the CPU"
    except ValueError as error:  # how the coder refuses maps that make no sense
        return f"{transform.name} gives broken maps ({error})"
    if _decoded(device, page, files) != _decoded(host, page, files):
        return f"{transform.name} decodes to other samples than on the CPU"
    return None
