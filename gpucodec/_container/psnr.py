"""The psnr target: encode once, more finely than needed, and search for the cut."""

import math
from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

from .._backends.base import Array, Backend, EncodeJob
from .._pages.base import Coded, CodedPage
from .._pages.layers import mask_bytes
from .._pages.psnr import VARIANTS, PsnrGoal, Variant, goal_for
from .._pages.samples import SamplePage
from .file import GpcFile
from .header import Header
from .writing import cut_file, sealed_file

_CLOSE_ENOUGH, _WINDOW = 0.05, 0.29
"""In dB above the target: where a search stops, and where another variant is tried."""


class _Probe(NamedTuple):
    """A length of payload, and the dB by which it passes the target."""

    length: int
    margin: float


class _Outcome(NamedTuple):
    """A file that reaches the target."""

    data: bytes
    final: bool
    """Whether it is within the window, or as short as a file can be."""


def encode(
    pages: Sequence[tuple[SamplePage, Array]],
    psnr: float,
    entropy: str,
    tail: bytes,
    backend: Backend,
    threads: int,
    fill_values: Sequence[int | float | None] = (),
) -> bytes:
    """A file in which every page reaches the target, and the worst one only just."""
    fills = dict(enumerate(fill_values))
    goals = {
        n: goal_for(page, samples, psnr, backend, threads, fills.get(n))
        for n, (page, samples) in enumerate(pages)
        if page.samples
    }

    def margin(data: bytes) -> float:
        file = GpcFile.in_memory(data)
        coded, firsts = file.header.pages, file.first_substreams
        return min((goal.margin(file, coded[n], firsts[n]) for n, goal in goals.items()), default=math.inf)

    def attempt(way: Callable[[PsnrGoal, Variant], Coded], variant: Variant) -> _Outcome | None:
        """None if even the complete file falls short, or if the variant changes nothing."""
        coded = [way(goals[n], variant) if n in goals else (page, []) for n, (page, _) in enumerate(pages)]
        headers = tuple(page for page, _ in coded)
        if headers in tried:
            return None
        tried.add(headers)
        layers = [layer for _, own in coded for layer in own]
        (payload,) = backend.encode([EncodeJob(layers, entropy, None)], threads)
        data = sealed_file(Header(headers, entropy, True, 0, 0), payload, tail)
        if all(goal.must_be_exact for goal in goals.values()):
            return _Outcome(data, True)
        least = mask_bytes(layers, entropy, backend)
        del coded, layers, payload
        return _best_cut(data, least, margin)

    tried: set[tuple[CodedPage, ...]] = set()
    way = PsnrGoal.try_lossy
    first = attempt(way, VARIANTS[0])
    if first is None:
        way = PsnrGoal.try_reversible
        first = attempt(way, VARIANTS[0])
    assert first is not None
    others = (attempt(way, variant) for variant in VARIANTS[1:])
    return next((each for each in chain([first], others) if each is not None and each.final), first).data


def _best_cut(data: bytes, least: int, margin: Callable[[bytes], float]) -> _Outcome | None:
    """The shortest cut of a complete file that passes and keeps at least `least` bytes of its payload."""
    file = GpcFile.in_memory(data)
    payload = file.checked_payload("")

    def cut(length: int) -> bytes:
        return cut_file(file.header, payload, length, file.tail)

    whole = _Probe(len(payload), margin(data))
    if whole.margin < 0:
        return None
    if least >= whole.length:
        return _Outcome(data, True)
    shortest = cut(least)
    short = _Probe(least, margin(shortest))
    if short.margin >= 0:
        return _Outcome(shortest, True)
    best = _search(lambda length: margin(cut(length)), short, whole)
    return _Outcome(data if best == whole else cut(best.length), best.margin < _WINDOW)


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
