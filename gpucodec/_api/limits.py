"""The caller's limit on what a file may make us allocate."""

from collections.abc import Sequence

from .._errors import LimitError
from .._pages.base import CodedPage

_SAMPLES_PER_CHUNK = 16
"""A chunk's tables take about 64 bytes, however few samples it has."""
_FREE_CHUNKS = 1 << 16


def check_samples(pages: Sequence[CodedPage], max_samples: int) -> None:
    samples = chunks = 0
    for page in pages:
        samples += page.samples
        chunks += page.chunks
    if samples > max_samples:
        shape = f" (shape {pages[0].shape})" if len(pages) == 1 else ""
        problem = f"{samples:,} samples{shape}"
    elif _SAMPLES_PER_CHUNK * (chunks - _FREE_CHUNKS) > max_samples:
        problem = (
            f"so many tiny pictures or channels that it counts as {_SAMPLES_PER_CHUNK * chunks:,} samples"
        )
    else:
        return
    raise LimitError(
        f"the image has {problem}, over the limit of {max_samples:,}. Raise max_samples if you trust it."
    )
