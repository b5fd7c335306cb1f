"""Image files: reading any ordinary one without losing a sample, and writing it back."""

from typing import BinaryIO

from .._errors import Error
from . import jpeg, npy, pillow_formats, png_reader, png_writer, pnm, tiff_reader, tiff_writer
from .contents import EXIF, ICC, SOURCE, TRAILER, Admit, ImageContents, ImageError

_READERS = {
    "png": png_reader.read,
    "jpeg": jpeg.read,
    "tiff": tiff_reader.read,
    "webp": pillow_formats.read_webp,
    "avif": pillow_formats.read_avif,
    "bmp": pillow_formats.read_bmp,
    "gif": pillow_formats.read_gif,
    "pnm": pnm.read,
    "npy": npy.read,
}
_WRITERS = {
    "png": (png_writer.holds, png_writer.write),
    "tiff": (tiff_writer.holds, tiff_writer.write),
    "npy": (npy.holds, npy.write),
}
WRITABLE = tuple(_WRITERS)


def read(file: BinaryIO, kind: str, admit: Admit) -> ImageContents:
    """Read a file of the kind that `kinds.identify` gave."""
    file.seek(0)
    try:
        picture = _READERS[kind](file, admit)
    except (Error, MemoryError):
        raise
    except Exception as error:  # what the libraries raise for bad input is of any type
        cause = str(error) or type(error).__name__
        raise ImageError(f"it cannot be read as {kind.upper()}: {cause}") from error
    return ImageContents(picture.pages, {SOURCE: kind.encode(), **picture.metadata})


def format_for(picture: ImageContents) -> str:
    """The source's own format where that can be written, and else the plainest that holds the picture."""
    source = picture.metadata.get(SOURCE, b"").decode("ascii", "replace")
    plain_array = not source and ICC not in picture.metadata and EXIF not in picture.metadata
    plain_array &= all(page.colour != "cmyk" and page.orientation == 1 for page in picture.pages)
    for kind in (source, "png", "npy" if plain_array else "tiff", "tiff", "npy"):
        if kind in _WRITERS and _WRITERS[kind][0](picture):
            return kind
    raise ImageError("no image format holds its pages; read them with gpucodec.decode(data, index=...)")


def write(picture: ImageContents, kind: str) -> bytes:
    holds, writer = _WRITERS[kind]
    if not holds(picture):
        raise ImageError(f"{kind.upper()} cannot hold this picture, but {format_for(picture).upper()} can")
    try:
        return writer(picture) + picture.metadata.get(TRAILER, b"")
    except (Error, MemoryError):
        raise
    except Exception as error:  # the stream's metadata may come from anyone
        raise ImageError(f"its metadata does not describe a {kind.upper()} file ({error!r})") from error
