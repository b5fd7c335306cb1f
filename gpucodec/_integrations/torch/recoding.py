"""The rare files that the batch decoder cannot take become exact .gpc files in memory, which it can."""

import io
from collections.abc import Callable

import numpy as np

from ... import _files
from ..._api.decoding import decode
from ..._api.encoding import encode
from ..._api.info import info
from ..._api.pages import Page, Pages
from ..._errors import LimitError
from ..._files import appearance, contents, kinds, pillow_images
from ..._files.contents import ImageError
from .framing import turned_upright


def from_source(data: bytes, name: str, max_samples: int) -> bytes:
    """Compresses an image file that `compress --no-grow` kept as it was."""

    def admit(samples: int, size: int) -> None:
        if samples > max_samples:
            raise LimitError(
                f"the image has {samples:,} samples, over the limit of {max_samples:,}. "
                "Raise max_samples if you trust it."
            )

    kind = kinds.identify(data[: kinds.HEAD_SIZE], name)
    if kind is None:
        raise ImageError("it is not an image")
    source = _files.read(io.BytesIO(data), kind, admit)
    return encode(Pages(source.pages[:1]), metadata=source.metadata, threads=1)


def as_shown(
    prefix: bytes, view: Callable[[contents.Array], appearance.Visible], max_samples: int
) -> tuple[bytes, int]:
    """What a viewer shows of a page whose source's tags say how, such as CIELAB or RGBX, and its white."""
    stored = decode(prefix, index=0, channel_axis=-1, partial=True, max_samples=max_samples, threads=1)
    array, colour, white = view(stored)
    if colour in appearance.OTHER_MODES:
        image = pillow_images.to_image(Page(array, -1, "other"), {contents.MODE: colour.encode()})
        array, colour = np.asarray(image.convert("RGB")), "rgb"
    return encode(Page(array, -1, colour, info(prefix).orientation), threads=1), white


def upright_labels(data: bytes, indices: bool, max_samples: int) -> bytes:
    """Turns labels before they are resized.

    Where two pixels are equally near, the choice would otherwise depend on how the file lies.
    """
    header = info(data)
    page = 0 if len(header.pages) > 1 else None
    array = decode(data, index=page, indices=indices, channel_axis=0, max_samples=max_samples, threads=1)
    return encode(Page(turned_upright(array, header.orientation), 0, "other"), threads=1)
