"""First inputs for palette.cpp: the payload of each golden palette page, and its pixels."""

import struct

import numpy as np
from support.golden_palette import FOLDER

import gpucodec
from gpucodec._container.file import GpcFile
from gpucodec._format.page import DTYPES

ENCODE, PLANAR, INDICES = 1, 2, 4


def choices(page, options, reduce=0, zoom=0):
    pictures, channels, height, width = page.size
    fields = options, DTYPES.index(page.dtype), channels - 1, pictures - 1, reduce, 0, 0, 0, zoom, 128
    return struct.pack("<2H10B", height - 1, width - 1, *fields)


def seeds():
    for number, path in enumerate(sorted(FOLDER.glob("*.gpc"))):
        file = GpcFile.in_memory(data := path.read_bytes())
        page, *others = file.header.pages
        if others or not page.samples or max(page.size) > 1 << 16:
            continue
        payload = bytes(file.checked_payload(""))[:4000]
        yield choices(page, number % 2 * PLANAR) + payload
        yield choices(page, INDICES, reduce=number % 3) + payload
        pixels = gpucodec.decode(data, channel_axis=None if page.channel_axis is None else -1)
        yield choices(page, ENCODE, zoom=number % 3 // 2) + np.ascontiguousarray(pixels).tobytes()[:4000]
