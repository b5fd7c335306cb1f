"""Between Pillow's images and pages: modes, palettes, transparency keys, ICC and EXIF."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from PIL import Image

from .._api.pages import Page
from . import contents as names
from . import ifd, palette
from .contents import Array, ImageContents, ImageError, contents_of, page_of

_EXIF_PREFIX = b"Exif\0\0"
_CONVERSIONS = {"PA": "RGBA", "RGBX": "RGB", "RGBa": "RGBA", "La": "LA"}
_KEYED = {"1": "LA", "L": "LA", "RGB": "RGBA"}
_OTHER_MODES = ("YCbCr", "LAB", "HSV")
_MODES = {"gray": "L", "gray-alpha": "LA", "rgb": "RGB", "rgba": "RGBA", "cmyk": "CMYK"}


def from_image(image: Image.Image, overrides: Mapping[str, Any] | None = None) -> ImageContents:
    """The image's current frame as one page, with its metadata.

    `overrides` takes the place of entries of `image.info`, as the keywords of `Image.save` do.
    """
    image.load()
    info: dict[Any, Any] = dict(image.info)
    info.update(overrides or {})
    exif = info.get("exif") or b""
    exif = (exif.tobytes() if isinstance(exif, Image.Exif) else exif).removeprefix(_EXIF_PREFIX)
    metadata = {
        names.ICC: info.get("icc_profile"),
        names.EXIF: exif,
        names.XMP: _as_bytes(info.get("xmp")),
        names.COMMENT: _as_bytes(info.get("comment")),
    }
    if (dpi := info.get("dpi")) and all(0 < value < 2**24 for value in dpi):
        metadata[names.DPI] = json.dumps([round(float(value), 2) for value in dpi]).encode()
    colour = None
    if image.mode == "P":
        table = _table(image)
        array, ranks = palette.expand(np.asarray(image), table)
        metadata |= {names.PALETTE: palette.store_table(table), names.TIES: palette.store_ties([ranks])}
    else:
        mode = _KEYED.get(image.mode) if "transparency" in image.info else _CONVERSIONS.get(image.mode)
        array = np.asarray(image.convert(mode) if mode else image)
        # Pillow's bools are the bytes 0 and 255.
        array = array.view(np.uint8) != 0 if array.dtype == bool else array
        array = array.astype(array.dtype.newbyteorder("="), copy=False)
        if image.mode == "CMYK":
            colour = "cmyk"
        elif image.mode in _OTHER_MODES:
            colour, metadata[names.MODE] = "other", image.mode.encode()
    return contents_of([page_of(array, ifd.orientation_of(exif), colour)], metadata)


def mode_for(dtype: DTypeLike, colour: str | None, metadata: Mapping[str, bytes]) -> str:
    """The mode of the image that `to_image` gives for such a page."""
    dtype = np.dtype(dtype)
    stored = metadata.get(names.MODE, b"").decode("ascii", "replace")
    if colour == "other" and stored in _OTHER_MODES and dtype == np.uint8:
        return stored
    if colour == "gray" and dtype != np.uint8:
        if dtype.kind == "f":
            return "F"
        if dtype.kind == "b" or dtype == np.uint16:
            return "1" if dtype.kind == "b" else "I;16"
        if np.can_cast(dtype, np.int32):
            return "I"
    elif colour in _MODES and dtype in (np.uint8, np.uint16):
        return _MODES[colour]
    raise ImageError(f"Pillow has no mode for {dtype} samples of colour model {colour}; use gpucodec.decode")


def to_image(page: Page, metadata: Mapping[str, bytes]) -> Image.Image:
    """An image of a decoded page. 16-bit colour keeps its top 8 bits, as when Pillow opens a PNG."""
    array = names.channels_last(page)
    if array.ndim != 3:
        raise ImageError(f"Pillow holds one picture, not samples of shape {np.shape(page.array)}")
    mode = mode_for(array.dtype, page.colour, metadata)
    if mode == "1":
        image = Image.fromarray(array[..., 0])
    else:
        if array.dtype == np.uint16 and mode != "I;16":
            array = array >> max(int(metadata.get(names.MAXIMUM, 65535)).bit_length() - 8, 0)
        dtype = {"F": "=f4", "I": "=i4", "I;16": "<u2"}.get(mode, "u1")
        image = Image.frombytes(mode, array.shape[1::-1], array.astype(dtype, copy=False).tobytes())
    image.info.update(info_for(metadata, page.orientation))
    return image


def info_for(metadata: Mapping[str, bytes], orientation: int = 1) -> dict[str, Any]:
    """The entries of `Image.info` for a stream's metadata."""
    keys = {names.ICC: "icc_profile", names.XMP: "xmp", names.COMMENT: "comment"}
    info: dict[str, Any] = {key: metadata[name] for name, key in keys.items() if name in metadata}
    if names.EXIF in metadata or orientation != 1:
        info["exif"] = _EXIF_PREFIX + ifd.exif_of(metadata, orientation)
    if names.DPI in metadata:
        info["dpi"] = tuple(json.loads(metadata[names.DPI]))
    return info


def _table(image: Image.Image) -> Array:
    """Let Pillow apply the palette and its transparency, in whichever form it holds them, to each index."""
    ramp = image.crop((0, 0, 256, 1))
    ramp.frombytes(bytes(range(256)))
    table: Array = np.asarray(ramp.convert("RGBA" if image.has_transparency_data else "RGB"))[0]
    used = int(np.asarray(image).max(initial=0)) + 1
    return table[: max(len(image.getpalette() or ()) // 3, used)]


def _as_bytes(value: str | bytes | None) -> bytes | None:
    return value.encode() if isinstance(value, str) else value
