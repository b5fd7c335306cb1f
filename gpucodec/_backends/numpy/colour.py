"""Samples to the transform's input and back: level shift, colour transform and saturation."""

import numpy as np

from ..._format.geometry import Layer
from ..base import Array


def forward(samples: Array, layer: Layer) -> Array:
    """From [picture, channel, row, column] to the same in int32, or in float32 for a lossy transform."""
    planes = samples.astype(np.int32, order="C")
    planes -= layer.offset
    if layer.colour:
        red, green, blue = planes[:, 0], planes[:, 1], planes[:, 2]
        orange = red - blue
        if layer.transform.reversible:  # YCoCg-R
            middle = blue + (orange >> 1)
            third = green - middle
            luma = middle + (third >> 1)
        else:  # orthogonal; the quantiser makes it orthonormal
            luma, third = red + green + blue, red + blue - 2 * green
        planes[:, 0], planes[:, 1], planes[:, 2] = luma, orange, third
    return planes if layer.transform.reversible else planes.astype(np.float32)


def inverse(planes: Array, layer: Layer, gain: float, out: Array) -> None:
    """Writes samples into `out`, overwriting `planes`. `gain` undoes that of a low band."""
    if gain != 1 and layer.transform.reversible:
        planes = ((planes.astype(np.int64) * round(gain * 2**30) + 2**29) >> 30).astype(np.int32)
    elif gain != 1:
        planes *= np.float32(gain)
    if layer.colour:
        luma, orange, third = planes[:, 0], planes[:, 1], planes[:, 2]
        if layer.transform.reversible:
            middle = luma - (third >> 1)
            green, blue = third + middle, middle - (orange >> 1)
            red = blue + orange
        else:
            middle = luma + third
            red, green, blue = middle + orange, luma - (third + third), middle - orange
        planes[:, 0], planes[:, 1], planes[:, 2] = red, green, blue
    np.clip(planes, layer.low - layer.offset, layer.high - layer.offset, out=planes)
    if not layer.transform.reversible:
        planes = np.rint(planes).astype(np.int32)
    out[...] = planes + layer.offset
