"""Reading BMP, GIF, WebP and AVIF, mostly through Pillow.

The plugins' classes are used directly: `Image.open` would apply Pillow's process-wide size limit
where the caller's own applies.
"""

import json
import re
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin, BmpImagePlugin, GifImagePlugin, ImageFile, WebPImagePlugin

from . import contents as names
from .contents import Admit, Array, ImageContents, ImageError, contents_of, page_of
from .pillow_images import from_image

# The third byte of AV1's configuration box has the flags high_bitdepth (0x40) and twelve_bit (0x20).
_AV1_CONFIGURATION = re.compile(rb"av1C\x81.(.)", re.DOTALL)


def read_bmp(file: BinaryIO, admit: Admit) -> ImageContents:
    return _read(BmpImagePlugin.BmpImageFile(file), admit)


def read_gif(file: BinaryIO, admit: Admit) -> ImageContents:
    picture = _read(GifImagePlugin.GifImageFile(file), admit)
    file.seek(0)
    data = file.read()
    return contents_of(
        list(picture.pages), {**picture.metadata, names.TRAILER: names.trailer(data[_gif_end(data) :])}
    )


def read_webp(file: BinaryIO, admit: Admit) -> ImageContents:
    return _read(WebPImagePlugin.WebPImageFile(file), admit)


def read_avif(file: BinaryIO, admit: Admit) -> ImageContents:
    picture = _read(AvifImagePlugin.AvifImageFile(file), admit)
    file.seek(0)
    data = file.read()
    match = _AV1_CONFIGURATION.search(data)
    if not match or not match[1][0] & 0x40:
        return picture
    # Pillow has reduced these samples to 8 bits.
    deep = imagecodecs.avif_decode(data, numthreads=1)
    if deep.dtype == np.uint8:
        return picture
    frames = deep if len(picture.pages) > 1 else [deep]
    pages = [page_of(frame, page.orientation) for frame, page in zip(frames, picture.pages, strict=True)]
    return contents_of(pages, {**picture.metadata, names.MAXIMUM: b"4095" if match[1][0] & 0x20 else b"1023"})


def _read(image: ImageFile.ImageFile, admit: Admit) -> ImageContents:
    count = getattr(image, "n_frames", 1)
    channels = 4 if image.mode == "P" and count > 1 else 3 if image.mode == "P" else len(image.getbands())
    samples = count * image.width * image.height * channels
    admit(samples, samples)
    first = from_image(image)
    if count == 1:
        return first
    # GIF counts repeats and has no count for "once"; the others count plays. 0 is for ever in all.
    loop = image.info.get("loop")
    plays = (1 if loop is None else loop and loop + 1) if image.format == "GIF" else loop or 0
    frames: list[Array] = []
    milliseconds = []
    for number in range(count):
        image.seek(number)
        frames.append(np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB")))
        milliseconds.append(round(image.info.get("duration", 0)))
    if any(frame.shape[2] == 4 for frame in frames):
        opaque = ((0, 0), (0, 0), (0, 1))
        frames = [f if f.shape[2] == 4 else np.pad(f, opaque, constant_values=255) for f in frames]
    metadata = {**first.metadata, names.PALETTE: None, names.TIES: None}
    if len({frame.shape for frame in frames}) == 1:
        metadata[names.FRAMES] = json.dumps({"plays": plays, "milliseconds": milliseconds}).encode()
    return contents_of([page_of(frame, first.pages[0].orientation) for frame in frames], metadata)


def _gif_end(data: bytes) -> int:
    """Pillow takes a GIF that is cut between two frames for a shorter one, and says nothing of a trailer."""

    def table_size(flags: int) -> int:
        return 3 << (flags & 7) + 1 if flags & 0x80 else 0

    try:
        position = 13 + table_size(data[10])
        while (block := data[position]) != ord(";"):
            if block not in b",!":
                position += 1
                continue
            position += 2 if block == ord("!") else 11 + table_size(data[position + 9])
            while data[position]:
                position += data[position] + 1
            position += 1
    except IndexError:
        raise ImageError(f"it is cut short: no end marker in its {len(data):,} bytes") from None
    return position + 1
