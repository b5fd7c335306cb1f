"""Payloads to maps on the host's threads, and maps to samples on the device."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future

from ..._coders.base import Coder
from ..._errors import Error
from ..base import DecodeJob
from . import pipeline, staging
from .batch import Batch, Item
from .driver import Gpu, WorkStream
from .tables import layout_for


def decode(gpu: Gpu, coder: Coder, jobs: Sequence[DecodeJob], threads: int) -> list[Error | None]:
    items = [
        [Item(layout_for(part.window, inverse=True), out) for part, out in zip(parts, outputs, strict=True)]
        for _, parts, outputs in jobs
    ]
    outcomes: list[Error | None] = [None] * len(jobs)
    futures: list[Future[list[Item]] | None] = []

    def read(n: int) -> list[Item]:
        file, parts, _ = jobs[n]
        try:
            layers = coder.decode_maps(file, parts, share)
        except Error as error:
            outcomes[n] = error
            return []
        return [
            item._replace(held=item.layout.held(maps, part.window.pictures), words=maps.words)
            for item, part, maps in zip(items[n], parts, layers, strict=True)
        ]

    def work(lane: WorkStream, group: range) -> Iterator[None]:
        ahead = min(len(jobs), group.stop + max(len(group), threads))
        futures.extend(submit(read, n) for n in range(len(futures), ahead))
        ready = [item for future in futures[group.start : group.stop] if future for item in future.result()]
        if not ready:
            return
        batch = Batch(lane, ready, inverse=True)
        batch.on_chunks("from_maps")
        batch.transform()
        outputs = batch.fetch_outputs()
        futures[group.start : group.stop] = [None] * len(group)  # their maps are no longer needed
        yield
        staging.copy_all(outputs, threads)

    # A layer's maps are seldom larger than its samples.
    costs = [sum(item.coefficient_bytes + 2 * item.samples.nbytes for item in own) for own in items]
    with pipeline.coders(len(jobs), threads) as (submit, share):
        pipeline.run(gpu, costs, work, threads)
    return outcomes
