import sys
from pathlib import Path

import numpy as np
import pytest

# bench is not installed. The checkout goes last, so that its gpucodec/ does not hide the installed package.
sys.path.append(str(Path(__file__).resolve().parents[2]))


@pytest.fixture(scope="session")
def grey():
    """A 128x128 picture with a slope, an edge, a texture and noise."""
    y, x = np.mgrid[:128, :128]
    noise = np.random.default_rng(0).normal(0, 3, y.shape)
    return np.clip(40 + x + 50 * (y > x) + 20 * np.sin(x * y / 150) + noise, 0, 255).astype(np.uint8)
