"""Finding the bytes of a file that none of its structures accounts for."""

import io
from collections.abc import Iterable
from typing import BinaryIO, NamedTuple

from .contents import is_padding

_BLOCK = 1 << 20
_ALIGNMENT = 4  # writers align to as many bytes, and some skip over whatever their buffer held


class Span(NamedTuple):
    """A range of a file's bytes."""

    start: int
    stop: int


def between(file: BinaryIO, spans: Iterable[Span]) -> list[Span]:
    """The parts of the file that lie in none of the spans, and hold more than padding."""
    size = file.seek(0, io.SEEK_END)
    gaps, position = [], 0
    for start, stop in [*sorted(span for span in spans if span.start < min(span.stop, size)), (size, size)]:
        gap = Span(position, start)
        if start - position >= _ALIGNMENT and not _is_blank(file, gap):
            gaps.append(gap)
        position = max(position, stop)
    return gaps


def described(gaps: Iterable[Span], structure: str) -> list[str]:
    """The entry of `ImageContents.dropped` for the gaps, if there are any."""
    size = sum(stop - start for start, stop in gaps)
    return [f"{size:,} bytes that no {structure} accounts for"] if size else []


def _is_blank(file: BinaryIO, span: Span) -> bool:
    file.seek(span.start)
    return all(is_padding(file.read(min(_BLOCK, span.stop - at))) for at in range(*span, _BLOCK))
