"""truncate: a shorter file, with no decoding."""

from typing import Any

from .._container import metadata as metadata_block
from .._container.file import GpcFile
from .._container.writing import byte_budget_for, bytes_at, cut_file
from .._errors import ArgumentError
from . import checks


def truncate(data: Any, *, size: int | None = None, bpp: float | None = None) -> bytes:
    """Cuts a .gpc file to at most `size` bytes or `bpp` bits for each pixel, with no decoding.

    Returns:
        A whole file, which has its own CRCs and keeps the metadata. A file that already fits comes back
        unchanged. A repacked JPEG that is cut no longer gives the JPEG back.

    Raises:
        ArgumentError: There is not exactly one target, or it is smaller than the header and the metadata.
        FormatError: The data is damaged, is cut short, or is no .gpc file.

    Example:
        >>> import numpy as np, gpucodec
        >>> image = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)
        >>> len(gpucodec.truncate(gpucodec.encode(image), size=1000)) <= 1000
        True
    """
    checks.at_most_one(size=size, bpp=bpp)
    if size is None and bpp is None:
        raise ArgumentError("truncate needs a target: give size or bpp")
    size = None if size is None else checks.integer("size", size, 0)
    bpp = None if bpp is None else checks.positive("bpp", bpp)
    view = checks.file_bytes(data)
    file = GpcFile.in_memory(view)
    payload = file.checked_payload("truncate seals only what it can check, so it needs the whole stream.")
    if len(view) <= (size or bytes_at(bpp or 0, file.header.pixels)):
        return bytes(view)
    tail = _metadata_after_cut(file)
    byte_budget = byte_budget_for(file.header._replace(metadata_size=len(tail)), size, bpp)
    assert byte_budget is not None
    # Even a whole payload is sealed anew, if the header spends more bytes on its numbers than ours would.
    return cut_file(file.header, payload, min(byte_budget, len(payload)), tail)


def _metadata_after_cut(file: GpcFile) -> bytes | memoryview:
    dropped = {name for page in file.header.pages for name in page.uncut_metadata}
    if not dropped:
        return file.tail
    return metadata_block.pack({n: value for n, value in (file.metadata() or {}).items() if n not in dropped})
