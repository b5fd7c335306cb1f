"""The module of kernels that makes a JPEG page's pixels. kernels/host/jpeg_page/device.cpp launches them."""

import numpy as np

from ..._container.file import GpcFile
from ..._container.header import Header
from ..._container.writing import sealed_file
from ..._format.geometry import Rect
from ..._jpeg.frame import Component, Frame
from ..._pages.jpeg import JpegPage, encode_blocks
from ..._pages.jpeg.decoding import PixelJob, decode_pixels
from ..._pages.jpeg.pixels import BASES
from ..base import Backend
from .modules import KernelModule

_FACTORS = (2, 2), (1, 1), (2, 1), (1, 2)
"""These need every kind of smooth upsampling."""
_READS = Rect(3, 45, 5, 77), Rect(0, 23, 0, 39), Rect(1, 12, 2, 20), Rect(0, 6, 0, 10)
"""A rectangle for each value of `reduce`."""


def _difference(device: Backend, host: Backend) -> str | None:
    steps = tuple(1 + position % 7 for position in range(64))
    frame = Frame(45, 77, "ycck", tuple(Component(*factors, steps) for factors in _FACTORS))
    page, blocks = JpegPage.for_frame(frame, 1), []
    for c, shape in enumerate(frame.block_shapes):
        row, column, position = np.indices((*shape, 64))
        rough = (row * 104729 + column * 7919 + position * 31 + c) ** 2 % 65521
        blocks.append(((rough % 201 - 100) // (1 + position)).astype(np.int16))
    payload = encode_blocks([(page, blocks)], "raw", 1)
    file = GpcFile.in_memory(sealed_file(Header((page,), "raw", True, 0, 0), payload, b""))

    def decoded(backend: Backend) -> list[bytes]:
        jobs = [
            PixelJob(file, page, 0, reduce, Rect(y0, y1, x0, x1), np.zeros((4, y1 - y0, x1 - x0), np.uint8))
            for reduce, (y0, y1, x0, x1) in enumerate(_READS)
        ]
        if error := next(filter(None, decode_pixels(jobs, backend, 1)), None):
            raise error
        return [job.out.tobytes() for job in jobs]

    return None if decoded(device) == decoded(host) else "a JPEG decodes to other samples than on the CPU"


_ROWS = ", ".join(f"{{{', '.join(map(str, row))}}}" for side in sorted(BASES) for row in BASES[side])
JPEG = KernelModule("jpeg", "jpeg.cu", _difference, parameters=f"#define JPEG_BASES {_ROWS}\n")
