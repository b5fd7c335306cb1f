"""Files of JPEG pages, made straight from frames and coefficients."""

import numpy as np

from gpucodec._container.header import Header
from gpucodec._container.writing import sealed_file
from gpucodec._extension import extension
from gpucodec._jpeg.frame import Component, Frame
from gpucodec._pages.jpeg import JpegPage, encode_blocks

FULL = (1, 1)
KINDS = {
    "gray": ("gray", [FULL]),
    "4:4:4": ("ycbcr", [FULL] * 3),
    "4:2:0": ("ycbcr", [(2, 2), FULL, FULL]),
    "4:2:2": ("ycbcr", [(1, 2), FULL, FULL]),
    "4:4:0": ("ycbcr", [(2, 1), FULL, FULL]),
    "4:1:1": ("ycbcr", [(1, 4), FULL, FULL]),
    "thirds": ("ycbcr", [(1, 3), (3, 1), FULL]),
    "quarters": ("ycbcr", [(4, 1), (2, 2), (1, 1)]),
    "coarse luma": ("ycbcr", [FULL, (2, 2), (1, 2)]),
    "rgb": ("rgb", [(1, 2), FULL, (1, 2)]),
    "cmyk": ("cmyk", [FULL] * 4),
    "ycck": ("ycck", [(2, 2), FULL, FULL, (2, 2)]),
}
"""A colour space and each component's vertical and horizontal sampling factors."""


def frame_of(kind, height, width, seed=0):
    space, factors = KINDS[kind]
    steps = np.random.default_rng(seed).integers(1, 9, (len(factors), 64)).tolist()
    components = (Component(*pair, tuple(own)) for pair, own in zip(factors, steps, strict=True))
    return Frame(height, width, space, tuple(components))


def blocks_for(frame, seed=0):
    """Random coefficients. Some stretches of blocks have no fine bands, as in a smooth part of a picture."""
    rng, (v, u) = np.random.default_rng(seed), np.indices((8, 8)).reshape(2, 64)
    arrays = []
    for rows, columns in frame.block_shapes:
        values = rng.laplace(0, 30 / (1 + v + u) ** 1.5, (rows, columns, 64)).clip(-100, 100)
        smooth = np.add.outer(np.arange(rows), np.arange(columns) // 9) % 3 == 1
        arrays.append(np.where(smooth[..., None] & ((v | u) > 3), 0, np.rint(values)).astype(np.int16))
    return arrays


def file_of(pages, entropy="raw", backend="native", threads=1):
    """From pairs of a page and its coefficients."""
    header = Header(tuple(page for page, _ in pages), entropy, True, 0, 0)
    return sealed_file(header, encode_blocks(pages, entropy, threads, backend), b"")


def random_file(kind, height, width, entropy="raw", seed=0):
    frame = frame_of(kind, height, width, seed)
    return file_of([(JpegPage.for_frame(frame, 1), blocks_for(frame, seed))], entropy)


def on_each_instruction_set(function):
    """The function's result for each, by name."""
    best, results = extension.instruction_set(), {}
    try:
        for name in extension.instruction_sets():
            extension.use_instruction_set(name)
            results[name] = function()
    finally:
        extension.use_instruction_set(best)
    return results
