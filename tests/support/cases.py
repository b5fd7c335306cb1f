"""The awkward arrays that every back end must handle, and a synthetic photograph."""

import numpy as np

REVERSIBLE = ("cdf53", "dd137", "iupilw1", "iupilw3", "iupilw5", "iupilw7")
LOSSY = ("cdf97", "dct8", "dct16")
TRANSFORMS = REVERSIBLE + LOSSY
DTYPES = ("bool", "uint8", "int8", "uint16", "int16")

SHAPES = (
    *((1,), (2,), (301,), (1, 1), (1, 67), (67, 1), (2, 2), (3, 5), (8, 8), (17, 16), (31, 37), (64, 65)),
    *((131, 67), (1, 1, 3), (5, 1, 3), (33, 47, 3), (3, 41, 29), (19, 23, 4), (20, 21, 2), (2, 3, 18, 17)),
    *((5, 9, 22), (2, 3, 9, 10, 3)),
)


def limits(dtype):
    return (0, 1) if dtype == "bool" else (int(np.iinfo(dtype).min), int(np.iinfo(dtype).max))


def noise(shape, dtype="uint8", seed=0):
    low, high = limits(dtype)
    return np.random.default_rng(seed).integers(low, high + 1, shape).astype(dtype)


def checkerboard(shape, dtype="uint8", cell=1):
    """Of the extreme values. Along a channel axis it alternates too, which gives the largest chroma."""
    low, high = limits(dtype)
    index = np.indices(shape)
    index[:2] //= cell
    return np.where(index.sum(axis=0) % 2, high, low).astype(dtype)


def photo(height, width, channels=3, dtype="uint8", seed=0):
    """Smooth shading, edges and a little grain, in integer arithmetic so that it is the same everywhere."""
    y, x = np.indices((height, width), np.int64)
    planes = []
    for c in range(channels or 1):
        shading = abs((3 * x + 2 * y + 40 * c + 17 * seed) % 700 - 350) * 100
        discs = ((x % 97 - 48) ** 2 + (y % 83 - 41) ** 2 < 900) * (20000 - 5000 * (c % 4))
        hashed = (x * 7919 + y * 104729 + seed + c // 3) ** 2 % 65521
        planes.append(shading + discs + hashed % 2000 + 4000)
    low, high = limits(dtype)
    image = np.stack(planes, axis=-1) * (high - low + 1) // 65536 + low
    return (image if channels else image[..., 0]).astype(dtype)


def target_for(transform):
    """Options that make `transform` legal and keep every plane."""
    return {"transform": transform, "size": None if transform in REVERSIBLE else 1 << 40}
