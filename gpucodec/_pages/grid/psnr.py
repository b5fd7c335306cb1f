"""What a psnr target means for a page with a grid: special values do not count, and may narrow the range."""

from fractions import Fraction
from functools import cached_property

from ..._backends.base import Array, Backend
from ..base import Coded
from ..psnr import PsnrGoal, Variant
from ..samples import SamplePage
from . import steps
from .encoding import GridInput, encode_grids, split
from .fields import Grid
from .page import GridPage
from .passes import passes_for
from .passes.base import TallyJob
from .statistics import scan_job, statistics_of

_FINEST_SHARE = Fraction(1, 2**46)
"""An error below this share of the range is left to lossless coding."""


class GridPsnrGoal(PsnrGoal):
    """One page that needs a grid of values, and the error that it may have."""

    def __init__(
        self,
        page: SamplePage,
        samples: Array,
        psnr: float,
        backend: Backend,
        threads: int,
        fill_value: int | float | None,
    ) -> None:
        super().__init__(page, samples, psnr, backend, threads)
        self._floating = samples.dtype.kind == "f"
        passes = passes_for(samples, backend, threads)
        job = scan_job(samples, fill_value)
        self._found = found = statistics_of(job, passes.scan([job])[0], fill_value, exact=False)
        if found.specials:
            (tally,) = passes.tally([TallyJob(samples, found.ordinary, steps.tally_unit(found))])
            self.count = tally.samples
        self.ordinary = found.ordinary
        if page.wide:
            self.peak = found.span

    @property
    def must_be_exact(self) -> bool:
        if not self._floating:
            return super().must_be_exact
        return self.rms <= max(self.peak * _FINEST_SHARE, Fraction(1, 2**1060))

    @cached_property
    def unit(self) -> float:
        return 2.0 ** min(steps.floor_log2(self.rms), 1023) if self.page.wide else 1.0

    def _split(self, page: SamplePage, grid: Grid) -> Coded:
        passes = passes_for(self.samples, self.backend, self.threads)
        return split([(GridPage.over(page, grid), self.samples, self._found)], passes)[0]

    def _lossy(self, page: SamplePage, variant: Variant) -> Coded:
        grid = steps.lossy_grid(page.dtype, self._found, variant.eighths)
        return self._split(self._with_step(page, Fraction(grid.step)), grid)

    def _reversible(self, page: SamplePage) -> Coded:
        if self._floating and not self.must_be_exact:
            return self._split(page, steps.progressive_grid(page.dtype, self._found, self.unit / 16))
        exact = GridInput(page, self.samples, 0.0, self._found.fill_value)
        return encode_grids([exact], self.backend, self.threads)[0]
