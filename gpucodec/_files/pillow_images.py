"""Between Pillow's images and pages: modes, palettes, transparency keys, ICC and EXIF."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image

from .._api.pages import Page
from .._format.page import PageHeader
from . import appearance, ifd, palette, png_text
from . import contents as names
from .contents import Array, ImageContents, ImageError, contents_of, page_of

_EXIF_PREFIX = b"Exif\0\0"
_STRAIGHT = {"PA": "RGBA", "RGBa": "RGBA", "La": "LA"}
_KEYED = {"1": "LA", "L": "LA", "RGB": "RGBA"}
_COLOURS = {"CMYK": "cmyk", "RGBX": "other", **dict.fromkeys(appearance.OTHER_MODES, "other")}
_MODES = {"gray": "L", "gray-alpha": "LA", "rgb": "RGB", "rgba": "RGBA", "cmyk": "CMYK"}


def samples_of(image: Image.Image) -> tuple[Array, str | None]:
    """The colours of an image, and their model where the number of channels does not tell it.

    A palette is applied and premultiplied alpha is undone. Every other image keeps its channels, so a
    transparency key is lost, with a warning.
    """
    image.load()
    if image.mode == "P":
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    elif image.mode in _STRAIGHT:
        image = image.convert(_STRAIGHT[image.mode])
    elif image.info.get("transparency") is not None and "A" not in image.getbands():
        advice = f' Pass image.convert("{_KEYED[image.mode]}") to keep it.' if image.mode in _KEYED else ""
        warnings.warn(f"the transparency key of the {image.mode} image is not stored.{advice}", stacklevel=2)
    array = np.asarray(image)
    if array.dtype == bool:  # Pillow's bools are the bytes 0 and 255
        array = array.view(np.uint8) != 0
    return array.astype(array.dtype.newbyteorder("="), copy=False), _COLOURS.get(image.mode)


def from_image(image: Image.Image, overrides: Mapping[str, Any] | None = None) -> ImageContents:
    """The image's current frame as one page, with its metadata. A transparency key becomes alpha.

    `overrides` takes the place of entries of `image.info`, as the keywords of `Image.save` do.
    """
    image.load()
    metadata = _metadata_of(image, overrides or {})
    colour = None
    if image.mode == "P":
        table = _table(image)
        array, ranks = palette.expand(np.asarray(image), table)
        metadata |= {names.PALETTE: palette.store_table(table), names.TIES: palette.store_ties([ranks])}
    elif image.mode == "RGBX":
        array, colour = samples_of(image.convert("RGB"))
    elif image.mode in _KEYED and "transparency" in image.info:
        array, colour = samples_of(image.convert(_KEYED[image.mode]))
    else:
        array, colour = samples_of(image)
    if image.mode in appearance.OTHER_MODES:
        metadata[names.MODE] = image.mode.encode()
    orientation = ifd.orientation_of(metadata[names.EXIF], metadata[names.XMP])
    return contents_of([page_of(array, orientation, colour)], metadata)


def _metadata_of(image: Image.Image, overrides: Mapping[str, Any]) -> dict[str, bytes]:
    info: dict[Any, Any] = dict(image.info)
    info["exif"] = info.get("exif") or png_text.exif(info)
    info["xmp"] = info.get("xmp") or png_text.xmp(info)
    info.update(overrides)
    exif = info["exif"].tobytes() if isinstance(info["exif"], Image.Exif) and info["exif"] else info["exif"]
    metadata = {
        names.ICC: info.get("icc_profile") or b"",
        names.EXIF: ifd.bare_exif(exif or b""),
        names.XMP: png_text.as_bytes(info["xmp"]),
        names.COMMENT: png_text.as_bytes(info.get("comment")),
    }
    if (dpi := info.get("dpi")) and all(0 < value < 2**24 for value in dpi):
        metadata[names.DPI] = json.dumps([round(float(value), 2) for value in dpi]).encode()
    return metadata


def mode_for(page: PageHeader, metadata: Mapping[str, bytes], index: int = 0) -> str:
    """The mode of the image that `to_image` gives for page `index` of a file."""
    array, colour, _ = appearance.visible(
        np.zeros((1, 1, page.size[1]), page.dtype), page.colour, metadata, index
    )
    return _mode(array.dtype, colour)


def _mode(dtype: np.dtype[Any], colour: str | None) -> str:
    if colour in appearance.OTHER_MODES:
        return colour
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


def to_image(page: Page, metadata: Mapping[str, bytes], index: int = 0) -> Image.Image:
    """Page `index` of a file as a viewer shows it. 16-bit colour keeps its top 8 bits, as in a PNG."""
    coded = names.channels_last(page)
    if coded.ndim != 3:
        raise ImageError(f"Pillow holds one picture, not samples of shape {np.shape(page.array)}")
    array, colour, white = appearance.visible(coded, page.colour, metadata, index)
    mode = _mode(array.dtype, colour)
    if mode == "1":
        return Image.fromarray(array[..., 0])
    if mode not in ("F", "I", "I;16"):
        array = _in_bytes(array, white)
    dtype = {"F": "=f4", "I": "=i4", "I;16": "<u2"}.get(mode, "u1")
    return Image.frombytes(mode, array.shape[1::-1], array.astype(dtype, copy=False).tobytes())


def _in_bytes(array: Array, white: int) -> Array:
    if white == 255 and array.dtype == np.uint8:
        return array
    array = np.minimum(array, white)  # a lossy copy can overshoot
    if white >= 255 and white.bit_count() == white.bit_length():
        return array >> white.bit_length() - 8
    return (array.astype(np.uint32) * 255 + white // 2) // white


def info_for(metadata: Mapping[str, bytes], orientation: int = 1) -> dict[str, Any]:
    """The entries of `Image.info` for a file's metadata. `getexif` finds the orientation in them."""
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
