"""The suites of `python -m bench`. Each module has `run(setup)`: it prints tables and returns targets."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench import images
from bench.timing import Timer


@dataclass(frozen=True)
class Setup:
    image_folder: Path
    plot_folder: Path
    backend: str
    timer: Timer

    def images(self, name: str, kinds: str = "iu") -> list[np.ndarray]:
        """The images of one set whose dtypes are of these kinds."""
        return [
            image for image in images.load(self.image_folder / name).values() if image.dtype.kind in kinds
        ]
