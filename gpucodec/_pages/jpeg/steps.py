"""A component's quantiser steps in the header. The tables that most encoders use take one byte."""

from functools import cache
from typing import TypeAlias

from ..._format import varint
from ..._format.fields import require

Steps: TypeAlias = tuple[int, ...]

_LISTED, _AS_BEFORE = 0, 255
_QUALITIES = 100
_LUMA = (
    16, 11, 10, 16, 24, 40, 51, 61,
    12, 12, 14, 19, 26, 58, 60, 55,
    14, 13, 16, 24, 40, 57, 69, 56,
    14, 17, 22, 29, 51, 87, 80, 62,
    18, 22, 37, 56, 68, 109, 103, 77,
    24, 35, 55, 64, 81, 104, 113, 92,
    49, 64, 78, 87, 103, 121, 120, 101,
    72, 92, 95, 98, 112, 100, 103, 99,
)  # fmt: skip
"""This table and the next are the examples of ITU-T T.81, annex K."""
_CHROMA = (
    17, 18, 24, 47, 99, 99, 99, 99,
    18, 21, 26, 66, 99, 99, 99, 99,
    24, 26, 56, 99, 99, 99, 99, 99,
    47, 66, 99, 99, 99, 99, 99, 99,
    *[99] * 32,
)  # fmt: skip


@cache
def _standard(code: int) -> Steps:
    """An example table, scaled to a quality as libjpeg scales it."""
    chroma, quality = divmod(code - 1, _QUALITIES)
    percent = 5000 // (quality + 1) if quality < 49 else 198 - 2 * quality
    return tuple(min(max((step * percent + 50) // 100, 1), 255) for step in (_CHROMA if chroma else _LUMA))


@cache
def _codes() -> dict[Steps, int]:
    return {_standard(code): code for code in range(2 * _QUALITIES, 0, -1)}


def pack_steps(steps: Steps, before: Steps | None) -> bytes:
    """`before` is the table of the component before this one."""
    code = _AS_BEFORE if steps == before else _codes().get(steps, _LISTED)
    return bytes([code]) + (b"".join(map(varint.pack, steps)) if code == _LISTED else b"")


def read_steps(reader: varint.FieldReader, before: Steps | None) -> Steps:
    code = reader.byte()
    if code == _AS_BEFORE and before is not None:
        return before
    require(code <= 2 * _QUALITIES, f"quantiser table {code}")
    if code != _LISTED:
        return _standard(code)
    steps = tuple([reader.varint() for _ in range(64)])
    require(max(steps) < 1 << 16, f"a quantiser step of {max(steps):,}")
    return steps
