"""From fetched bytes to tensors, and from those to a batch, with the same code on the CPU and on a GPU."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils import dlpack

from ..._api.decoding import decode_batch
from ..._errors import ArgumentError, Error
from .framing import Turn
from .reading import Fetched
from .settings import Settings

_LUMA = (19595, 38470, 7471)
"""ITU-R BT.601's weights, times 2**16."""
_SIGNED = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}
"""PyTorch has few operations for wide unsigned integers, so their bits are moved as signed ones."""


def decode(fetched: Sequence[Fetched], settings: Settings, **where: Any) -> list[Tensor | Error]:
    """Tensors that share the decoder's memory. `where` is its `device`, `stream` and `threads`."""
    arrays = decode_batch(
        [each.data for each in fetched],
        errors="return",
        region=[each.frame.region for each in fetched],
        index=[each.picture for each in fetched],
        reduce=settings.reduce,
        channel_axis=-1 if settings.channels_last else 0,
        partial=True,
        max_samples=settings.max_samples,
        **where,
    )
    return [array if isinstance(array, Error) else dlpack.from_dlpack(array) for array in arrays]


def finish(image: Tensor, fetched: Fetched, settings: Settings) -> Any:
    """A decoded crop as the caller asked for it."""
    plain = settings.colour == "stored" or (settings.colour, "uint8") == (
        fetched.page.colour,
        fetched.page.dtype,
    )
    size = image.shape[-3:-1] if settings.channels_last else image.shape[-2:]
    if not plain or any(fetched.frame.turn) or settings.crop not in (None, size):
        image = image.movedim(-1, 0) if settings.channels_last else image
        if not plain:
            image = _converted(image, fetched, settings.colour)
        dtype = image.dtype
        image = _padded(_turned(image.view(_SIGNED.get(dtype, dtype)), fetched.frame.turn), settings.crop)
        image = (image.movedim(0, -1) if settings.channels_last else image).contiguous().view(dtype)
    return image if settings.transform is None else settings.transform(image)


def _converted(image: Tensor, fetched: Fetched, colour: str) -> Tensor:
    """To 8-bit RGB or gray. As in Pillow's `convert`, alpha is dropped and no ICC profile is applied."""
    stored = fetched.page.colour
    image = image[: {"gray-alpha": 1, "rgba": 3}.get(stored, len(image))]
    if fetched.page.dtype != "uint8":
        image = (image.to(torch.int32).clamp(max=fetched.white) * 255 + fetched.white // 2) // fetched.white
    if stored == "cmyk":
        left = 255 - image.to(torch.int32)
        image = (left[:3] * left[3] + 127) // 255
    if colour == "gray" and len(image) == 3:
        red, green, blue = image.to(torch.int32)[:, None]
        image = (_LUMA[0] * red + _LUMA[1] * green + _LUMA[2] * blue + (1 << 15)) >> 16
    return image.to(torch.uint8).expand(3 if colour == "rgb" else 1, -1, -1)


def _turned(image: Tensor, turn: Turn) -> Tensor:
    image = image.transpose(-2, -1) if turn.transpose else image
    flips = [axis for axis, flip in ((-2, turn.flip_rows), (-1, turn.flip_columns)) if flip]
    return image.flip(flips) if flips else image


def _padded(image: Tensor, crop: tuple[int, int] | None) -> Tensor:
    height, width = image.shape[-2:]
    if crop is None or crop == (height, width):
        return image
    top, left = (crop[0] - height) // 2, (crop[1] - width) // 2
    padded = image.new_zeros((*image.shape[:-2], *crop))
    padded[..., top : top + height, left : left + width] = image
    return padded


def stack(images: Sequence[Any], names: Sequence[str]) -> Tensor:
    first = images[0]
    for image, name in zip(images, names, strict=True):
        if not isinstance(image, Tensor):
            raise ArgumentError(
                f"transform must return a tensor, but gave a {type(image).__name__} for {name}"
            )
        if image.shape != first.shape or image.dtype != first.dtype:
            raise ArgumentError(
                f"one batch cannot hold {names[0]} ({tuple(first.shape)}, {first.dtype}) and {name} "
                f"({tuple(image.shape)}, {image.dtype}). Give the dataset a crop, a colour or a transform "
                "that makes them alike."
            )
    if first.dtype in _SIGNED:
        return torch.stack([image.view(_SIGNED[first.dtype]) for image in images]).view(first.dtype)
    return torch.stack(list(images))
