"""Synthetic pictures that compress as photographs do, and folders of them."""

import numpy as np

import gpucodec


def scene(height, width, channels=3, seed=0):
    """Waves, an edge and a little noise, as uint8 with the channels last; no such axis for 0 channels."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:height, :width][..., None]
    phase, count = random.uniform(0, 6), max(channels, 1)
    light = 50 * np.sin(x / 17 + phase) * np.cos(y / 11) + 40 * (y > x) + random.normal(0, 2, y.shape)
    tint = 100 + 30 * np.sin((x + 2 * y) / 60 + random.uniform(0, 6, count))
    picture = np.clip(light + tint, 0, 255).astype(np.uint8)
    return picture if channels else picture[..., 0]


def write_streams(folder, arrays):
    """Each array, Page or ready stream as a file of that name."""
    for name, value in arrays.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(value if isinstance(value, bytes) else gpucodec.encode(value))
    return folder
