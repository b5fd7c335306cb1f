"""Hands JPEG pages to the code that makes their pixels on each back end."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from ..._backends.base import Array, Backend
from ..._coders import native
from ..._coders.base import StoredPayload
from ..._errors import Error
from ..._extension import extension
from ..._format.geometry import Rect
from .coefficients import join_blocks
from .pixels import make_pixels

if TYPE_CHECKING:
    from ..._backends.cuda.backend import CudaBackend
    from .page import JpegPage


class PixelJob(NamedTuple):
    """A rectangle of one page, after at most three halvings."""

    file: StoredPayload
    page: "JpegPage"
    first_substream: int
    reduce: int
    rect: Rect
    out: Array
    """As [channel, row, column], with any strides."""


def decode_pixels(jobs: Sequence[PixelJob], backend: Backend, threads: int) -> list[Error | None]:
    """Fills the jobs' arrays. Gives, for each job, what was wrong with its bytes."""
    if backend.name == "cuda" and extension is not None:
        return _on_device(jobs, cast("CudaBackend", backend), threads)
    return [_on_host(job, backend, threads) for job in jobs]


def _native_job(job: PixelJob) -> tuple[Any, ...]:
    return job.page.packed, job.first_substream, job.reduce, job.rect, job.out


def _on_host(job: PixelJob, backend: Backend, threads: int) -> Error | None:
    file, page, first_substream, reduce, rect, out = job
    try:
        if backend.name == "native":
            native.read(extension.decode_jpeg_pixels, file, _native_job(job), threads)
        else:
            blocks = join_blocks(file, page, first_substream, reduce, rect)
            out[...] = backend.namespace(out).asarray(make_pixels(page.frame, blocks, reduce, rect))
    except Error as error:
        return error
    return None


def _on_device(jobs: Sequence[PixelJob], backend: "CudaBackend", threads: int) -> list[Error | None]:
    items = []
    for job in jobs:
        file = job.file
        stored = file.sealed, file.payload_length, file.substreams, native.ENTROPY[file.entropy]
        items.append((stored, _native_job(job), isinstance(job.out, np.ndarray)))
    device_jobs = extension.jpeg_device_jobs(items)
    backend.run(device_jobs, threads)
    errors: list[Error | None] = [None] * len(jobs)
    for number in device_jobs.damaged():  # the host fails in the same place, and says why
        job = jobs[number]
        errors[number] = _on_host(job._replace(out=np.empty(job.out.shape, np.uint8)), backend.host, threads)
    return errors
