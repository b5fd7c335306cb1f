"""The plainest kind of page: integers of up to 16 bits, which are one layer as they stand."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from .._backends.base import Array, Backend, DecodeJob
from .._coders.base import Part
from .._errors import Error
from .._format import varint
from .._format.fields import known, require
from .._format.geometry import BASE_RANK, Layer, Plan, Rect, Window, ceil_shift, default_levels, plan_for
from .._format.page import PageHeader
from .._format.transforms import BY_CODE, Family, Transform
from . import layout
from .averaging import averaged
from .base import Coded, CodedPage, Coding, PageRequest, Selection
from .layers import decode_layers

_STEP_BIAS = 16
_STEP_LOG2 = -1
"""Half a sample: the complete lossy page is all but exact, and a budget cuts it far sooner."""


@dataclass(frozen=True)
class SamplePage(CodedPage):
    """A page whose samples go through a wavelet or a DCT."""

    transform: Transform
    levels: int
    colour_transform: bool
    step_log2: int

    @staticmethod
    @lru_cache(maxsize=128)
    def for_array(header: PageHeader, transform: Transform) -> "SamplePage":
        """The encoder's choice of levels, colour transform and step."""
        levels = default_levels(transform, *header.size[2:])
        step_log2 = 0 if transform.reversible else _STEP_LOG2
        return SamplePage(
            *header.array_fields, transform, levels, header.colour in ("rgb", "rgba"), step_log2
        )

    @classmethod
    def read(cls, header: PageHeader, coding: int, reader: varint.FieldReader) -> Self:
        fields = read_transform_fields(header, coding, reader)
        require(not header.wide or not header.samples, f"{header.dtype} with no grid of values")
        return cls(*header.array_fields, *fields)

    def pack_fields(self) -> bytes:
        coding = bytes([self.transform.code | self.levels << 4 | self.colour_transform << 7])
        return coding if self.transform.reversible else coding + bytes([self.step_log2 + _STEP_BIAS])

    @cached_property
    def coding(self) -> Coding:
        if self.transform.reversible:
            return Coding(self.transform.name, self.levels, None, 0.0)
        return Coding(self.transform.name, self.levels, 2.0**self.step_log2, None)

    def layer(self, dtype: str, low: int, high: int, offset: int) -> Layer:
        """A layer of the page's size and transform, with these samples."""
        coding = self.transform, self.levels, self.colour_transform, self.step_log2, BASE_RANK
        fields = *self.size, dtype, low, high, offset
        return Layer(*(*fields, *coding))

    @cached_property
    def plans(self) -> tuple[Plan, ...]:
        if self.wide:  # and empty
            return ()
        if self.dtype == "bool":
            return (plan_for(self.layer("uint8", 0, 1, 0)),)
        limits = np.iinfo(self.dtype)
        # 16-bit data seldom fills its range, so only bytes are centred.
        offset = 128 if self.dtype == "uint8" else 0
        return (plan_for(self.layer(self.dtype, limits.min, limits.max, offset)),)

    def split(self, samples: Array) -> Coded:
        """The page and its layers, for samples of [picture, channel, row, column]."""
        return self, [(self.plans[0], samples)] if self.samples else []

    @property
    def deepest(self) -> int:
        """The deepest low band that can stand for a reduced picture."""
        if self.dtype == "bool":  # lifting's rounding is as large as the samples
            return 0
        if not self.centred:
            # Such a low band's samples sit at the top left of their boxes, and further down that shifts the
            # picture and its brightness. Deeper levels share level 3's substreams, so this reads no more.
            return min(3, self.levels)
        return self.levels

    @property
    def smooth_levels(self) -> int:
        return self.deepest

    @property
    def centred(self) -> bool:
        return self.transform.centred or self.transform.family is Family.DCT

    def window(self, plan: Plan, selection: Selection) -> Window:
        """What to decode of a layer. Beyond the deepest level, that is the samples to be averaged."""
        level = min(selection.reduce, self.deepest, plan.layer.levels)
        return _window(plan, selection.pictures, selection.reduce, level, selection.rect)

    @classmethod
    def decode(cls, requests: Sequence[PageRequest], backend: Backend, threads: int) -> list[Error | None]:
        jobs, unfinished = [], {}
        for number, (file, page, first_substream, selection, out) in enumerate(requests):
            assert isinstance(page, SamplePage)
            window = page.window(page.plans[0], selection)
            halvings = selection.reduce - window.level
            if halvings or not layout.stack_is_flat(out):
                y0, y1, x0, x1 = window.rect
                shape = len(window.pictures), page.size[1], y1 - y0, x1 - x0
                output, unfinished[number] = backend.empty(shape, window.plan.layer.dtype), halvings
            else:
                output = layout.flat_stack(out)
            jobs.append(DecodeJob(file, [Part(window, first_substream)], [output]))
        errors = decode_layers(jobs, backend, threads)
        sound = [number for number in unfinished if errors[number] is None]
        pictures = averaged(
            [(jobs[number].outputs[0], unfinished[number]) for number in sound], backend, threads
        )
        for number, samples in zip(sound, pictures, strict=True):
            out = requests[number].out
            out[...] = samples.reshape(out.shape)
        return errors


def read_transform_fields(
    header: PageHeader, coding: int, reader: varint.FieldReader
) -> tuple[Transform, int, bool, int]:
    """The transform, its levels, whether there is a colour transform, and the logarithm of the step."""
    transform = known("transform", BY_CODE, coding & 15)
    levels, colour_transform, channels = coding >> 4 & 7, coding > 127, header.size[1]
    step_log2 = 0 if transform.reversible else reader.byte() - _STEP_BIAS
    require(channels >= 3 or not colour_transform, f"a colour transform of {channels} channels")
    any_depth = transform.family is Family.WAVELET
    require(any_depth or levels == transform.max_levels, f"{transform.name} with {levels} levels")
    require(abs(step_log2) <= _STEP_BIAS, f"a quantiser step of 2**{step_log2}")
    return transform, levels, colour_transform, step_log2


@lru_cache(maxsize=128)
def _window(plan: Plan, pictures: range, reduce: int, level: int, rect: Rect) -> Window:
    layer = plan.layer
    y0, y1, x0, x1 = (edge << (reduce - level) for edge in rect)
    height, width = ceil_shift(layer.height, level), ceil_shift(layer.width, level)
    return Window(plan, pictures, level, Rect(y0, min(y1, height), x0, min(x1, width)))
