"""Checks of a header's fields."""

from collections.abc import Mapping
from typing import TypeVar

from .._errors import FormatError, UnsupportedError

_T = TypeVar("_T")


def known(what: str, table: Mapping[int, _T], code: int) -> _T:
    if code not in table:
        raise UnsupportedError(f"the stream uses {what} {code}, which is unknown here. Upgrade gpucodec.")
    return table[code]


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise FormatError(f"the stream's header is invalid: {problem}")
