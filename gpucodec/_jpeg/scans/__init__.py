"""The Huffman-coded data of one scan: read into coefficients, and written again byte for byte.

The extension does the work. Without it, the modules of this package do the same, slowly.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..._extension import extension
from ..errors import DamagedJpeg
from ..frame import Blocks
from ..layout import Scan
from . import reader, writer


class ReadScan(NamedTuple):
    """What reading a scan gives beside its coefficients."""

    size: int
    """The bytes of the data that the scan takes."""
    notes: bytes
    """Whatever its writer chose that `write_scan` would not have."""
    derivable: list[bytes]
    """By slot, the tables that `write_scan` would derive."""


class WrittenScan(NamedTuple):
    """A scan's data, and its tables by slot, with the derived ones filled in."""

    data: bytes
    tables: list[bytes]


def read_scan(scan: Scan, tables: Sequence[bytes], blocks: Sequence[Blocks], data: memoryview) -> ReadScan:
    """Adds the scan's bits to the frame's coefficients, which start as zeros. Raises DamagedJpeg."""
    if not extension:
        return ReadScan(*reader.ScanReader(scan, tables, blocks, bytes(data)).read())
    return ReadScan(*_call(extension.read_jpeg_scan, scan, tables, blocks, data))


def write_scan(scan: Scan, tables: Sequence[bytes], blocks: Sequence[Blocks], notes: bytes) -> WrittenScan:
    """Notes and coefficients that no scan gave lead to DamagedJpeg or to meaningless bytes."""
    if not extension:
        return WrittenScan(*writer.ScanWriter(scan, tables, blocks, notes).write())
    return WrittenScan(*_call(extension.write_jpeg_scan, scan, tables, blocks, notes))


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except extension.Damaged as error:
        raise DamagedJpeg(str(error)) from None
