"""Reads all the scans of a picture."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import huffman
from .errors import DamagedJpeg
from .frame import Blocks
from .layout import Layout, Scan, Table
from .markers import Picture
from .scans import ReadScan, read_scan


class ReadPicture(NamedTuple):
    """A picture whose scans have been read."""

    picture: Picture
    """If it has no end marker, it now ends with its last scan."""
    layout: Layout
    blocks: list[Blocks]
    scans: list[ReadScan]


def tables_of(scan: Scan, replaced: Mapping[Table, bytes]) -> list[bytes]:
    """The scan's tables by slot, with no bytes for those that it does not use."""
    tables = map(scan.tables.get, range(huffman.SLOTS))
    return [replaced.get(table, table.codes) if table else b"" for table in tables]


def read_picture(picture: Picture, layout: Layout) -> ReadPicture:
    """Raises DamagedJpeg unless the file holds every block that its scans promise."""
    data, shapes = picture.data, layout.frame.block_shapes
    # A block takes at least one bit, so a short file cannot make us allocate much.
    if sum(rows * columns for rows, columns in shapes) > 8 * (picture.end - picture.start):
        raise DamagedJpeg("it is too short for the size in its frame header")
    blocks = [np.zeros((*shape, 64), np.int16) for shape in shapes]
    view = memoryview(data)
    scans = [
        read_scan(scan, tables_of(scan, {}), blocks, view[scan.start : scan.limit]) for scan in layout.scans
    ]
    if not picture.has_end_marker:
        end = layout.scans[-1].start + scans[-1].size
        # The zeros that fill up an unfinished download are valid codes, and the last scan would end in them.
        if not layout.complete or (data[end - 1 : end + 1] == b"\0\0" and data[end - 2] != 0xFF):
            raise picture.cut_short()
        picture = replace(picture, end=end, segments=tuple(s for s in picture.segments if s.stop < end))
    return ReadPicture(picture, layout, blocks, scans)
