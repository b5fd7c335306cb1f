"""Making one batch, on the CPU or on a GPU."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Any, NamedTuple

import torch

from .dataset import PIECE, Dataset, Sample
from .reading import Draw
from .settings import Budget

Batch = tuple[torch.Tensor, torch.Tensor]


class BatchMaker(NamedTuple):
    """Gives None for a batch whose samples were all skipped, unless it is `never_empty`."""

    dataset: Dataset
    budget: Budget
    workers: ThreadPoolExecutor
    threads: int
    never_empty: bool

    def on_cpu(self, draws: Sequence[Draw]) -> Batch | None:
        """Each sample is read, decoded and transformed by one of the workers."""

        def load(some: Sequence[Draw]) -> list[Sample]:
            size = min(PIECE, -(-len(some) // self.threads))
            pieces = [some[start : start + size] for start in range(0, len(some), size)]
            loaded = self.workers.map(lambda piece: self.dataset._load(piece, self.budget), pieces)
            return list(chain.from_iterable(loaded))

        return self._batch(draws, load)

    def on_gpu(self, draws: Sequence[Draw], stream: torch.cuda.Stream) -> Batch | None:
        """The workers only read. The batch is decoded in one call, on a stream beside the training loop's."""
        dataset = self.dataset
        # CuPy's pool knows nothing of PyTorch's work, so its arrays are held until that has copied them.
        held: list[Any] = []

        def load(some: Sequence[Draw]) -> list[Sample]:
            found = list(self.workers.map(lambda draw: dataset._fetch(draw, self.budget), some))
            return dataset._decode(
                some, found, held, device=stream.device, stream=stream, threads=self.threads
            )

        with torch.cuda.device(stream.device), torch.cuda.stream(stream):
            try:
                return self._batch(draws, load)
            finally:
                stream.synchronize()

    def _batch(self, draws: Sequence[Draw], load: Callable[[Sequence[Draw]], list[Sample]]) -> Batch | None:
        samples = load(draws)
        if not samples and self.never_empty:
            samples = self.dataset._stand_in(draws[0], load)
        return self.dataset._collate(samples) if samples else None


def hand_over(batch: Batch, device: torch.device) -> Batch:
    """Keeps PyTorch from reusing a batch's memory while the calling thread's stream still reads it."""
    for tensor in batch:
        tensor.record_stream(torch.cuda.current_stream(device))
    return batch
