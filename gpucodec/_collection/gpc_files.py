"""What the commands need to know of a .gpc file: its stamp, whether it is whole, and what it decodes to."""

import hashlib
import math
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._api.decoding import decode_batch
from .._api.info import StreamInfo, info
from .._api.jpeg import to_jpeg
from .._api.pages import Page
from .._container import metadata
from .._container.file import GpcFile
from .._container.header import MAGIC
from .._container.writing import bytes_at
from .._errors import Error, UnsupportedError
from .._files.contents import ImageContents
from .._jpeg import remainder
from . import names
from .outcomes import Fidelity
from .running.batch import BatchContext
from .storage.walk import Item

STAMP = "source.id"
NAME = "source.name"
"""The source's name, where the copy's own had to be shortened."""

_APPLE_DOUBLE = b"\0\x05\x16\x07"


class Stamp(NamedTuple):
    """Sixteen bytes in every file that `compress` writes. With them, a collection needs no journal."""

    content: bytes
    name: bytes
    settings: bytes = bytes(4)
    """Covers the options and the file's header, so that a cut or transcoded file is not finished."""

    @classmethod
    def of_source(cls, name: str, data: bytes) -> "Stamp":
        return cls(_hash(data, 8), _hash(os.fsencode(names.base(name)), 4))

    @classmethod
    def of_copy(cls, header: StreamInfo) -> "Stamp | None":
        packed = (header.metadata or {}).get(STAMP, b"")
        return cls(packed[:8], packed[8:12], packed[12:]) if len(packed) == 16 else None

    def sealed(self, options: bytes, copy: "Copy") -> "Stamp":
        return self._replace(settings=_hash(options + copy.data[: copy.header.header_size], 4))

    def pack(self) -> bytes:
        return b"".join(self)


def _hash(data: bytes, size: int) -> bytes:
    """Not a CRC, which is the same for all headers, as each ends in its own."""
    return hashlib.sha256(data).digest()[:size]


class Copy(NamedTuple):
    """A .gpc file's bytes, and what its header and its metadata say."""

    data: bytes
    header: StreamInfo

    @classmethod
    def of(cls, data: bytes) -> "Copy":
        return cls(data, info(data))

    @classmethod
    def checked(cls, data: bytes) -> "Copy":
        """Raises unless the file's length and CRCs are all right. Nothing is decoded."""
        GpcFile.in_memory(data).checked_payload(
            "Restore it from another copy, or decompress what is there with --partial."
        )
        return cls.of(data)

    @property
    def holds_jpeg(self) -> bool:
        """Whether it gives a JPEG file back byte for byte."""
        return self.header.exact and remainder.NAME in (self.header.metadata or {})

    def jpeg(self, batch: BatchContext) -> bytes:
        return to_jpeg(self.data, threads=batch.threads, max_samples=batch.max_samples)

    @property
    def fidelity(self) -> Fidelity:
        """How much of its source it holds, as far as the file itself can tell."""
        return "same bytes" if self.holds_jpeg else "exact" if self.header.exact else "lossy"

    def with_stamp(self, stamp: Stamp) -> "Copy":
        """The file with another stamp in place of the one that it has."""
        block = metadata.pack({**(self.header.metadata or {}), STAMP: stamp.pack()})
        return Copy.of(b"".join([memoryview(self.data)[: -len(block)], block]))

    @property
    def sample_bytes(self) -> int:
        """The bytes of the arrays that it decodes to."""
        return sum(math.prod(page.shape) * page.dtype.itemsize for page in self.header.pages)

    def admit_to(self, batch: BatchContext) -> None:
        batch.admit(sum(math.prod(page.shape) for page in self.header.pages), self.sample_bytes)


def is_damaged(data: bytes, error: Error) -> bool:
    """Whether bytes that `Copy.checked` refused are what is left of a .gpc file, and not somebody's file."""
    return MAGIC.startswith(data[: len(MAGIC)]) and not isinstance(error, UnsupportedError)


def is_sidecar(item: Item) -> bool:
    """Whether a file with a .gpc name is just what macOS leaves beside one on a foreign disk."""
    if item.span is None or not names.base(item.name).startswith("._"):
        return False
    return item.span.read(len(_APPLE_DOUBLE)) == _APPLE_DOUBLE


class Portion(NamedTuple):
    """How much of a file to decode. The fields are options of `decode`."""

    bpp: float | None = None
    max_bytes: int | None = None
    reduce: int = 0
    partial: bool = False

    @property
    def is_limited(self) -> bool:
        return self.bpp is not None or self.max_bytes is not None or self.reduce > 0

    def is_all_of(self, copy: Copy) -> bool:
        budget = bytes_at(self.bpp, copy.header.pixels) if self.bpp else self.max_bytes or len(copy.data)
        return min(budget, len(copy.data)) >= copy.header.size and not self.reduce


WHOLE = Portion()


def decode_all(
    copies: Sequence[Copy], batch: BatchContext, portion: Portion = WHOLE
) -> list[ImageContents | Error]:
    """Decode all pages of all files in one call."""
    pages = [
        (data, number if len(header.pages) > 1 else None)
        for data, header in copies
        for number in range(len(header.pages))
    ]
    arrays: Any = iter(
        decode_batch(
            [data for data, _ in pages],
            index=[number for _, number in pages],
            errors="return",
            backend=batch.backend,
            threads=batch.threads,
            max_samples=batch.max_samples,
            **portion._asdict(),
        )
    )
    results: list[ImageContents | Error] = []
    for copy in copies:
        decoded = [(next(arrays), page) for page in copy.header.pages]
        error = next((array for array, _ in decoded if isinstance(array, Error)), None)
        made = tuple(Page(array, page.channel_axis, page.colour, page.orientation) for array, page in decoded)
        exact = copy.header.exact and portion.is_all_of(copy)
        results.append(error or ImageContents(made, copy.header.metadata or {}, exact))
    return results
