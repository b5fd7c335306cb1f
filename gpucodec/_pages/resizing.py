"""Brings samples of every dtype to one that a back end can resize."""

from collections.abc import Sequence

import numpy as np

from .._backends.base import Backend
from .._backends.resizing import TYPES, ResizeJob

_OF_SIZE = {2: "uint16", 4: "float32", 8: "float64"}


def resize_all(jobs: Sequence[ResizeJob], backend: Backend, threads: int) -> None:
    """Nearest only moves bits. Bilinear does float16 and wide integers in float64, and rounds the result."""
    ready, widened = [], []
    for job in jobs:
        source, target = job.source, job.target
        if source.dtype.name in TYPES:
            ready.append(job)
        elif job.rows.nearest:
            carrier = _OF_SIZE[source.dtype.itemsize]
            ready.append(job._replace(source=source.view(carrier), target=target.view(carrier)))
        else:
            wide = backend.namespace(source).empty(target.shape, "float64")
            ready.append(job._replace(source=source.astype("float64"), target=wide))
            widened.append((wide, target))
    backend.resize(ready, threads)
    for wide, target in widened:
        if target.dtype.kind != "f":
            limits = np.iinfo(target.dtype)
            largest = float(limits.max) if target.dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
            wide = wide.round().clip(float(limits.min), largest)
        target[...] = wide
