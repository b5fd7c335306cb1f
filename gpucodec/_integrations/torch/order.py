"""Which samples a rank takes in an epoch, in what order, and where their crops lie."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import ArgumentError


class Draws(NamedTuple):
    """Uses of a dataset's samples, one to a row."""

    indices: NDArray[Any]
    places: NDArray[Any]
    """Pairs in [0, 1). Each places a random crop, and seeds all else that is random about its sample."""

    def take(self, rows: NDArray[Any]) -> "Draws":
        return Draws(self.indices[rows], self.places[rows])


class Order(NamedTuple):
    """A loader's options for going through a dataset."""

    batch_size: int
    shuffle: bool
    sampler: Any
    """It gives this rank's indices, so they are not shared out again."""
    seed: int
    drop_last: bool
    rank: int
    world_size: int
    even: bool

    def share(self, count: int) -> int:
        """How many of a dataset's `count` samples this rank takes."""
        if self.sampler is not None:
            share = len(self.sampler)
        elif not self.even:
            share = len(range(self.rank, count, self.world_size))
        else:
            share = count // self.world_size if self.drop_last else -(-count // self.world_size)
        return share - share % self.batch_size if self.drop_last else share

    def batches(self, count: int, epoch: int) -> Iterator[Draws]:
        """This rank's draws. Without a sampler, a sample's crop does not depend on the rank that takes it."""
        if self.sampler is not None:
            return self._sampled(iter(self.sampler), count, epoch)
        generator = np.random.default_rng([self.seed, epoch])
        places = generator.random((count, 2))
        indices = generator.permutation(count) if self.shuffle else np.arange(count)
        own = indices[(self.rank + self.world_size * np.arange(self.share(count))) % max(count, 1)]
        parts = (own[start : start + self.batch_size] for start in range(0, len(own), self.batch_size))
        return (Draws(part, places[part]) for part in parts)

    def _sampled(self, indices: Iterator[Any], count: int, epoch: int) -> Iterator[Draws]:
        """Takes a batch's indices at a time, since a sampler may have no end."""
        generator = np.random.default_rng([self.seed, epoch, self.rank])
        least = self.batch_size if self.drop_last else 1
        while len(part := checked_indices("the sampler", islice(indices, self.batch_size), count)) >= least:
            yield Draws(part, generator.random((len(part), 2)))


def checked_indices(source: str, indices: Iterable[Any], count: int) -> NDArray[Any]:
    """A sampler's or a Subset's indices among `count` samples, as an array."""
    listed = indices.tolist() if hasattr(indices, "tolist") else list(indices)
    try:
        array = np.array(listed, None if listed else np.int64)
    except ValueError:
        array = None
    if array is None or array.ndim != 1 or array.dtype.kind not in "iu":
        raise ArgumentError(f"{source} must give one integer for each sample, but begins with {listed[0]!r}")
    if len(outside := array[(array < -count) | (array >= count)]):
        raise ArgumentError(f"{source} gives the index {outside[0]}, but there are {count:,} samples")
    return array.astype(np.int64) % max(count, 1)
