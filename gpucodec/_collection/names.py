"""The names of files in a collection: relative, with forward slashes."""

import hashlib
import os
import re
import sys

from .._files import kinds

SUFFIX = ".gpc"
SCRATCH_PREFIX = ".gpucodec-partial-"
_NAME_BYTES = 255
_IMAGE_SUFFIXES = frozenset(suffix for suffixes in kinds.SUFFIXES.values() for suffix in suffixes)
_HIDDEN = re.compile(r"(?:^|/)(?:__MACOSX/|\.[^/]*/|\._)")
_UTF8 = sys.getfilesystemencoding() == "utf-8"
_UNSAFE = re.compile(r"(?:^|/)\.{0,2}(?:/|\Z)|\0" + (r"|[\\:]|[. ](?:/|\Z)" if os.name == "nt" else ""))


def is_gpc(name: str) -> bool:
    return name[-len(SUFFIX) :].lower() == SUFFIX and len(base(name)) > len(SUFFIX)


def is_image(name: str) -> bool:
    """Whether a name has the suffix of a readable image. Among copies, it is a source kept as it was."""
    start, dot, extension = base(name).rpartition(".")
    return bool(start) and dot + extension.lower() in _IMAGE_SUFFIXES and not start.startswith("._")


def is_hidden(name: str) -> bool:
    """Whether a name is one of macOS's `._*` files, or lies in `__MACOSX` or in a hidden folder."""
    return bool(_HIDDEN.search(name))


def stem(name: str) -> str:
    """The name without `.gpc`."""
    return name[: -len(SUFFIX)] if is_gpc(name) else name


def forms(name: str) -> tuple[str, ...]:
    """The names under which a collection may hold the same source: as a .gpc file, and as it was."""
    return (stem(name) + SUFFIX, stem(name)) if is_image(stem(name)) else (name,)


def base(name: str) -> str:
    """The last part of a name."""
    return name.rpartition("/")[2]


def as_unicode(name: str) -> str:
    """A file name's bytes read as UTF-8, whatever the locale, so that shards are the same everywhere."""
    return name if _UTF8 else os.fsencode(name).decode(errors="surrogateescape")


def as_local(text: str) -> str:
    """The reverse of `as_unicode`."""
    return text if _UTF8 else os.fsdecode(text.encode(errors="surrogateescape"))


def is_safe(name: str) -> bool:
    """Whether a name stays inside the folder that it is put under."""
    return not _UNSAFE.search(name)


def extended(name: str, suffix: str = SUFFIX) -> str:
    """`name + suffix`, shortened around a hash where file systems would refuse it."""
    last = os.fsencode(base(name))
    if len(last) + len(suffix) <= _NAME_BYTES:
        return name + suffix
    tag = f"~{hashlib.sha256(last).hexdigest()[:16]}{suffix}"
    return name.removesuffix(base(name)) + last[: _NAME_BYTES - len(tag)].decode(errors="ignore") + tag
