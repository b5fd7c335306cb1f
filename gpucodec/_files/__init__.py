"""Image files: reading any ordinary one without losing a sample, and writing it back.

Each format's module is imported on first use, so that the light modules of this package, which `encode`
needs, do not bring imagecodecs and tifffile with them.
"""

from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import BinaryIO

from .._errors import Error
from .contents import EXIF, ICC, SOURCE, TRAILER, Admit, ImageContents, ImageError
from .tiff_colour import as_shown

__all__ = ["WRITABLE", "as_shown", "format_for", "read", "write"]

# The module of each format. A reader has the function `read`, and a writer has `holds` and `write`.
_READERS = {
    "png": "png_reader",
    "jpeg": "jpeg",
    "tiff": "tiff_reader",
    "webp": "webp",
    "avif": "avif",
    "bmp": "bmp",
    "gif": "gif",
    "pnm": "pnm",
    "npy": "npy",
}
_WRITERS = {"png": "png_writer", "tiff": "tiff_writer", "npy": "npy"}
WRITABLE = tuple(_WRITERS)


def read(file: BinaryIO, kind: str, admit: Admit) -> ImageContents:
    """Read a file of the kind that `kinds.identify` gave."""
    reader = _module(_READERS[kind])
    file.seek(0)
    try:
        contents: ImageContents = reader.read(file, admit)
    except (Error, MemoryError):
        raise
    except Exception as error:  # what the libraries raise for bad input is of any type
        cause = str(error) or type(error).__name__
        raise ImageError(f"it cannot be read as {kind.upper()}: {cause}") from error
    return replace(contents, metadata={SOURCE: kind.encode(), **contents.metadata})


def format_for(contents: ImageContents) -> str:
    """The source's own format where that can be written, and else the plainest that holds the pages."""
    source = contents.metadata.get(SOURCE, b"").decode("ascii", "replace")
    plain_array = not source and ICC not in contents.metadata and EXIF not in contents.metadata
    plain_array &= all(page.colour != "cmyk" and page.orientation == 1 for page in contents.pages)
    for kind in (source, "png", "npy" if plain_array else "tiff", "tiff", "npy"):
        if kind in _WRITERS and _module(_WRITERS[kind]).holds(contents):
            return kind
    raise ImageError("no image format holds its pages; read them with gpucodec.decode(data, index=...)")


def write(contents: ImageContents, kind: str) -> bytes:
    """The bytes of a file of one of the `WRITABLE` kinds."""
    writer = _module(_WRITERS[kind])
    contents = as_shown(contents) if kind == "png" else contents
    if not writer.holds(contents):
        raise ImageError(f"{kind.upper()} cannot hold this picture, but {format_for(contents).upper()} can")
    try:
        return bytes(writer.write(contents)) + contents.metadata.get(TRAILER, b"")
    except (Error, MemoryError):
        raise
    except Exception as error:  # the metadata may come from anyone
        raise ImageError(f"its metadata does not describe a {kind.upper()} file ({error!r})") from error


def _module(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name}")
