"""Which samples a rank takes in an epoch, in what order, and where their crops lie."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Order(NamedTuple):
    batch_size: int
    shuffle: bool
    seed: int
    drop_last: bool
    rank: int
    world_size: int
    even: bool

    def share(self, count: int) -> int:
        """How many of a dataset's `count` samples this rank takes."""
        if not self.even:
            share = len(range(self.rank, count, self.world_size))
        else:
            share = count // self.world_size if self.drop_last else -(-count // self.world_size)
        return share - share % self.batch_size if self.drop_last else share

    def epoch(self, count: int, number: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """This rank's indices, and each one's place for a crop. All ranks draw the same numbers."""
        generator = np.random.default_rng([self.seed, number])
        places = generator.random((count, 2))
        indices = generator.permutation(count) if self.shuffle else np.arange(count)
        own = indices[(self.rank + self.world_size * np.arange(self.share(count))) % count]
        return own, places[own]
