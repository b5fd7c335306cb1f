"""Printing. All that comes from a file or its name passes through here, and is only ever text."""

import sys
import unicodedata
from typing import TextIO

# Controls, bytes that are not UTF-8, line separators, and the marks that reverse the direction of text.
_HIDDEN = ("Cc", "Cs", "Zl", "Zp")
_BIDIRECTIONAL = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def printable(text: str) -> str:
    return text if text.isprintable() else "".join(map(_visible, text))


def _visible(character: str) -> str:
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) - 0xDC00:02x}"
    if unicodedata.category(character) in _HIDDEN or unicodedata.bidirectional(character) in _BIDIRECTIONAL:
        return ascii(character)[1:-1]
    return character


def encodable(line: str, stream: TextIO) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return printable(line).encode(encoding, "backslashreplace").decode(encoding)


def say(line: str = "") -> None:
    print(encodable(line, sys.stdout))


def complain(line: str) -> None:
    print(encodable(line, sys.stderr), file=sys.stderr)


def size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:,.0f} {unit}" if unit == "bytes" or count >= 99.95 else f"{count:.3g} {unit}"


def files(count: int) -> str:
    return f"{count:,} file{'s' * (count != 1)}"
