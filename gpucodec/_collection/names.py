"""The names of files in a collection: relative, with forward slashes."""

import hashlib
import os
import re
import sys

SUFFIX = ".gpc"
SCRATCH_PREFIX = ".gpucodec-partial-"
_NAME_BYTES = 255
_UTF8 = sys.getfilesystemencoding() == "utf-8"
_UNSAFE = re.compile(r"(?:^|/)\.{0,2}(?:/|\Z)|\0" + (r"|[\\:]|[. ](?:/|\Z)" if os.name == "nt" else ""))


def is_gpc(name: str) -> bool:
    return name[-len(SUFFIX) :].lower() == SUFFIX and len(base(name)) > len(SUFFIX)


def stem(name: str) -> str:
    return name[: -len(SUFFIX)] if is_gpc(name) else name


def base(name: str) -> str:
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
