"""Keeps the device and the host's threads busy at once, within the device's memory."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeAlias

from ... import _cancel
from ..._errors import BackendError
from .driver import Gpu, WorkStream, brief

_GROUPS = 4
"""A batch is cut this often, so that the host has the first part while the device has the next."""
_LEAST_GROUP_BYTES = 1 << 24
"""Below this, launches would cost more than the overlap saves."""
_MOST_GROUP_BYTES = 1 << 30
_MOST_SHARE_OF_MEMORY = 8

Work: TypeAlias = Callable[[WorkStream, range], Iterator[None]]
"""Does some jobs on a lane. It yields wherever it would wait for the lane next, and is resumed after that."""
Submit: TypeAlias = Callable[..., Future[Any]]


def _groups(gpu: Gpu, costs: Sequence[int]) -> Iterator[range]:
    """Runs of jobs, from the bytes that each needs on the device."""
    most = min(_MOST_GROUP_BYTES, gpu.memory // _MOST_SHARE_OF_MEMORY)
    enough = max(_LEAST_GROUP_BYTES, sum(costs) / _GROUPS)
    start = size = 0
    for job, cost in enumerate(costs):
        if job > start and (size >= enough or size + cost > most):
            yield range(start, job)
            start, size = job, 0
        size += cost
    if costs:
        yield range(start, len(costs))


def run(gpu: Gpu, costs: Sequence[int], work: Work, threads: int) -> None:
    """Works through the jobs a group at a time, on two lanes by turns.

    A group that runs out of memory starts again as two. A single job gets a second try, on its own.
    """
    waiting = deque(_groups(gpu, costs))
    running: deque[tuple[range, WorkStream, Iterator[None]]] = deque()
    with gpu.work_stream(threads) as first, gpu.work_stream(threads) as second:
        idle, width = [second, first], 2
        while waiting or running:
            _cancel.check()
            if waiting and len(running) < width:
                group, lane = waiting.popleft(), idle.pop()
                steps = work(lane, group)
            else:
                group, lane, steps = running.popleft()
                lane.wait()
            try:
                next(steps)
            except StopIteration:
                pass
            except MemoryError as error:
                if len(group) > 1:
                    waiting.extendleft((group[len(group) // 2 :], group[: len(group) // 2]))
                elif width > 1 or running:
                    waiting.appendleft(group)
                    width = 1
                else:
                    raise BackendError(
                        f"one image needs about {costs[group.start] / 1e6:,.0f} MB on {gpu}, which is more "
                        f"than is free ({brief(error)}). Free some memory, or use backend='native'."
                    ) from None
            else:
                running.append((group, lane, steps))
                continue
            lane.release()
            idle.append(lane)


def _at_once(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


@contextmanager
def coders(jobs: int, threads: int) -> Iterator[tuple[Submit, int]]:
    """Host threads that end with the call, and how many threads each job may use in turn.

    On an error or Ctrl-C, their jobs are given up.
    """
    if jobs <= 1:
        yield _at_once, threads
        return
    workers = min(jobs, threads)
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(workers, "gpucodec", _cancel.watch, (abandoned,))
    try:
        yield pool.submit, threads // workers
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
