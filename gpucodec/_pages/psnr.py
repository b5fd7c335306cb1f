"""What a psnr target means for one page: how finely to code it, and how far a cut of it is off."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from .._backends.base import Array, Backend
from .._format.geometry import Rect, default_levels
from .._format.transforms import DEFAULT_FOR_FLOATS, DEFAULT_LOSSLESS, Family
from .base import Coded, CodedPage, PageFile, PageRequest, Selection
from .grid.keys import Ordinary, finite_keys
from .grid.passes import passes_for
from .grid.passes.base import FRACTION_BITS, ErrorJob
from .grid.steps import floor_log2
from .samples import SamplePage

_SAFETY = 1e-6
"""A margin in dB for the rounding in whatever checks the result."""


class Variant(NamedTuple):
    """A small change of coding. In a short file one byte can be worth a dB, and each jumps elsewhere."""

    eighths: int = 0
    fewer_levels: int = 0


VARIANTS = (
    *(Variant(eighths) for eighths in (0, 4, 2, 6, 1, 5)),
    *(Variant(0, fewer_levels) for fewer_levels in range(1, 7)),
)


class PsnrGoal:
    """One page of plain samples, and the error that it may have."""

    def __init__(self, page: SamplePage, samples: Array, psnr: float, backend: Backend, threads: int) -> None:
        self.page, self.samples, self.backend, self.threads = page, samples, backend, threads
        self._psnr = psnr
        self.peak = Fraction(1 if page.dtype == "bool" else (1 << 8 * samples.dtype.itemsize) - 1)
        """The range that the PSNR is measured against."""
        self.ordinary, self.count = Ordinary(finite_keys(samples.dtype)), page.samples
        """The samples that count, and how many they are."""

    @cached_property
    def rms(self) -> Fraction:
        """The root of the mean squared error that is allowed."""
        return self.peak * Fraction(10 ** (-(self._psnr + _SAFETY) / 20))

    @cached_property
    def unit(self) -> float:
        """The unit in which errors are squared and summed."""
        return 1.0

    @property
    def must_be_exact(self) -> bool:
        return self.rms**2 * self.count < 1

    def try_lossy(self, variant: Variant) -> Coded:
        """Codes the page with its own transform. If that is lossy, even the complete page may fall short."""
        if self.page.transform.reversible or self.must_be_exact:
            return self.try_reversible(variant)
        return self._lossy(self._varied(self.page, variant), variant)

    def try_reversible(self, variant: Variant) -> Coded:
        """Codes the page with a reversible transform, so finely that no sample is off by the allowed mean."""
        page = self.page
        if not page.transform.reversible:
            transform = DEFAULT_FOR_FLOATS if self.samples.dtype.kind == "f" else DEFAULT_LOSSLESS
            levels = default_levels(transform, *page.size[2:])
            page = replace(page, transform=transform, levels=levels, step_log2=0)
        return self._reversible(self._varied(page, variant))

    @staticmethod
    def _varied(page: SamplePage, variant: Variant) -> SamplePage:
        if page.transform.family is not Family.WAVELET:
            return page
        return replace(page, levels=max(0, page.levels - variant.fewer_levels))

    def _with_step(self, page: SamplePage, unit: Fraction) -> SamplePage:
        return replace(page, step_log2=max(-2, min(floor_log2(self.rms / unit), 16)))

    def _lossy(self, page: SamplePage, variant: Variant) -> Coded:
        return self._with_step(page, Fraction(1)).split(self.samples)

    def _reversible(self, page: SamplePage) -> Coded:
        return page.split(self.samples)

    def margin(self, file: PageFile, page: CodedPage, first_substream: int) -> float:
        """By how many dB a file's page passes the target."""
        pictures, _, height, width = page.size
        whole = Selection(range(pictures), 0, Rect(0, height, 0, width), page.size, 1)
        unit = 0.0 if self.must_be_exact else self.unit
        passes = passes_for(self.samples, self.backend, self.threads)
        decoded = passes.empty(page.size, self.samples.dtype.name)
        request = PageRequest(file, page, first_substream, whole, decoded)
        (error,) = page.decode([request], self.backend, self.threads)
        if error:
            raise error
        (total,) = passes.squared_errors([ErrorJob(self.samples, decoded, self.ordinary, unit)])
        if not total:
            return math.inf
        if self.must_be_exact:
            return -math.inf
        ratio = (self.rms / Fraction(unit)) ** 2 * self.count * 2**FRACTION_BITS / total
        return 10 * (math.log10(ratio.numerator) - math.log10(ratio.denominator))


def goal_for(
    page: SamplePage,
    samples: Array,
    psnr: float,
    backend: Backend,
    threads: int,
    fill_value: int | float | None,
) -> PsnrGoal:
    if not page.wide and fill_value is None:
        return PsnrGoal(page, samples, psnr, backend, threads)
    from .grid.psnr import GridPsnrGoal

    return GridPsnrGoal(page, samples, psnr, backend, threads, fill_value)
