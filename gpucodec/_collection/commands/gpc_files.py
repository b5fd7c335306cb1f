"""Between pictures and .gpc streams, and the stamp by which a stream names its source."""

import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._api.decoding import decode_batch
from ..._api.info import StreamInfo, info
from ..._api.pages import Page
from ..._container import metadata
from ..._container.file import GpcFile
from ..._container.header import MAGIC
from ..._container.writing import bytes_at
from ..._errors import Error, UnsupportedError
from ..._files.contents import ImageContents
from .. import names

STAMP = "source.id"
NAME = "source.name"
"""The source's name, where the stream's own had to be shortened."""


class Stamp(NamedTuple):
    """Sixteen bytes in every stream that `compress` writes. With them, a collection needs no journal."""

    content: bytes
    name: bytes
    settings: bytes = bytes(4)
    """Covers the options and the stream's header, so that a cut or transcoded stream is not finished."""

    @classmethod
    def of_source(cls, name: str, data: bytes) -> "Stamp":
        return cls(_hash(data, 8), _hash(os.fsencode(names.base(name)), 4))

    @classmethod
    def of_stream(cls, stream: StreamInfo) -> "Stamp | None":
        packed = (stream.metadata or {}).get(STAMP, b"")
        return cls(packed[:8], packed[8:12], packed[12:]) if len(packed) == 16 else None

    def sealed(self, options: bytes, header: bytes) -> "Stamp":
        return self._replace(settings=_hash(options + header, 4))

    def pack(self) -> bytes:
        return b"".join(self)


def _hash(data: bytes, size: int) -> bytes:
    """Not a CRC, which is the same for all headers, as each ends in its own."""
    return hashlib.sha256(data).digest()[:size]


def with_metadata(data: bytes, entries: Mapping[str, bytes]) -> bytes:
    """Put other metadata of the very same size in a stream."""
    block = metadata.pack(entries)
    return b"".join([memoryview(data)[: -len(block)], block])


def checked(data: bytes) -> StreamInfo:
    """Describe a stream whose length and CRCs are all right, with no decoding."""
    GpcFile.in_memory(data).checked_payload(
        "Restore it from another copy, or decompress what is there with --partial."
    )
    return info(data)


def is_damaged(data: bytes, error: Error) -> bool:
    """Whether bytes that `checked` refused are what is left of a stream, and not somebody's file."""
    return MAGIC.startswith(data[: len(MAGIC)]) and not isinstance(error, UnsupportedError)


def sample_counts(stream: StreamInfo) -> tuple[int, int]:
    """The samples of all pages, and their bytes."""
    counts = [(math.prod(page.shape), page.dtype.itemsize) for page in stream.pages]
    return sum(count for count, _ in counts), sum(count * size for count, size in counts)


def decode_pictures(
    streams: Sequence[tuple[bytes, StreamInfo]], **options: Any
) -> list[ImageContents | Error]:
    """Decode all pages of all streams as one batch."""
    pages = [
        (data, n if len(stream.pages) > 1 else None)
        for data, stream in streams
        for n in range(len(stream.pages))
    ]
    arrays = iter(
        decode_batch([data for data, _ in pages], index=[n for _, n in pages], errors="return", **options)
    )
    pictures: list[ImageContents | Error] = []
    for data, stream in streams:
        decoded = [(next(arrays), page) for page in stream.pages]
        error = next((array for array, _ in decoded if isinstance(array, Error)), None)
        budget = options.get("max_bytes") or len(data)
        if options.get("bpp"):
            budget = bytes_at(options["bpp"], stream.pixels)
        exact = stream.exact and min(budget, len(data)) >= stream.size and not options.get("reduce")
        made = tuple(Page(array, page.channel_axis, page.colour, page.orientation) for array, page in decoded)
        pictures.append(error or ImageContents(made, stream.metadata or {}, exact))
    return pictures


def same_shapes(first: ImageContents, second: ImageContents) -> bool:
    def shapes(picture: ImageContents) -> list[tuple[object, ...]]:
        return [(page.array.shape, page.array.dtype) for page in picture.pages]

    return shapes(first) == shapes(second)


def same_samples(first: ImageContents, second: ImageContents) -> bool:
    """Bit for bit, so that NaN equals itself and -0.0 is not 0.0."""

    def bits(page: Page) -> Any:
        return page.array.view(f"u{page.array.itemsize}") if page.array.dtype.kind == "f" else page.array

    pairs = zip(first.pages, second.pages, strict=False)
    return same_shapes(first, second) and all(np.array_equal(bits(a), bits(b)) for a, b in pairs)
