"""The passes in NumPy. This is the readable statement of what the C++ and the CUDA kernels compute."""

from collections.abc import Sequence

import numpy as np

from ....._backends.base import Array
from ...keys import KeyRange, keys_of
from ..base import (
    FRACTION_BITS,
    RIM,
    BoxJob,
    EdgeJob,
    ErrorJob,
    JoinJob,
    Passes,
    Scan,
    ScanJob,
    SplitCounts,
    SplitJob,
    Tally,
    TallyJob,
)
from . import boxes, masks
from .blocks import blocks
from .holes import fill_holes
from .quantiser import Quantiser, from_limbs, limbs_of

# The largest index may overflow before it is clamped, and what is made of a special value is thrown away.
_quietly = np.errstate(all="ignore")


class NumpyPasses(Passes):
    """Takes the jobs one by one, a block at a time."""

    def scan(self, jobs: Sequence[ScanJob]) -> list[Scan]:
        return [_scan(job) for job in jobs]

    def tally(self, jobs: Sequence[TallyJob]) -> list[Tally]:
        return [_tally(job) for job in jobs]

    def split(self, jobs: Sequence[SplitJob]) -> list[SplitCounts]:
        return [_split(job) for job in jobs]

    def sum_edges(self, jobs: Sequence[EdgeJob]) -> None:
        for mask, kinds in jobs:
            masks.sum_edges(mask, kinds)

    def reduce_boxes(self, jobs: Sequence[BoxJob]) -> None:
        for out, source, halvings, rule in jobs:
            out[...] = boxes.reduced(source, halvings, rule)

    def join(self, jobs: Sequence[JoinJob]) -> None:
        for job in jobs:
            _join(job)

    def squared_errors(self, jobs: Sequence[ErrorJob]) -> list[int]:
        return [_squared_errors(job) for job in jobs]


def _or_of(integers: Array) -> int:
    return int(np.bitwise_or.reduce(integers.view(f"u{integers.itemsize}"), axis=None))


def _outermost(known: list[int], keys: Array, count: int) -> list[int]:
    """The `count` lowest and the `count` highest distinct keys of both."""
    found = set(known)
    for _ in range(count):
        if keys.size:
            least, greatest = int(keys.min()), int(keys.max())
            found |= {least, greatest}
            keys = keys[(keys > least) & (keys < greatest)]
    ordered = sorted(found)
    return sorted({*ordered[:count], *ordered[-count:]})


def _scan(job: ScanJob) -> Scan:
    finite, fill = job.ordinary
    numbers = KeyRange(finite.least - 1, finite.greatest + 1)
    classes: list[list[int]] = [[], [], [], []]
    bits = 0
    for block in blocks(job.samples.shape):
        keys = keys_of(job.samples[block])
        nan = ~numbers.holds(keys)
        members = nan, ~nan & ~finite.holds(keys), fill.holds(keys), job.ordinary.holds(keys)
        classes = [
            _outermost(known, keys[where], count)
            for known, where, count in zip(classes, members, (1, 1, 1, RIM), strict=True)
        ]
        bits |= _or_of(job.samples[block])
    nans, infinities, fills, rim = classes
    return Scan(nans, infinities, fills, rim, bits, keys_of(job.probe).reshape(-1))


def _tally(job: TallyJob) -> Tally:
    count = multiples = 0
    for block in blocks(job.samples.shape):
        samples = job.samples[block]
        samples = samples[job.ordinary.holds(keys_of(samples))]
        if samples.dtype.kind == "f":
            samples = np.rint(samples.astype("float64") / job.unit).astype("int64")
        count, multiples = count + samples.size, multiples | _or_of(samples)
    return Tally(count, multiples)


@_quietly
def _split(job: SplitJob) -> SplitCounts:
    grid, (whole_mask, whole_base, fine_limbs, correction_limbs) = job.grid, job.layers
    quantiser, correction_bits = Quantiser(grid), [0] * len(correction_limbs)
    for block in blocks(job.samples.shape):
        samples, mask = job.samples[block], None
        if whole_mask is not None:
            whole_mask[block] = mask = masks.mask_of(samples, job.ordinary, grid)
        base, fine = np.zeros(samples.shape, "int32"), None
        if whole_base is not None:
            base, fine = quantiser.split(quantiser.levels(samples))
            whole_base[block] = base
        if fine is not None:
            fine = fine if mask is None else fine * (mask == 0)
            for place, limb in enumerate(limbs_of(fine, len(fine_limbs))):
                fine_limbs[place][block] = limb
        if correction_limbs:
            rebuilt = masks.with_specials(quantiser.samples(base, fine), mask, grid)
            correction = quantiser.correction(samples, rebuilt, mask)
            for place, limb in enumerate(limbs_of(correction, len(correction_limbs))):
                if largest := max(-int(limb.min()), int(limb.max())):
                    correction_limbs[place][block] = limb
                    correction_bits[place] = max(correction_bits[place], largest.bit_length())
    if whole_mask is None or job.edges is None:
        return SplitCounts(0, 0, correction_bits)
    if whole_base is not None:
        fill_holes(whole_base, whole_mask, *job.base_range)
    job.edges[...] = masks.edges_of(whole_mask, len(grid.specials) + 1)
    return SplitCounts(int(np.count_nonzero(whole_mask)), int(np.count_nonzero(job.edges)), correction_bits)


@_quietly
def _join(job: JoinJob) -> None:
    out, grid, layers, corrected = job
    quantiser = Quantiser(grid)
    for block in blocks(out.shape):
        mask = None if layers.mask is None else layers.mask[block]
        base = np.zeros(out[block].shape, "int32") if layers.base is None else layers.base[block]
        samples = masks.with_specials(quantiser.samples(base, from_limbs(layers.fine, block)), mask, grid)
        if corrected:
            samples = quantiser.corrected(samples, from_limbs(layers.correction, block))
        out[block] = quantiser.without_fill(samples, mask)


@_quietly
def _squared_errors(job: ErrorJob) -> int:
    total = 0
    for block in blocks(job.samples.shape):
        ordinary = job.ordinary.holds(keys_of(job.samples[block]))
        samples, decoded = job.samples[block][ordinary], job.decoded[block][ordinary]
        if not job.unit:
            total += int(np.count_nonzero(keys_of(samples) != keys_of(decoded)))
            continue
        if samples.dtype.kind == "f":
            error = samples.astype("float64") / job.unit - decoded.astype("float64") / job.unit
        else:
            distance = np.maximum(samples, decoded) - np.minimum(samples, decoded)
            error = distance.view(f"u{distance.itemsize}").astype("float64") / job.unit
        squares = np.ceil(np.fmin(error * error * 2.0**FRACTION_BITS, 2.0**62)).astype("int64")
        total += (int((squares >> 31).sum()) << 31) + int((squares & (1 << 31) - 1).sum())
    return total
