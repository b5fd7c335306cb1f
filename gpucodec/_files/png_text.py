"""The EXIF and XMP that a PNG may keep in its text chunks, as ImageMagick, GIMP and Adobe's programs do."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from .contents import ImageError, inflate

_EXIF_PROFILES = ("Raw profile type exif", "Raw profile type APP1")
_XMP, _XMP_PROFILE = "XML:com.adobe.xmp", "Raw profile type xmp"
_KEYS = ("exif", *_EXIF_PROFILES, _XMP, _XMP_PROFILE)
_MAX_TEXT = 1 << 26


def texts(chunks: Iterable[tuple[bytes, bytes]]) -> dict[str, bytes]:
    """The texts that may hold EXIF or XMP, by their keys, which are those of Pillow's `Image.info`."""
    found: dict[str, bytes] = {}
    for name, body in chunks:
        if name not in (b"tEXt", b"zTXt", b"iTXt"):
            continue
        key, _, text = body.partition(b"\0")
        if key.decode("latin-1") in _KEYS:
            deflated = name == b"zTXt" or (name == b"iTXt" and text[:1] == b"\1")
            text = {b"tEXt": text, b"zTXt": text[1:], b"iTXt": text[2:].split(b"\0", 2)[-1]}[name]
            with suppress(ImageError):  # viewers pass over it too, and the chunk itself is kept
                found[key.decode()] = inflate(text, _MAX_TEXT) if deflated else text
    return found


def exif(texts: Mapping[Any, Any]) -> bytes:
    return as_bytes(texts.get("exif")) or _profile(texts, *_EXIF_PROFILES)


def xmp(texts: Mapping[Any, Any]) -> bytes:
    return as_bytes(texts.get(_XMP)) or _profile(texts, _XMP_PROFILE)


def as_bytes(value: str | bytes | None) -> bytes:
    return value.encode() if isinstance(value, str) else value or b""


def _profile(texts: Mapping[Any, Any], *keys: str) -> bytes:
    """ImageMagick's form is the profile's name, its length, and then its bytes in lines of hexadecimal."""
    for key in keys:
        with suppress(KeyError, ValueError):
            return bytes.fromhex(b"".join(as_bytes(texts[key]).split()[2:]).decode())
    return b""
