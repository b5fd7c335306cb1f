"""From coefficients to libjpeg's pixels, in NumPy: the inverse DCT, upsampling and the colour conversion."""

from collections.abc import Sequence

import numpy as np

from ..._backends.base import Array
from ..._format.geometry import Rect
from ..._jpeg.frame import Blocks, Frame
from .geometry import Plane

BASES = {
    8: (
        (8192, 11363, 10703, 9633, 8192, 6437, 4433, 2260),
        (8192, 9633, 4433, -2259, -8192, -11362, -10704, -6436),
        (8192, 6437, -4433, -11362, -8192, 2261, 10704, 9633),
        (8192, 2260, -10703, -6436, 8192, 9633, -4433, -11363),
    ),
    4: ((8192, 10498, 7568, 3687), (8192, 4348, -7568, -8899)),
    2: ((8192, 7423),),
    1: ((8192,),),
}
"""The first half of the matrix that gives n samples. The smaller ones are means of the largest's rows."""


def inverse_dct(blocks: Blocks, steps: Sequence[int]) -> Array:
    """The samples of blocks that are given as [row, column, v, u]."""
    rows, columns, side, _ = blocks.shape
    half = np.array(BASES[side], np.int32)
    basis = np.concatenate([half, half[::-1] * (-1) ** np.arange(side, dtype=np.int32)])[:side]
    values = (blocks * np.array(steps, np.int32).reshape(8, 8)[:side, :side]).astype(np.int16)
    values = np.clip(basis @ values + (1 << 10) >> 11, -32768, 32767)
    samples = np.clip((values @ basis.T + (1 << 17) >> 18) + 128, 0, 255)
    return samples.swapaxes(1, 2).reshape(rows * side, columns * side)


def upsample(samples: Array, plane: Plane, pixels: Rect) -> Array:
    """A component at these pixels, from the samples of `plane.blocks_for(pixels)`."""
    blocks, side = plane.blocks_for(pixels), 8 >> plane.level
    y, x = np.arange(pixels.y0, pixels.y1)[:, None], np.arange(pixels.x0, pixels.x1)

    def at(row_step: Array, column_step: Array) -> Array:
        row = np.clip(y // plane.down + row_step, 0, plane.height - 1)
        column = np.clip(x // plane.across + column_step, 0, plane.width - 1)
        return samples[row - side * blocks.y0, column - side * blocks.x0]

    up_or_down, left_or_right = y % 2 * 2 - 1, x % 2 * 2 - 1
    if not plane.smooth:
        return at(0, 0)
    if plane.across == 1:
        return 3 * at(0, 0) + at(up_or_down, 0) + 1 + y % 2 >> 2
    if plane.down == 1:
        return 3 * at(0, 0) + at(0, left_or_right) + 1 + x % 2 >> 2
    sides = at(up_or_down, 0) + at(0, left_or_right)
    return 9 * at(0, 0) + 3 * sides + at(up_or_down, left_or_right) + 8 - x % 2 >> 4


def make_pixels(frame: Frame, blocks: Sequence[Blocks], reduce: int, pixels: Rect) -> Array:
    """The pixels as [channel, row, column], from what `join_blocks` gives."""
    channels = [
        upsample(inverse_dct(own, frame.components[c].steps), Plane.of(frame, c, reduce), pixels)
        for c, own in enumerate(blocks)
    ]
    if frame.colour_space in ("ycbcr", "ycck"):
        y, cb, cr = channels[0], channels[1] - 128, channels[2] - 128
        changes = 91881 * cr, -22554 * cb - 46802 * cr, 116130 * cb
        channels[:3] = [np.clip(y + (change + 32768 >> 16), 0, 255) for change in changes]
    # A JPEG's inks are stored inverted. YCCK inverts the first three once more.
    samples = np.array(channels, np.uint8)
    samples[0 if frame.colour_space == "cmyk" else 3 :] ^= 255
    return samples
