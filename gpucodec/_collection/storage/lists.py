"""Lists of paths, however a shell or an editor saved them."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator

from ..._errors import ArgumentError
from .. import names
from .local import LocalPlace
from .locations import place_of
from .place import Place, Stat, UnreachableError
from .walk import Item, Walker

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [*(f"cp{n}" for n in (1252, 850, 437, 1250, 852, 1251, 866, 932, 936, 949, 950)), "mac-roman"]
_PADDING = " \t\xa0\ufeff\u200b\u202a\u202c\x1a"  # Windows' properties dialog copies U+202A with a path


def parse(data: bytes) -> list[str]:
    """The lines of a list. Bytes that are not Unicode stay as surrogates, for `listed` to work out."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and len(data) % 2 == 0:
        # With no mark, UTF-16 shows in the zero bytes of its ASCII: the separators of `find -print0`
        # never stand at every other place.
        match = re.search(rb"(?:[ -~\r\n]\0){4}", data)
        encoding = match and ("utf-16-be" if match.start() % 2 else "utf-16-le")
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError as error:
        raise ArgumentError(f"the list of files is not valid {encoding}: {error.reason}") from None
    lines = text.split("\0") if "\0" in text else re.split(r"\r\n|\r|\n", text)
    return [line for line in lines if line.strip(_PADDING + "\r\n")]


def listed(walker: Walker, paths: Iterable[str]) -> Iterator[Item]:
    """The files that the paths name, each once. A path is under the root, or relative to it."""
    seen: set[str] = set()
    for path in paths:
        known = _as_it_stands(walker.root, path)
        found = path if known else _resolve(walker.root, path)
        if isinstance(found, Item):
            yield found
        elif not walker.excludes(walker.root / found):
            for _, item in walker.below(found, known):
                if item.name not in seen:
                    seen.add(item.name)
                    yield item


def _as_it_stands(root: Place, path: str) -> Stat | None:
    """The file that a plain relative path names. On a remote store this is the only request for it."""
    try:
        found = (
            (root / path).stat(folders=False)
            if names.as_local(path) == path and names.is_safe(path)
            else None
        )
        return found if found and found.size else None  # an empty object may mark a folder
    except UnreachableError:
        raise
    except (OSError, ValueError):
        return None


def _resolve(root: Place, path: str) -> str | Item:
    """The name as it stands wins. Only then is it read as Windows or a spreadsheet may have written it."""
    outside = False
    for spellings in _spellings(path):
        found = {name for spelling in spellings for name in _names(root, names.as_local(spelling))}
        outside |= None in found
        if len(matches := sorted(name for name in found if name is not None)) == 1:
            return matches[0]
        if matches:
            return Item(path, None, f"it could mean {matches[0]} or {matches[1]}: save the list as UTF-8")
    return Item(path, None, f"it is listed, but {'lies outside' if outside else 'is not found in'} {root}")


def _spellings(path: str) -> Iterator[set[str]]:
    """Sets of ways to read a line, the likeliest first."""
    yield {path}
    readings = {path}
    if re.search("[\udc80-\udcff]", path):
        readings |= {path.encode(errors="surrogateescape").decode(page, "replace") for page in _CODE_PAGES}
    readings = {re.sub(r"""^(["'])(.*)\1$""", r"\2", reading.strip(_PADDING)) for reading in readings}
    yield readings
    readings = {reading.replace("\\", "/") for reading in readings}
    yield readings
    yield {unicodedata.normalize(form, reading) for reading in readings for form in ("NFC", "NFD")}


def _names(root: Place, path: str) -> list[str | None]:
    """The name under the root of a path that exists: None if it is outside."""
    try:
        plain = re.sub(r"^(?:\./+)+|/+$", "", path) if path != "/" else path
        if names.is_safe(plain) and (root / plain).stat():
            return [plain]
        place = place_of(path)
        if not place.stat():
            return [""] if plain == "." else []
    except UnreachableError:
        raise
    except (OSError, ValueError):
        return []
    if isinstance(place, LocalPlace) == isinstance(root, LocalPlace) and place.path.startswith(
        f"{root.path}/"
    ):
        return [place.path[len(root.path) + 1 :]]
    folder = root.name_of(place.parent)
    return [root.name_of(place) if folder is None else f"{folder}/{place.name}".lstrip("/")]
