"""What a psnr target means for floats and wide integers, whose range is that of their data."""

from fractions import Fraction
from functools import cached_property

from ..._backends.base import Array
from ..base import Coded
from ..psnr import PsnrGoal, Variant
from ..samples import SamplePage
from . import steps
from .keys import near_denormals, widen
from .masks import count_specials, without_specials
from .splitting import split, split_within
from .survey import survey

_FINEST_SHARE = Fraction(1, 2**46)
"""An error below this share of the range is left to lossless coding."""
_FRACTION_BITS = 24


class GridPsnrGoal(PsnrGoal):
    """One page that needs a grid of values, and the error that it may have."""

    def _peak_and_count(self) -> tuple[Fraction, int]:
        self._found = found = survey(self.samples, self.xp)
        self._floating = self.samples.dtype.kind == "f"
        specials = count_specials(self.samples, found, self.xp) if found.specials else 0
        return found.span, self.page.samples - specials

    @property
    def must_be_exact(self) -> bool:
        if not self._floating:
            return super().must_be_exact
        return self.rms <= max(self.peak * _FINEST_SHARE, Fraction(1, 2**1060))

    @cached_property
    def _unit(self) -> float:
        return 2.0 ** min(steps.floor_log2(self.rms), 1023)

    def _lossy(self, page: SamplePage, variant: Variant) -> Coded:
        values = steps.lossy_grid(page.dtype, self._found, variant.eighths)
        return split(self._with_step(page, Fraction(values.step)), values, self.samples, self._found, self.xp)

    def _reversible(self, page: SamplePage) -> Coded:
        values = None
        if self._floating and not self.must_be_exact:
            values = steps.progressive_grid(page.dtype, self._found, self._unit / 16)
        if values is None:
            return split_within(page, self.samples, 0, self.backend)
        return split(page, values, self.samples, self._found, self.xp)

    def _squares(self, samples: Array, decoded: Array) -> Fraction:
        xp, found = self.xp, self._found
        samples, decoded = without_specials(samples, found, xp), without_specials(decoded, found, xp)
        bits = f"u{samples.dtype.itemsize}"
        if self.must_be_exact:
            return Fraction(int(xp.count_nonzero(samples.view(bits) != decoded.view(bits))))
        if self._floating:
            denormals = near_denormals(self._unit)
            error = widen(samples, denormals, xp) / self._unit - widen(decoded, denormals, xp) / self._unit
        else:
            distance = xp.maximum(samples, decoded) - xp.minimum(samples, decoded)
            error = distance.view(bits).astype("float64") / self._unit
        # Rounded up, in fixed point. One square that reaches the cap is too much for 2**36 samples.
        squares = xp.ceil(xp.minimum(error * error * 2.0**_FRACTION_BITS, 2.0**62)).astype("int64")
        total = (int((squares >> 31).sum()) << 31) + int((squares & (1 << 31) - 1).sum())
        return Fraction(self._unit) ** 2 * total / (1 << _FRACTION_BITS)
