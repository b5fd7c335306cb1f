"""Takes a JPEG file apart into coefficients and metadata, and puts it together again."""

import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple, TypeVar

from .._errors import ChecksumError, FormatError
from .._files.contents import SOURCE, Admit
from . import huffman, metadata, remainder
from .coefficients import ReadPicture, read_picture, tables_of
from .errors import DamagedJpeg, NotRepackable
from .frame import Blocks, Frame
from .layout import Layout, Table, layout_of
from .markers import Picture, Segment, Span, consecutive_pictures, find_pictures
from .remainder import Copy
from .scans import write_scan

_SHORTEST_COPY = 8
"""A shorter piece of metadata costs less to repeat than to refer to."""

_Part = TypeVar("_Part")


class View(NamedTuple):
    """One picture of a JPEG file, as a page stores it."""

    frame: Frame
    orientation: int
    blocks: Sequence[Blocks]


def split(data: bytes, admit: Admit) -> tuple[list[View], dict[str, bytes]]:
    """The file's pictures, and its metadata with the remainder. Raises NotRepackable."""
    pictures = find_pictures(data)
    samples = sum(picture.samples for picture in pictures)
    admit(samples, 2 * samples)
    read = [_read(picture) for picture in pictures]
    pictures = [each.picture for each in read]

    edits: dict[Span, bytes | Copy] = dict(_copies(pictures))
    for each in read:
        edits.update(_omissions(each))
    notes = [scan.notes for each in read for scan in each.scans]
    packed = remainder.pack(zlib.crc32(data), notes, _edited(data, edits), read[0].layout.frame)
    views = [View(each.layout.frame, metadata.orientation_of(each.picture), each.blocks) for each in read]
    return views, {**metadata.metadata_of(pictures), SOURCE: b"jpeg", remainder.NAME: packed}


def join(views: Sequence[View], entries: Mapping[str, bytes]) -> bytes:
    """The file that `split` took apart. Raises FormatError if the parts give any other bytes."""
    crc, notes, skeleton = remainder.unpack(entries, views[0].frame)
    edits: dict[Span, bytes] = {}
    try:
        layouts = [layout_of(picture) for picture in islice(consecutive_pictures(skeleton), len(views))]
        fits = [layout.frame.block_shapes for layout in layouts] == [
            view.frame.block_shapes for view in views
        ]
        if not fits or len(notes) != sum(len(layout.scans) for layout in layouts):
            raise DamagedJpeg("its pictures are not those of the pages")
        unused_notes = iter(notes)
        for layout, view in zip(layouts, views, strict=True):
            edits.update(_insertions(layout, view.blocks, unused_notes))
    except NotRepackable as error:
        raise FormatError(f"the file's {remainder.NAME!r} metadata is damaged: {error.args[0]}") from None
    data = b"".join(_edited(skeleton, edits))
    if (found := zlib.crc32(data)) != crc:
        raise ChecksumError(
            f"the restored JPEG has the CRC {found:08x}, and the original had {crc:08x}. "
            "The file's coefficients or metadata were changed after it was written."
        )
    return data


def _read(picture: Picture) -> ReadPicture:
    try:
        layout = layout_of(picture)
        if picture.bits != 8:
            raise NotRepackable("more than 8 bits in a sample")
        read = read_picture(picture, layout)
    except DamagedJpeg:
        if picture.has_end_marker:
            raise
        raise picture.cut_short() from None
    if layout.smoothed:
        raise NotRepackable("unfinished progressive scans")
    return read


def _copies(pictures: Sequence[Picture]) -> Iterator[tuple[Span, Copy]]:
    """The parts of the file that its other metadata holds too."""
    for name, spans in metadata.pieces(pictures).items():
        offset = 0
        for span in spans:
            size = span.stop - span.start
            if size >= _SHORTEST_COPY:
                yield span, Copy(name, offset, size)
            offset += size + len(metadata.separator(name))


def _omissions(read: ReadPicture) -> Iterator[tuple[Span, bytes]]:
    """The edits that take out a picture's scan data, and the codes of the tables that can be derived."""
    derivable: dict[Table, bool] = {}
    for scan, result in zip(read.layout.scans, read.scans, strict=True):
        yield Span(scan.start, scan.start + result.size), b""
        for slot, table in scan.tables.items():
            derivable.setdefault(table, table.codes == result.derivable[slot])
    yield from _table_edits({table: huffman.DERIVED for table in derivable if derivable[table]})


def _insertions(
    layout: Layout, blocks: Sequence[Blocks], notes: Iterator[bytes]
) -> Iterator[tuple[Span, bytes]]:
    """The edits that undo `_omissions`."""
    derived: dict[Table, bytes] = {}
    for scan in layout.scans:
        written = write_scan(scan, tables_of(scan, derived), blocks, next(notes))
        yield Span(scan.start, scan.start), written.data
        derived |= {t: written.tables[slot] for slot, t in scan.tables.items() if t.codes == huffman.DERIVED}
    yield from _table_edits(derived)


def _table_edits(tables: Mapping[Table, bytes]) -> Iterator[tuple[Span, bytes]]:
    """The edits that give these tables other codes, and their segments the lengths that follow from it."""
    growth: Counter[Segment] = Counter()
    for table, codes in tables.items():
        if table.segment:
            yield Span(table.start, table.start + len(table.codes)), codes
            growth[table.segment] += len(codes) - len(table.codes)
    for (_, start, stop), more in growth.items():
        yield Span(start - 2, start), ((stop - start + 2 + more) & 0xFFFF).to_bytes(2)


def _edited(data: bytes, edits: Mapping[Span, _Part]) -> Iterable[bytes | _Part]:
    """The parts of the data, with each span replaced. The spans do not overlap."""
    position = 0
    for span in sorted(edits):
        yield data[position : span.start]
        yield edits[span]
        position = span.stop
    yield data[position:]
