"""A lossy codec of the 2015 paper: level shift, transform, quantiser and a list coder, with no header."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.images import psnr
from bench.papers.partitioning import CODERS
from bench.papers.transforms import LOSSY


@dataclass(frozen=True)
class Literal:
    transform: str
    coder: str
    quantise: Callable[[np.ndarray], np.ndarray] = np.trunc
    """The paper says that it rounds to the nearest. But its decoder's 1.5 * 2^n is the centre of the interval
    only after truncation, and only truncation gives its figures at 2 bpp."""
    tree_levels: int | None = None
    """The depth that the coder assumes, if not the transform's."""
    level_shift: int = 128

    def encode(self, image: np.ndarray, bpp: float) -> Any:
        transform = LOSSY[self.transform]
        pyramid = self.quantise(transform.forward(image - float(self.level_shift))).astype(np.int64)
        return CODERS[self.coder].encode(pyramid, self.tree_levels or transform.levels, int(bpp * image.size))

    def decode(self, code: Any, max_bits: int | None = None) -> np.ndarray:
        image = LOSSY[self.transform].inverse(CODERS[self.coder].decode(code, max_bits)) + self.level_shift
        return np.clip(np.rint(image), 0, 255).astype(np.uint8)

    def psnrs(self, image: np.ndarray, rates: Collection[float]) -> dict[float, float]:
        """From one code, cut at each rate."""
        code = self.encode(image, max(rates))
        return {bpp: psnr(image, self.decode(code, int(bpp * image.size))) for bpp in rates}
