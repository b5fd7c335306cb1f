"""Decodes one field's pictures straight into the tensor of their batch, on the CPU or on a GPU."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._api.crops import decode_crops
from ..._backends.base import Array
from ..._files import contents, palette
from .conversion import as_signed, to_8_bits, to_float
from .devices import Device
from .framing import Frames, stored_boxes
from .prefixes import Failures
from .reading import Pictures, SampleType
from .settings import Normalization, Settings

_WRITTEN_AS_IS = {"rgb": ("rgb", "rgba", "gray", "gray-alpha"), "gray": ("gray", "gray-alpha")}
"""For each colour that may be asked for, the 8-bit colour models that the decoder turns into it."""
_BITS_OF = {torch.bool: torch.uint8, torch.bfloat16: torch.int16}
"""The decoder writes these types as others of their size."""


class Form(NamedTuple):
    """A sample's tensor, apart from its height and width."""

    dtype: torch.dtype
    channels: int
    stack: tuple[int, ...]


class Direct(NamedTuple):
    """Rows that one call of the decoder finishes."""

    form: Form
    indices: bool


class Converted(NamedTuple):
    """Rows that are decoded as they are stored, and then converted together."""

    type: SampleType
    window: tuple[int, int, int, int]


def decode_pictures(
    pictures: Pictures, frames: Frames, labels: bool, settings: Settings, device: Device
) -> tuple[Tensor | list[Tensor], Failures]:
    """Gives one tensor with a row for each picture if all are alike, and else a tensor for each."""
    column = _Column(pictures, frames, labels, settings, device)
    failures: Failures = {}
    for some in device.spread(column.decode, len(pictures.data)):
        failures |= some
    return column.samples, failures


class _Column:
    """The tensors of one field of a batch, and how each row of them is filled."""

    def __init__(
        self, pictures: Pictures, frames: Frames, labels: bool, settings: Settings, device: Device
    ) -> None:
        self._files, self._labels, self._settings, self._device = pictures.data, labels, settings, device
        self._types = [each for each in pictures.types if each is not None]
        self._boxes, self._orientations = stored_boxes(frames, pictures.orientations)
        self._offsets, self._sizes = frames.offset, frames.size
        self._padded = bool((frames.size != frames.padded_size).any())
        forms = {each: self._form(each) for each in set(self._types)}
        self._direct = {each: Direct(forms[each], each.indices) for each in forms if self._is_direct(each)}

        # `_planes` are views of the samples with the channels third from the end, and `_arrays` is the same
        # memory as the decoder takes it.
        self.samples: Tensor | list[Tensor]
        self._planes: Tensor | list[Tensor]
        self._arrays: Array
        if len(set(forms.values())) == 1 and (frames.padded_size == frames.padded_size[0]).all():
            size = frames.padded_size[0].tolist()
            self.samples, self._planes = self._allocate(len(self._files), forms[self._types[0]], size)
            self._arrays = self._array(self._planes)
        else:
            each_own = [
                self._allocate(1, forms[each], size)
                for each, size in zip(self._types, frames.padded_size.tolist(), strict=True)
            ]
            self.samples = [sample[0] for sample, _ in each_own]
            self._planes = [planes[0] for _, planes in each_own]
            self._arrays = [self._array(planes) for planes in self._planes]

    def decode(self, part: slice) -> Failures:
        """Fills some of the rows. Several threads may each fill a part."""
        groups: dict[Direct | Converted, list[int]] = defaultdict(list)
        for row, each in enumerate(self._types[part], part.start):
            groups[self._direct.get(each) or Converted(each, self._window(row))].append(row)
        failures: Failures = {}
        for group, rows in groups.items():
            if isinstance(group, Converted):
                convert = self._decode_indices if group.type.table else self._decode_and_convert
                failures |= convert(rows, group)
                continue
            if len(groups) == 1 and not self._padded:
                out = self._arrays[part]
            else:
                out = [_inside(self._arrays[row], self._window(row)) for row in rows]
            options: dict[str, Any] = {"indices": True} if group.indices else {}
            if self._settings.dtype is not None and not self._labels:
                options["lookup"] = self._array(self._lookup(group.form))
            failures |= self._decode(rows, out, bool(group.form.stack), **options)
        return failures

    def _form(self, stored: SampleType) -> Form:
        own = Form(getattr(torch, stored.dtype), stored.channels, stored.stack)
        if self._labels:
            return own
        if self._settings.colour != "stored":
            own = Form(torch.uint8, 3 if self._settings.colour == "rgb" else 1, ())
        return own._replace(dtype=self._settings.dtype or own.dtype)

    def _is_direct(self, stored: SampleType) -> bool:
        if self._labels:
            return not stored.table
        if self._settings.colour == "stored":
            return self._settings.dtype is None or stored.dtype == "uint8"
        eight_bits = (stored.dtype, stored.white) == ("uint8", 255)
        return eight_bits and stored.colour in _WRITTEN_AS_IS[self._settings.colour]

    def _allocate(self, count: int, form: Form, size: Sequence[int]) -> tuple[Tensor, Tensor]:
        """New samples in the caller's layout, and their planes. They are black if any row is padded."""
        pictures = (math.prod(form.stack),) if form.stack else ()
        channels = () if self._labels and form.channels == 1 else (form.channels,)
        last = self._settings.channels_last
        shape = (count, *form.stack, *size, *channels) if last else (count, *channels, *form.stack, *size)
        samples = self._device.empty(shape, form.dtype)
        if last:
            planes = samples.view(count, *pictures, *size, form.channels).movedim(-1, -3)
        else:
            planes = samples.view(count, form.channels, *pictures, *size).movedim(1, -3)
        if self._padded and (self._labels or self._settings.normalization is None):
            as_signed(samples).zero_()
        elif self._padded:
            planes.copy_(self._lookup(form)[:, :1, None])
        return samples, planes

    def _lookup(self, form: Form) -> Tensor:
        return _lookup_table(form.channels, form.dtype, self._settings.normalization).to(self._device.device)

    def _array(self, tensor: Tensor) -> Array:
        return self._device.array(tensor.view(_BITS_OF[tensor.dtype]) if tensor.dtype in _BITS_OF else tensor)

    def _window(self, row: int) -> tuple[int, int, int, int]:
        """The top, left, height and width of the part of a sample that is not padding."""
        return *self._offsets[row].tolist(), *self._sizes[row].tolist()

    def _decode(self, rows: list[int], out: Array, stacks: bool, **options: Any) -> Failures:
        errors = decode_crops(
            [self._files[row] for row in rows],
            self._boxes[rows],
            self._orientations[rows],
            list(out) if stacks else out,
            interpolation="nearest" if self._labels else "bilinear",
            reduce=self._settings.reduce,
            max_samples=self._settings.max_samples,
            **self._device.decoder_options() | options,
        )
        return {rows[item]: error for item, error in errors.items()}

    def _decode_and_convert(self, rows: list[int], group: Converted) -> Failures:
        stored, settings = group.type, self._settings
        pictures = (math.prod(stored.stack),) if stored.stack else ()
        shape = (len(rows), *pictures, stored.channels, *group.window[2:])
        decoded = self._device.empty(shape, getattr(torch, stored.dtype))
        failures = self._decode(rows, self._array(decoded), bool(stored.stack))
        if settings.colour != "stored":
            decoded = to_8_bits(decoded, stored.colour, stored.white, settings.colour)
        if settings.dtype is not None:
            decoded = to_float(decoded, settings.dtype, settings.normalization)
        self._store(rows, decoded, group.window)
        return failures

    def _decode_indices(self, rows: list[int], group: Converted) -> Failures:
        """Masks that share a palette are cropped as colours on the host, and then looked up all at once."""
        table = palette.stored_table({contents.PALETTE: group.type.table})
        assert table is not None
        colours = np.empty((len(rows), *group.window[2:], table.shape[1]), np.uint8)
        failed = self._decode(rows, colours.transpose(0, 3, 1, 2), False, stream=None)
        if failed or (found := palette.indices_of(colours, table, None)) is None:
            # Taken one by one, only the files that are at fault fail.
            out = [_inside(self._arrays[row], group.window) for row in rows]
            return self._decode(rows, out, False, indices=True)
        self._store(rows, torch.from_numpy(found[:, None]).to(self._device.device), group.window)
        return {}

    def _store(self, rows: list[int], decoded: Tensor, window: tuple[int, int, int, int]) -> None:
        if not isinstance(self._planes, Tensor):
            for row, picture in zip(rows, decoded, strict=True):
                _inside(self._planes[row], window).copy_(picture)
        elif rows[-1] - rows[0] + 1 == len(rows):  # a slice is copied many times faster than a list of rows
            _inside(self._planes, window)[rows[0] : rows[-1] + 1] = decoded
        else:
            _inside(self._planes, window)[rows] = decoded


def _inside(planes: Any, window: tuple[int, int, int, int]) -> Any:
    top, left, height, width = window
    return planes[..., top : top + height, left : left + width]


@lru_cache(maxsize=8)
def _lookup_table(channels: int, dtype: torch.dtype, normalization: Normalization | None) -> Tensor:
    """What each 8-bit value of each channel becomes."""
    values = torch.arange(256, dtype=torch.uint8, device="cpu").expand(channels, 1, 256)
    return to_float(values, dtype, normalization)[:, 0].contiguous()
