"""Holding what a copy decodes to against what its source holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._api.pages import Page
from ..._files import contents, ifd, palette
from ..._files.contents import ImageContents

_IN_WORDS = {
    contents.ICC: "the ICC profile",
    contents.EXIF: "EXIF",
    contents.PNG_CHUNKS: "PNG chunks",
    contents.TIFF_TAGS: "TIFF tags",
    contents.TIFF_COLOUR: "TIFF tags",
    contents.TIFF_RESIDUAL: "the samples as the TIFF stored them",
    contents.PALETTE: "the palette",
    contents.TIES: "the palette",
    contents.TRAILER: "the bytes after the picture",
    contents.XMP: "XMP",
    contents.COMMENT: "comments",
}
_DEFLATED = (contents.PNG_CHUNKS, contents.TIFF_TAGS, contents.TIFF_COLOUR, contents.TIFF_RESIDUAL)


def same_shapes(first: ImageContents, second: ImageContents) -> bool:
    def shapes(image: ImageContents) -> list[tuple[object, ...]]:
        return [(page.array.shape, page.array.dtype) for page in image.pages]

    return shapes(first) == shapes(second)


def same_samples(first: ImageContents, second: ImageContents) -> bool:
    """Bit for bit, so that NaN equals itself and -0.0 is not 0.0."""

    def bits(page: Page) -> Any:
        return page.array.view(f"u{page.array.itemsize}") if page.array.dtype.kind == "f" else page.array

    pairs = zip(first.pages, second.pages, strict=False)
    return same_shapes(first, second) and all(np.array_equal(bits(a), bits(b)) for a, b in pairs)


def metadata_not_kept(source: ImageContents, kept: Mapping[str, bytes]) -> list[str]:
    """The names of the source's metadata that a copy lacks, or holds with other contents."""
    return sorted(
        name
        for name, value in source.metadata.items()
        if name != contents.SOURCE
        and kept.get(name) != value
        and (name not in kept or _plain(name, kept[name]) != _plain(name, value))
    )


def _plain(name: str, value: bytes) -> bytes:
    """An entry without what may differ between two releases, two kinds of page or two builds of zlib."""
    if name == contents.EXIF:
        return ifd.bare_exif(value)
    try:
        if name in (contents.PALETTE, contents.TIES):
            return palette.plain(name, value)
        return contents.inflate(value) if name in _DEFLATED else value
    except contents.ImageError:
        return value


def dropped_from(source: ImageContents, kept: Mapping[str, bytes], exact: bool) -> tuple[str, ...]:
    """What the source holds and a copy with this metadata does not, in words.

    What serves only to give exact samples back is no further loss to a lossy copy.
    """
    lost = [
        name
        for name in metadata_not_kept(source, kept)
        if exact or name == contents.TRAILER or name not in contents.LOSSLESS_ONLY
    ]
    return tuple(dict.fromkeys([*source.dropped, *(_IN_WORDS.get(name, name) for name in lost)]))
