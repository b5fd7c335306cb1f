"""Synthetic masks, depth maps and screenshots, in integer arithmetic so that they are the same everywhere."""

import numpy as np
from PIL import Image

from .cases import photo


def hashed(shape, seed=0):
    """Numbers below 65,521 that look random."""
    places = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    return ((places * 7919 + seed * 104729) % 1000003) ** 2 % 65521


def labels(height, width, classes=7, seed=0, shift=0):
    """Overlapping discs of uint8 classes. `shift` moves every second one, as from one slice to the next."""
    y, x = np.indices((height, width))
    mask = np.zeros((height, width), np.uint8)
    for disc, (row, column, size) in enumerate(hashed((2 * classes, 3), seed + 1).tolist()):
        radius = 1 + size % (1 + max(height, width) // 4)
        inside = (y - row % height) ** 2 + (x - column % width - shift * (disc % 2)) ** 2 < radius**2
        mask[inside] = disc % classes
    return mask


def painted(indices, dtype="uint8", channels=0, seed=0):
    """Gives each index any bits at all, which for floats include NaNs. 0 channels means no such axis."""
    dtype = np.dtype(dtype)
    table = hashed((int(indices.max(initial=0)) + 1, max(channels, 1) * dtype.itemsize), seed + 2)
    table = (table % (2 if dtype.kind == "b" else 256)).astype(np.uint8).view(dtype.newbyteorder("<"))
    return (table if channels else table[:, 0])[indices]


def depth(height, width, seed=0):
    """Slopes in coarse steps, with flicker and holes, as a depth camera gives them."""
    y, x = np.indices((height, width))
    objects = labels(height, width, 4, seed).astype(int)
    steps = 40 + (y + x // 2 + hashed(y.shape, seed) % 2) // 9 + 30 * objects
    return (steps**2 // 5 * (objects != 2)).astype(np.uint16)


def text(height, width, seed=0, shades=40):
    """A few glyphs of 8x6 pixels, again and again, as indices of their shades."""
    glyphs = hashed((6, 8, 6), seed) % shades * (hashed((6, 8, 6), seed + 1) % 3 > 0)
    letters = hashed((height // 8 + 1, width // 6 + 1), seed + 2) % 6
    return glyphs[letters].swapaxes(1, 2).reshape(8 * len(letters), -1)[:height, :width]


def screenshot(height, width, channels=3, seed=0):
    """Panels, text, and a photograph in one corner that brings more colours than a table takes."""
    screen = painted(labels(height, width, 3, seed), channels=channels)
    screen[: height // 3] = painted(text(height // 3, width, seed), channels=channels)
    screen[-20:, -24:] = photo(20, 24, channels, seed=seed)
    return screen


def palette_image(indices, colours=256):
    """A Pillow image of mode P. Its 256 entries repeat after so many colours."""
    image = Image.fromarray(indices)
    image.putpalette((np.arange(256)[:, None] % colours * [37, 101, 5] % 256).astype(np.uint8).tobytes())
    return image


def values_of(array, channels=0):
    """The distinct pixels, as bytes, of an array with its channels last."""
    pixels = np.ascontiguousarray(array).reshape(-1, max(channels, 1))
    return set(np.unique(pixels.view(f"V{pixels[0].nbytes}")).tolist())


def assert_same_bits(found, expected):
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    assert found.tobytes() == expected.tobytes()
