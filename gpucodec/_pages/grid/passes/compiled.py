"""What the C++ and the CUDA passes share: jobs go in as records, and results come back as 64-bit words."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._backends.base import Array
from ..keys import key_dtype
from . import records
from .base import (
    PROBE_SAMPLES,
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

_SCANNED_RANGES = 3 + RIM
_PROBE_START = 2 * _SCANNED_RANGES + 1
_WORDS = {"scan": _PROBE_START + PROBE_SAMPLES, "tally": 2, "split": 3, "find_edges": 2, "squared_errors": 2}
"""How many words each job of a pass gives. kernels/cuda/grid_jobs.cuh says what they are."""
_SIGN = 1 << 63


def pyramid_levels(height: int, width: int) -> Iterator[int]:
    """The samples in a plane, and in each of its halvings down to a single one."""
    yield height * width
    while height * width > 1:
        height, width = -(-height // 2), -(-width // 2)
        yield height * width


class CompiledPasses(Passes):
    """The passes over any means of running records."""

    @abstractmethod
    def _start(self, name: str, jobs: Any, words: int) -> NDArray[np.uint64]:
        """Starts a pass on a ctypes array of records. Its results, [job, word], are there after `_wait`."""

    def _wait(self) -> None:
        pass

    def _begin(self, name: str, jobs: list[Any]) -> NDArray[np.uint64]:
        if not jobs:
            return np.empty((0, 0), np.uint64)
        return self._start(name, (type(jobs[0]) * len(jobs))(*jobs), _WORDS.get(name, 0))

    def _results(self, name: str, jobs: list[Any]) -> NDArray[np.uint64]:
        results = self._begin(name, jobs)
        if jobs:
            self._wait()
        return results

    def scan(self, jobs: Sequence[ScanJob]) -> list[Scan]:
        table = [
            records.Scan(
                records.view(samples), records.ordinary(ordinary, samples.dtype), records.view(probe)
            )
            for samples, ordinary, probe in jobs
        ]
        return [_scan_of(job, words) for job, words in zip(jobs, self._results("scan", table), strict=True)]

    def tally(self, jobs: Sequence[TallyJob]) -> list[Tally]:
        table = [
            records.Tally(records.view(samples), records.ordinary(ordinary, samples.dtype), unit)
            for samples, ordinary, unit in jobs
        ]
        return [Tally(*words) for words in self._results("tally", table).tolist()]

    def split(self, jobs: Sequence[SplitJob]) -> list[SplitCounts]:
        splits, edges, holes, pyramids = [], {}, [], []
        for n, (samples, ordinary, grid, layers, edge_layer, base_range) in enumerate(jobs):
            source = records.view(samples), records.ordinary(ordinary, samples.dtype)
            splits.append(records.Split(*source, records.grid(grid), records.layers(layers)))
            if layers.mask is None:
                continue
            edges[n] = records.Edge(
                records.view(layers.mask), len(grid.specials) + 1, records.address(edge_layer)
            )
            if layers.base is not None:
                pyramids.append(self._pyramid(samples.shape))
                addresses = records.address(layers.mask), records.address(pyramids[-1])
                holes.append(records.Hole(records.view(layers.base), *addresses, *base_range))
        magnitudes, counts = self._begin("split", splits), self._begin("find_edges", list(edges.values()))
        self._begin("fill_holes", holes)
        self._wait()
        counted = dict(zip(edges, counts.tolist(), strict=True))
        results = []
        for n, words in enumerate(magnitudes.tolist()):
            masked, edge_count = counted.get(n, (0, 0))
            results.append(SplitCounts(masked, edge_count, [word.bit_length() for word in words]))
        return results

    def _pyramid(self, shape: tuple[int, ...]) -> Array:
        pictures, channels, height, width = shape
        _, *halvings = pyramid_levels(height, width)
        return self.empty((pictures * channels * sum(halvings),), "int32")

    def sum_edges(self, jobs: Sequence[EdgeJob]) -> None:
        self._begin("sum_edges", [records.Edge(records.view(mask), kinds) for mask, kinds in jobs])

    def reduce_boxes(self, jobs: Sequence[BoxJob]) -> None:
        table = [records.Box(records.view(out), records.view(source), *how) for out, source, *how in jobs]
        self._begin("reduce_boxes", table)

    def join(self, jobs: Sequence[JoinJob]) -> None:
        table = [
            records.Join(records.view(out), records.grid(grid), records.layers(layers), corrected)
            for out, grid, layers, corrected in jobs
        ]
        self._begin("join", table)

    def squared_errors(self, jobs: Sequence[ErrorJob]) -> list[int]:
        table = [
            records.Error(
                records.view(samples), records.view(decoded), records.ordinary(keys, samples.dtype), unit
            )
            for samples, decoded, keys, unit in jobs
        ]
        return [(high << 31) + low for high, low in self._results("squared_errors", table).tolist()]


def _scan_of(job: ScanJob, words: NDArray[np.uint64]) -> Scan:
    bias = records.key_bias(job.samples.dtype)
    bits, *ends = words[:_PROBE_START].tolist()
    ranges = [
        (_SIGN - 1 - down + bias, up - _SIGN + bias) for down, up in zip(ends[::2], ends[1::2], strict=True)
    ]
    nans, infinities, fills, *rings = ({least, most} if least <= most else set() for least, most in ranges)
    probe = words[_PROBE_START : _PROBE_START + job.probe.size] + np.uint64(bias)
    rim = sorted(key for ring in rings for key in ring)
    return Scan(
        sorted(nans), sorted(infinities), sorted(fills), rim, bits, probe.astype(key_dtype(job.samples.dtype))
    )
