"""The metadata in a JPEG's segments, under the names that it has in a .gpc file."""

import json
import struct
from collections.abc import Iterator, Sequence
from itertools import pairwise

from .._files import contents as names
from .._files import ifd
from .markers import APP0, APP1, APP2, APP13, APP14, COM, MPF_PREFIX, SOS, Picture, Span

JFIF_PREFIX, ADOBE_PREFIX = b"JFIF\0", b"Adobe"
EXIF_PREFIX, ICC_PREFIX, XMP_PREFIX = b"Exif\0\0", b"ICC_PROFILE\0", b"http://ns.adobe.com/xap/1.0/\0"
JFIF_SIZE = 14
"""The bytes in the body of a JFIF segment that has no thumbnail."""

_KEPT = {APP1: (EXIF_PREFIX, XMP_PREFIX), APP2: (ICC_PREFIX,), COM: (b"",)}
_DESCRIPTIONS = {
    (APP0, b"JF"): "the JFIF thumbnail",
    (APP1, b"http://ns.adobe.com/xmp/extension/"): "extended XMP",
    (APP1, b"FLIR\0"): "thermal data",
    (APP2, MPF_PREFIX): "the multi-picture index",
    (APP13, b"Photoshop"): "IPTC and Photoshop data",
}


def separator(name: str) -> bytes:
    """What stands between the pieces of this metadata."""
    return b"\n" if name == names.COMMENT else b""


def pieces(pictures: Sequence[Picture]) -> dict[str, list[Span]]:
    """Where the file has the pieces of each of the metadata that are copied from it."""
    first, end = pictures[0], pictures[-1].end
    profile = sorted(first.spans(APP2, ICC_PREFIX), key=first.body)  # each starts with its number of two
    return {
        names.ICC: [Span(min(start + 2, stop), stop) for start, stop in profile],
        names.EXIF: _exif_pieces(first),
        names.XMP: first.spans(APP1, XMP_PREFIX)[:1],
        names.COMMENT: first.spans(COM),
        names.TRAILER: [Span(end, len(first.data))] if names.trailer(first.data[end:]) else [],
    }


def metadata_of(pictures: Sequence[Picture]) -> dict[str, bytes]:
    """The first picture's metadata, and what follows the last picture."""
    first = pictures[0]
    metadata = {name: separator(name).join(map(first.body, own)) for name, own in pieces(pictures).items()}
    metadata[names.DPI] = _dpi(first.first_body(APP0, JFIF_PREFIX))
    if first.bits not in (8, 16):
        metadata[names.MAXIMUM] = b"%d" % (2**first.bits - 1)
    return {name: value for name, value in metadata.items() if value}


def orientation_of(picture: Picture) -> int:
    exif = b"".join(map(picture.body, _exif_pieces(picture)))
    return ifd.orientation_of(exif, picture.first_body(APP1, XMP_PREFIX))


def left_out(pictures: Sequence[Picture]) -> Iterator[str]:
    """Names whatever the file holds beyond its pixels and `metadata_of`."""
    for number, picture in enumerate(pictures):
        for segment in picture.segments:
            marker, body = segment.marker, picture.body(segment)
            if marker < APP0 or _only_describes_the_coding(marker, body):
                continue
            if number:
                yield "the metadata of further views"
            elif not body.startswith(_KEPT.get(marker, ())):
                known = (
                    t for (m, start), t in _DESCRIPTIONS.items() if m == marker and body.startswith(start)
                )
                yield next(known, f"APP{marker - APP0} segments")
        if len(picture.spans(APP1, XMP_PREFIX)) > 1:
            yield "further XMP packets"
        gaps = (Span(a.stop, b.start - 4) for a, b in pairwise(picture.segments) if a.marker != SOS)
        if any(names.trailer(picture.body(gap)) for gap in gaps):
            yield "bytes between segments"


def _only_describes_the_coding(marker: int, body: bytes) -> bool:
    if marker == APP0:
        return body.startswith(JFIF_PREFIX) and not body[JFIF_SIZE:].strip(b"\0")
    return marker == APP14 and body.startswith(ADOBE_PREFIX)


def _exif_pieces(picture: Picture) -> list[Span]:
    spans = picture.spans(APP1, EXIF_PREFIX)
    return [Span(s.stop - len(ifd.bare_exif(picture.body(s))), s.stop) for s in spans[:1]] + spans[1:]


def _dpi(jfif: bytes) -> bytes:
    if len(jfif) < 7:
        return b""
    unit, x, y = struct.unpack_from(">BHH", jfif, 2)
    if unit not in (1, 2) or not x or not y:
        return b""
    return json.dumps([x, y] if unit == 1 else [round(x * 2.54, 2), round(y * 2.54, 2)]).encode()
