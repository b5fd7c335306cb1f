"""from_jpeg and to_jpeg: a JPEG file kept as its coefficients, and restored byte for byte."""

from collections.abc import Mapping
from typing import Any

from .._container import metadata as metadata_block
from .._container.file import GpcFile
from .._container.header import Header
from .._container.writing import sealed_file
from .._errors import ArgumentError, FormatError, LimitError
from .._files import contents
from .._jpeg import remainder, repacking
from .._jpeg.errors import NotRepackable
from .._pages.jpeg import JpegPage, decode_blocks, encode_blocks
from . import checks
from .limits import check_samples
from .options import ENTROPY_MODES, parse_decode

_JPEG_MAGIC = b"\xff\xd8\xff"


def from_jpeg(
    data: Any, *, entropy: str = "raw", threads: int | None = None, max_samples: int | None = None
) -> bytes:
    """Repacks a JPEG file as a .gpc file, which `to_jpeg` turns back into the same bytes.

    `decode` gives the pixels that libjpeg-turbo gives for the JPEG, and all of its options work.

        >>> import gpucodec, pathlib
        >>> packed = gpucodec.from_jpeg(pathlib.Path("photo.jpg").read_bytes(), entropy="context")
        >>> gpucodec.info(packed).transform
        'jpeg'

    Args:
        data: The whole JPEG file, as bytes or any buffer.
        entropy: "raw" is fast, "context" is smaller.
        threads: Host threads to use. By default, one for each core.
        max_samples: Refuse a JPEG with more samples than this, in all its views. By default, 2**31.

    Returns:
        The .gpc file. The JPEG has been restored from it and compared.

    Raises:
        UnsupportedError: The JPEG is damaged, or of a kind that cannot be repacked. The message says which.
        FormatError: The data is no JPEG.
        LimitError: It has more than `max_samples` samples, or more than 64 MiB of metadata.
    """
    entropy = checks.one_of("entropy", entropy, ENTROPY_MODES)
    limit, count = parse_decode(max_samples=max_samples).max_samples, checks.thread_count(threads)
    jpeg = data if type(data) is bytes else bytes(checks.file_bytes(data))
    if not jpeg.startswith(_JPEG_MAGIC):
        raise FormatError(f"not a JPEG file: it starts with {jpeg[:4]!r}, and a JPEG with {_JPEG_MAGIC!r}")

    def admit(samples: int, size: int) -> None:
        if samples > limit:
            raise LimitError(
                f"the JPEG has {samples:,} samples, over the limit of {limit:,}. "
                "Raise max_samples if you trust it."
            )

    return repack(jpeg, {}, entropy, count, admit)


def to_jpeg(data: Any, *, threads: int | None = None, max_samples: int | None = None) -> bytes:
    """Restores the JPEG file from which `from_jpeg` or `compress` made a .gpc file.

        >>> import gpucodec, pathlib
        >>> jpeg = pathlib.Path("photo.jpg").read_bytes()
        >>> gpucodec.to_jpeg(gpucodec.from_jpeg(jpeg)) == jpeg
        True

    Args:
        data: The whole .gpc file, as bytes or any buffer.
        threads: Host threads to use. By default, one for each core.
        max_samples: Refuse a file with more samples than this, in all its pages. By default, 2**31.

    Returns:
        The JPEG's bytes, which have been checked against the CRC of the original.

    Raises:
        ArgumentError: The file holds no repacked JPEG, or `truncate` has cut it.
        FormatError: The file is damaged or cut short.
        LimitError: It has more than `max_samples` samples.
    """
    limit, count = parse_decode(max_samples=max_samples).max_samples, checks.thread_count(threads)
    file = GpcFile.in_memory(checks.file_bytes(data))
    check_samples(file.header.pages, limit)
    return _restore(file, count)


def repack(
    data: bytes, extra_metadata: Mapping[str, bytes], entropy: str, threads: int, admit: contents.Admit
) -> bytes:
    """`from_jpeg` with checked arguments. Raises NotRepackable for a JPEG that must be stored as pixels."""
    packed = _pack(data, extra_metadata, entropy, threads, admit)
    try:
        comes_back = _restore(GpcFile.in_memory(packed), threads) == data
    except FormatError:
        comes_back = False
    if not comes_back:
        raise NotRepackable("Huffman codes that cannot be written again")
    return packed


def _pack(
    data: bytes, extra_metadata: Mapping[str, bytes], entropy: str, threads: int, admit: contents.Admit
) -> bytes:
    views, metadata = repacking.split(data, admit)
    tail = metadata_block.pack({**metadata, **extra_metadata})
    pages = [JpegPage.for_frame(view.frame, view.orientation) for view in views]
    payload = encode_blocks(
        [(page, view.blocks) for page, view in zip(pages, views, strict=True)], entropy, threads
    )
    return sealed_file(Header(tuple(pages), entropy, False, 0, len(tail)), payload, tail)


def _restore(file: GpcFile, threads: int) -> bytes:
    pages = [page for page in file.header.pages if isinstance(page, JpegPage)]
    if len(pages) < len(file.header.pages):
        raise ArgumentError("the file holds pixels, not a repacked JPEG. Read it with decode.")
    file.require_size(len(file.prefix), "to_jpeg needs the whole file.")
    metadata = file.metadata() or {}
    if not file.complete or remainder.NAME not in metadata:
        raise ArgumentError("the file was cut to a smaller size, so its JPEG cannot be restored. Use decode.")
    views = [
        repacking.View(page.frame, page.orientation, decode_blocks(file, page, first_substream, threads))
        for page, first_substream in zip(pages, file.first_substreams, strict=True)
    ]
    return repacking.join(views, metadata)
