"""What the readers of BMP, GIF, WebP and AVIF share: Pillow decodes their pixels.

They use the plugins' classes directly. `Image.open` would apply Pillow's process-wide size limit where the
caller's own applies.
"""

import json
from collections.abc import Iterable, Mapping

import numpy as np
from PIL import ImageFile

from . import contents as names
from .contents import Admit, Array, ImageContents, contents_of, page_of
from .pillow_images import from_image


def read_frames(image: ImageFile.ImageFile, admit: Admit) -> ImageContents:
    """All frames of an opened image, as they are shown."""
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


def completed(
    contents: ImageContents,
    metadata: Mapping[str, bytes],
    dropped: Iterable[str],
    warnings: Iterable[str] = (),
) -> ImageContents:
    """The contents with what a format's reader found beside them, which Pillow passes over."""
    return contents_of(contents.pages, {**contents.metadata, **metadata}, dropped, warnings)
