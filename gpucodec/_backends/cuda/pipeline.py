"""Runs the extension's DeviceJobs a group at a time, so that the host has one group and the device another.

All that is done for each file is in kernels/host/device/. This file moves a group's bytes and launches it.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _cancel
from ..._errors import BackendError
from ..._format.transforms import BY_CODE
from .driver import WorkStream, brief, wait_for
from .modules import all_modules

_GROUPS = 3
"""A batch is cut into this many, unless that makes them too small or too large."""
_LEAST_GROUP_BYTES = 1 << 27
"""Below this, a group's launches would cost more than the overlap saves."""
_LEAST_JOBS_FOR_A_THREAD = 2
_MOST_GROUP_BYTES = 1 << 29
_MOST_SHARE_OF_MEMORY = 16
"""Up to three groups are on the device at once."""
_BYTES_FOR_A_SAMPLE = 10
"""About what the coefficients of all levels and the maps take on the device."""
_WORD = 8


class _Running(NamedTuple):
    """A group that has work queued on the device."""

    jobs: range
    work: WorkStream
    steps: Iterator[None]
    event: Any
    """The CUDA event that follows that work, or None before the first step."""


def _groups(costs: NDArray[np.int64], memory: int, threads: int) -> Iterator[range]:
    """Runs of jobs, from the bytes that each needs on the device."""
    ends = np.cumsum(costs)
    most = min(_MOST_GROUP_BYTES, memory // _MOST_SHARE_OF_MEMORY)
    enough = max(_LEAST_GROUP_BYTES, -(-int(costs.sum()) // _GROUPS))
    start = 0
    while start < len(costs):
        before = ends[start] - costs[start]
        wanted = max(ends.searchsorted(before + enough) + 1, start + _LEAST_JOBS_FOR_A_THREAD * threads)
        stop = max(start + 1, int(min(wanted, ends.searchsorted(before + most, side="right"))))
        yield range(start, stop)
        start = stop


def _steps(work: WorkStream, jobs: Any, group: range, upload: int, threads: int) -> Iterator[None]:
    """Does one group. It yields wherever it needs the device to have finished, and is resumed after that."""
    tables = work.pinned(upload)
    prepared = jobs.prepare(group.start, group.stop, tables, threads)
    table_bytes, _, result_bytes, map_bytes = sizes = prepared.close()
    if table_bytes > upload:
        tables = work.pinned(table_bytes)
    table_address, _, result_address, map_address = addresses = [work.allocate(size) for size in sizes]
    launches = prepared.write(tables, addresses)
    work.send(tables[:table_bytes], table_address)
    if map_bytes:
        work.clear(result_address, _WORD)
    for name, transform, kernel, blocks, records, starts, count in launches:
        module = all_modules()[name or BY_CODE[transform].name]
        work.launch(module, kernel, blocks, np.uint64(records), np.uint64(starts), np.int32(count))
    results = work.download(result_address, result_bytes)
    yield
    maps = results[:0]
    if map_bytes:
        maps = work.download(map_address, min(map_bytes, _WORD * int(results[:_WORD].view(np.uint64)[0])))
        yield
    prepared.finish(results, maps, threads)


def _too_large(stream: WorkStream, size: int, error: MemoryError) -> BackendError:
    return BackendError(
        f"one image needs about {size / 1e6:,.0f} MB on {stream.gpu}, which is more than is free "
        f"({brief(error)}). Free some memory, or use backend='native'."
    )


def run(stream: WorkStream, jobs: Any, threads: int) -> None:
    """Does the jobs, and any that they defer, on that CUDA stream. The device is done when this returns."""
    _run_groups(stream, jobs, threads)
    while jobs.take_deferred():
        _run_groups(stream, jobs, threads)


def _run_groups(stream: WorkStream, jobs: Any, threads: int) -> None:
    """Each round starts a group, and takes the running ones a step further, the oldest last.

    So the device has its next work before the host turns to the oldest group's coding. A group that runs out
    of memory starts again as two, and a single job gets a second try with the device to itself.
    """
    samples, uploads = np.frombuffer(jobs.sizes(), np.int64).reshape(-1, 2).T
    costs = _BYTES_FOR_A_SAMPLE * samples + uploads
    waiting = deque(_groups(costs, stream.gpu.memory, threads))
    running: list[_Running] = []
    one_at_a_time = False
    try:
        while waiting or running:
            _cancel.check()
            alone = one_at_a_time
            if waiting and not (alone and running):
                group, work = waiting.popleft(), stream.with_own_memory()
                steps = _steps(work, jobs, group, int(uploads[group.start : group.stop].sum()), threads)
                running.insert(0, _Running(group, work, steps, None))
            for each in tuple(running):
                group, work, steps, event = each
                if event is not None:
                    wait_for(event)
                try:
                    next(steps)
                    running[running.index(each)] = each._replace(event=work.mark())
                    continue
                except StopIteration:
                    work.free()
                except MemoryError as error:
                    work.release()
                    if len(group) > 1:
                        waiting.extendleft((group[len(group) // 2 :], group[: len(group) // 2]))
                    elif not alone or len(running) > 1:
                        waiting.appendleft(group)
                        one_at_a_time = True
                    else:
                        raise _too_large(stream, int(costs[group.start]), error) from None
                running.remove(each)
    finally:
        for each in running:
            each.work.release()
