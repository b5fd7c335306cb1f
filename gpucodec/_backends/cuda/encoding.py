"""Samples to maps on the device, and maps to payloads on the host's threads."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from itertools import islice, pairwise

import numpy as np

from ..._coders.base import Coder, Payload, PlanesMissingError, Precoded
from ..._format.geometry import MAX_PLANES, Plan
from ..._format.maps import Maps
from ..base import Array, EncodeJob
from . import budget, pipeline
from .batch import Batch, Item
from .driver import Gpu, WorkStream
from .tables import HELD, STREAM_PLANES, layout_for

_WORD = 8
_GROUPS_WITH_THE_HOST = 2
"""Once every thread has work, the device gets no further ahead than this, which bounds the pinned memory."""


def _transformed(job: EncodeJob) -> list[tuple[Plan, Array]]:
    """The layers that need the device."""
    return [layer for layer in job.layers if not isinstance(layer, Precoded)]


def _items(job: EncodeJob) -> list[Item]:
    return [Item(layout_for(plan.whole, inverse=False), samples) for plan, samples in _transformed(job)]


def _map_bytes(item: Item) -> int:
    """Room for every plane that a coefficient can have, whatever the samples turn out to hold."""
    return len(item.samples) * item.layout.blocks * (1 + MAX_PLANES) * _WORD


def _to_maps(
    lane: WorkStream, jobs: Sequence[EncodeJob], items: Sequence[Item], every_plane: bool
) -> Generator[None, None, list[Maps]]:
    """The maps of the jobs' layers, in order. They share one array of words."""
    if not items:
        return []
    batch = Batch(lane, items, inverse=False)
    words, used = lane.allocate(sum(map(_map_bytes, items))), lane.zeros(_WORD)
    batch.transform()

    floors = np.zeros(len(items), np.int32)
    if not every_plane and any(job.byte_budget is not None for job in jobs):
        size = len(items) * STREAM_PLANES * _WORD
        address = lane.zeros(size)
        batch.on_chunks("price_planes", address)
        costs = lane.download(address, size).view(np.uint64).reshape(len(items), -1)
        yield
        first = 0
        for job in jobs:
            layers, (_, entropy, byte_budget) = _transformed(job), job
            own = slice(first, first := first + len(layers))
            if byte_budget is not None:
                ranks = [plan.layer.rank for plan, _ in layers]
                floors[own] = budget.floors(costs[own], ranks, entropy, byte_budget)

    batch.on_chunks("to_maps", *lane.upload([floors]), used, words)
    total = lane.download(used, _WORD).view(np.uint64)
    held = lane.download(batch.held, batch.first_chunks[-1] * HELD.itemsize).view(HELD)
    yield
    packed = lane.download(words, int(total[0]) * _WORD).view(np.uint64)
    top, low, refined, offset = (held[name].copy() for name in ("top", "low", "refined", "offset"))
    yield
    return [
        Maps(top[a:b], low[a:b], refined[a:b], offset[a:b], packed) for a, b in pairwise(batch.first_chunks)
    ]


def encode(
    gpu: Gpu, coder: Coder, jobs: Sequence[EncodeJob], threads: int, every_plane: bool = False
) -> list[Payload]:
    items = [_items(job) for job in jobs]
    futures: dict[int, Future[Payload | None]] = {}
    with_the_host: deque[list[Future[Payload | None]]] = deque()

    def code(job: EncodeJob, maps: list[Maps]) -> Payload | None:
        own = iter(maps)
        layers = [layer if isinstance(layer, Precoded) else (layer[0], next(own)) for layer in job.layers]
        try:
            return coder.encode_maps(layers, job.entropy, job.byte_budget, share)
        except PlanesMissingError:
            if every_plane:
                raise
            return None

    def work(lane: WorkStream, group: range) -> Iterator[None]:
        while len(with_the_host) > _GROUPS_WITH_THE_HOST and sum(map(len, with_the_host)) > 2 * threads:
            wait(with_the_host.popleft())
        layers = [item for n in group for item in items[n]]
        maps = iter((yield from _to_maps(lane, [jobs[n] for n in group], layers, every_plane)))
        for n in group:
            futures[n] = submit(code, jobs[n], list(islice(maps, len(items[n]))))
        with_the_host.append([futures[n] for n in group])

    costs = [sum(i.coefficient_bytes + _map_bytes(i) + i.samples.nbytes for i in own) for own in items]
    with pipeline.coders(len(jobs), threads) as (submit, share):
        pipeline.run(gpu, costs, work, threads)
        payloads = [futures[n].result() for n in range(len(jobs))]
    short = [job for job, payload in zip(jobs, payloads, strict=True) if payload is None]
    again = iter(encode(gpu, coder, short, threads, every_plane=True) if short else ())
    return [next(again) if payload is None else payload for payload in payloads]
