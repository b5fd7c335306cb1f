"""The psnr target: encode once, more finely than needed, and search for the cut."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._backends.base import Array, Backend, EncodeJob
from .._format import checkpoints
from .._format.container import open_container
from .._format.geometry import default_levels
from .._format.header import Header
from .._format.page import PageHeader
from .._format.transforms import DEFAULT_LOSSLESS
from .._format.values import Values
from . import layout
from .decoding import decode_into
from .options import DEFAULT_FOR_FLOATS, EncodeOptions
from .streams import cut
from .values import steps
from .values.blocks import blocks
from .values.keys import near_denormals, widen
from .values.masks import count_specials, without_specials
from .values.planning import code, mask_room
from .values.splitting import Coded, split
from .values.survey import Survey, survey

_SAFETY = 1e-6
"""In dB, for the rounding in whatever checks the result."""
_CLOSE_ENOUGH, _WINDOW = 0.05, 0.29
"""In dB above the target: where a search stops, and where another variant is tried."""
_FINEST_SHARE = Fraction(1, 2**46)
"""An error below this share of the range is left to lossless coding."""
_FRACTION_BITS = 24


class _Variant(NamedTuple):
    """In a short stream, one byte can be worth a dB. Each variant has its jumps elsewhere."""

    eighths: int = 0
    fewer_levels: int = 0


_VARIANTS = (
    *(_Variant(eighths) for eighths in (0, 4, 2, 6, 1, 5)),
    *(_Variant(0, fewer_levels) for fewer_levels in range(1, 7)),
)


class _Goal:
    """One page, and the error that it may have."""

    def __init__(self, page: PageHeader, samples: Array, psnr: float, backend: Backend) -> None:
        xp, self._backend = backend.namespace(samples), backend
        self.page, self._samples, self._xp = page, samples, xp
        self._found: Survey | None = survey(samples, xp) if page.wide else None
        self._floating = samples.dtype.kind == "f"
        self._count = page.samples
        if self._found is None:
            peak = Fraction(1 if page.dtype == "bool" else (1 << 8 * samples.dtype.itemsize) - 1)
        else:
            peak = self._found.span
            if self._found.specials:
                self._count -= count_specials(samples, self._found, xp)
        self._rms = peak * Fraction(10 ** (-(psnr + _SAFETY) / 20))
        if self._floating:
            self.must_be_exact = self._rms <= max(peak * _FINEST_SHARE, Fraction(1, 2**1060))
        else:
            self.must_be_exact = self._rms**2 * self._count < 1
        self._unit = 1.0 if self.must_be_exact else 2.0 ** min(steps.floor_log2(self._rms), 1023)

    def quickly(self, variant: _Variant) -> Coded:
        """With the page's own transform. If that is lossy, even the complete stream may fall short."""
        page, found = self.page, self._found
        if page.transform.reversible or self.must_be_exact:
            return self.surely(variant)
        values = None if found is None else steps.lossy_grid(page.dtype, found, variant.eighths)
        step_log2 = steps.floor_log2(self._rms / Fraction(1 if values is None else values.step))
        return self._coded(replace(page, step_log2=max(-2, min(step_log2, 16))), values, variant)

    def surely(self, variant: _Variant) -> Coded:
        """With a reversible transform, and so finely that no sample is off by the allowed mean."""
        page, values = self.page, None
        if not page.transform.reversible:
            transform = DEFAULT_FOR_FLOATS if self._floating else DEFAULT_LOSSLESS
            levels = default_levels(transform, *page.size[2:])
            page = replace(page, transform=transform, levels=levels, step_log2=0)
        if self._floating and self._found is not None and not self.must_be_exact:
            values = steps.progressive_grid(page.dtype, self._found, self._unit / 16)
        return self._coded(page, values, variant)

    def _coded(self, page: PageHeader, values: Values | None, variant: _Variant) -> Coded:
        if page.transform.steps:
            page = replace(page, levels=max(0, page.levels - variant.fewer_levels))
        if values is None or self._found is None:
            return code(page, self._samples, 0, self._backend)
        return split(page, values, self._samples, self._found, self._xp)

    def margin(self, data: bytes, index: int | None, threads: int) -> float:
        """By how many dB the stream passes the target. Sums are in integers, so their order is free."""
        xp, page = self._xp, self.page
        out = xp.empty(page.shape, page.dtype)
        decode_into(data, index, out, self._backend, threads)
        decoded = layout.flat_stack(layout.by_picture(out.view(self._samples.dtype), page.channel_axis))
        with np.errstate(all="ignore"):
            pairs = ((self._samples[block], decoded[block]) for block in blocks(decoded.shape, xp))
            total = sum(self._squares(*pair) for pair in pairs)
        if not total:
            return math.inf
        if self.must_be_exact:
            return -math.inf
        ratio = self._rms**2 * self._count / total
        return 10 * (math.log10(ratio.numerator) - math.log10(ratio.denominator))

    def _squares(self, samples: Array, decoded: Array) -> Fraction:
        xp, found = self._xp, self._found
        if found is None:
            error = samples.astype("int64") - decoded
            return Fraction(int((error * error).sum()))
        samples, decoded = without_specials(samples, found, xp), without_specials(decoded, found, xp)
        if self.must_be_exact:
            bits = f"u{samples.dtype.itemsize}"
            return Fraction(int(xp.count_nonzero(samples.view(bits) != decoded.view(bits))))
        if self._floating:
            denormals = near_denormals(self._unit)
            error = widen(samples, denormals, xp) / self._unit - widen(decoded, denormals, xp) / self._unit
        else:
            distance = xp.maximum(samples, decoded) - xp.minimum(samples, decoded)
            error = distance.view(f"u{samples.dtype.itemsize}").astype("float64") / self._unit
        # Rounded up, in fixed point. One square that reaches the cap is too much for 2**36 samples.
        squares = xp.ceil(xp.minimum(error * error * 2.0**_FRACTION_BITS, 2.0**62)).astype("int64")
        total = (int((squares >> 31).sum()) << 31) + int((squares & (1 << 31) - 1).sum())
        return Fraction(self._unit) ** 2 * total / (1 << _FRACTION_BITS)


class _Probe(NamedTuple):
    length: int
    margin: float


class _Outcome(NamedTuple):
    data: bytes
    final: bool
    """Whether it is within the window, or as short as a stream can be."""


def encode(
    pages: Sequence[tuple[PageHeader, Array]], options: EncodeOptions, backend: Backend, threads: int
) -> bytes:
    """A stream in which every page reaches the target, and the worst one only just."""
    assert options.psnr is not None
    goals = {
        number: _Goal(page, samples, options.psnr, backend)
        for number, (page, samples) in enumerate(pages)
        if page.samples
    }

    def margin(data: bytes) -> float:
        margins = (goal.margin(data, n if len(pages) > 1 else None, threads) for n, goal in goals.items())
        return min(margins, default=math.inf)

    def attempt(way: Callable[[_Goal, _Variant], Coded], variant: _Variant) -> _Outcome | None:
        """None if even the complete stream falls short, or if the variant changes nothing."""
        coded = [way(goals[n], variant) if n in goals else (page, []) for n, (page, _) in enumerate(pages)]
        headers = tuple(page for page, _ in coded)
        if headers in tried:
            return None
        tried.add(headers)
        layers = [layer for _, own in coded for layer in own]
        (payload,) = backend.encode([EncodeJob(layers, options.entropy, None)], threads)
        header = Header(headers, options.entropy, True, payload.length, len(options.metadata))
        data = payload.seal(header.pack(), options.metadata)
        if all(goal.must_be_exact for goal in goals.values()):
            return _Outcome(data, True)
        least = mask_room(layers, options.entropy, backend)
        del coded, layers, payload
        return _best_cut(data, least, margin)

    tried: set[tuple[PageHeader, ...]] = set()
    way = _Goal.quickly
    first = attempt(way, _VARIANTS[0])
    if first is None:
        way = _Goal.surely
        first = attempt(way, _VARIANTS[0])
    assert first is not None
    others = (attempt(way, variant) for variant in _VARIANTS[1:])
    return next((each for each in chain([first], others) if each is not None and each.final), first).data


def _best_cut(data: bytes, least: int, margin: Callable[[bytes], float]) -> _Outcome | None:
    """Of a complete stream, keeping at least `least` bytes of its payload."""
    container = open_container(memoryview(data))
    payload = checkpoints.unseal(container.sealed, container.header.payload_length)
    whole = _Probe(len(payload), margin(data))
    if whole.margin < 0:
        return None
    if least >= whole.length:
        return _Outcome(data, True)
    shortest = cut(container, payload, least)
    short = _Probe(least, margin(shortest))
    if short.margin >= 0:
        return _Outcome(shortest, True)
    best = _search(lambda length: margin(cut(container, payload, length)), short, whole)
    return _Outcome(data if best == whole else cut(container, payload, best.length), best.margin < _WINDOW)


def _search(margin: Callable[[int], float], short: _Probe, enough: _Probe) -> _Probe:
    """A length whose margin is small and not negative, by false position with the Illinois rule."""
    aim = _CLOSE_ENOUGH / 3
    below, above, last = short.margin - aim, enough.margin - aim, None
    while enough.margin > _CLOSE_ENOUGH and enough.length - short.length > 1:
        share = below / (below - above) if math.isfinite(below - above) and above > 0 else 0.5
        # PSNR grows about as the root of the length.
        root = (1 - share) * math.sqrt(short.length) + share * math.sqrt(enough.length)
        length = max(short.length + 1, min(round(root * root), enough.length - 1))
        probe = _Probe(length, margin(length))
        passed = probe.margin >= 0
        if passed:
            enough, above, below = probe, probe.margin - aim, below / 2 if last is True else below
        else:
            short, below, above = probe, probe.margin - aim, above / 2 if last is False else above
        last = passed
    return enough
