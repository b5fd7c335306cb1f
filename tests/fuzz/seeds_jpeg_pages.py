"""Small whole files of JPEG pages, for the fuzzer of files to start from."""

from dataclasses import replace

from support.jpeg_pages import KINDS, blocks_for, file_of, frame_of, random_file

import gpucodec
from gpucodec._pages.jpeg import JpegPage


def seeds():
    for number, kind in enumerate(KINDS):
        data = random_file(kind, 5 + 3 * number, 41 - 3 * number, ("raw", "context")[number % 2])
        yield data if len(data) < 4000 else gpucodec.truncate(data, size=4000)
        yield gpucodec.transcode(gpucodec.truncate(data, size=len(data) * 3 // 4), entropy="context")
    # Several tiles, and several jobs across, in few bytes. A table of ones takes one byte of the header.
    for kind, height, width in (("4:2:0", 17, 1200), ("4:4:4", 17, 1200), ("gray", 2100, 25)):
        frame = frame_of(kind, height, width)
        frame = replace(frame, components=tuple(replace(c, steps=(1,) * 64) for c in frame.components))
        page = replace(JpegPage.for_frame(frame, 1), tile_log2=6)
        yield gpucodec.truncate(file_of([(page, blocks_for(frame))]), size=1500)
