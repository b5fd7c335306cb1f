"""From a file's own samples to the colours and the dtype that were asked for, on the CPU or on a GPU.

The tensors here have their channels third from the end.
"""

import torch
from torch import Tensor

from .settings import Normalization, require_channels

_LUMA = (19595, 38470, 7471)
"""ITU-R BT.601's weights, times 2**16."""
_SIGNED = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}


def as_signed(tensor: Tensor) -> Tensor:
    """PyTorch has few operations for wide unsigned integers, so their bits are moved as signed ones."""
    return tensor.view(_SIGNED[tensor.dtype]) if tensor.dtype in _SIGNED else tensor


def to_8_bits(pictures: Tensor, stored: str, white: int, colour: str) -> Tensor:
    """Converts to "rgb" or "gray". As in Pillow's `convert`, alpha is dropped and no ICC profile applied."""
    pictures = pictures[..., : {"gray-alpha": 1, "rgba": 3}.get(stored), :, :]
    if pictures.dtype != torch.uint8 or white != 255:
        pictures = (pictures.to(torch.int32).clamp(max=white) * 255 + white // 2) // white
    if stored == "cmyk":
        inks, black = torch.split(255 - pictures.to(torch.int32), 3, dim=-3)
        pictures = (inks * black + 127) // 255
    if colour == "gray" and pictures.shape[-3] == 3:
        red, green, blue = torch.split(pictures.to(torch.int32), 1, dim=-3)
        pictures = (_LUMA[0] * red + _LUMA[1] * green + _LUMA[2] * blue + (1 << 15)) >> 16
    return pictures.to(torch.uint8).expand(*pictures.shape[:-3], 3 if colour == "rgb" else 1, -1, -1)


def to_float(pictures: Tensor, dtype: torch.dtype, normalization: Normalization | None) -> Tensor:
    """Divides integers by their type's largest value, and then normalizes, both as torchvision does."""
    working = torch.float64 if dtype is torch.float64 else torch.float32
    values = pictures.to(working)
    if not pictures.is_floating_point() and pictures.dtype is not torch.bool:
        # On a GPU, PyTorch multiplies by the reciprocal of a plain number, which rounds differently.
        values = values / values.new_tensor(float(torch.iinfo(pictures.dtype).max))
    if normalization is not None:
        require_channels(normalization, pictures.shape[-3])
        mean, std = (values.new_tensor(part)[:, None, None] for part in normalization)
        values = (values - mean) / std
    return values.to(dtype)
