"""The format of shards and their indexes, as docs/shards.md gives it."""

import re
import tarfile
import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from ..._errors import ChecksumError, FormatError, UnsupportedError
from .. import names
from ..storage import Place, Span, UnreachableError

LATEST_VERSION = 2
"""An index has version 2 only if its shard holds sources that were kept as they were."""
INDEX_MAGIC = b"gpucodec-index "
END = bytes(2 * tarfile.BLOCKSIZE)
NUMBERED = re.compile(r"shard-(\d{6,})\.(tar|idx)")

_OWNER = "gpucodec"
_INDEX_HEAD = re.compile(rb"gpucodec-index ([12]) (\d{1,18}) ([0-9a-f]{8})")
_INDEX_LINE = re.compile(r"([0-9]{1,18}) ([0-9]{1,18}) (.+)")
# The escape itself, controls, the backslash, bytes that are not UTF-8, and a leading "__", by which
# webdataset knows members to pass over.
_ESCAPED = re.compile(r"[%\\\x00-\x1f\x7f\udc80-\udcff]|^_(?=_)")


class Member(NamedTuple):
    """A file in a shard."""

    name: str
    """As in a folder. It may not be safe."""
    offset: int
    size: int


class Shard(NamedTuple):
    """A tar file and what it holds."""

    place: Place
    size: int
    members: list[Member]
    ours: bool = True
    """Whether gpucodec wrote it."""
    indexed: bool = True
    """Whether the members were read from its index, and not from its headers."""
    cut: bool = False

    def may_hold(self, name: str) -> bool:
        """Another program's tar file of images is no shard, so only ours may hold images."""
        return names.is_gpc(name) or (self.ours and names.is_image(name))

    def span(self, member: Member) -> Span:
        return Span(self.place, member.size, member.offset)


def numbered(folder: Place, number: int) -> Place:
    return folder / f"shard-{number:06}.tar"


def index_of(shard: Place) -> Place:
    return shard.parent / f"{shard.name.removesuffix('.tar')}.idx"


def in_order(shard_names: Iterable[str]) -> list[str]:
    return sorted(shard_names, key=lambda name: (len(name), name))


def member_name(name: str) -> str:
    """webdataset's keys end at the first dot of the last part, so only the one of the suffix is left."""
    start, dot, extension = names.as_unicode(name).rpartition(".")
    folder, slash, last = _ESCAPED.sub(lambda match: f"%{ord(match[0]) & 0xFF:02X}", start).rpartition("/")
    return folder + slash + last.replace(".", "%2E") + dot + extension


def _item_name(member: str) -> str:
    return names.as_local(unquote(member, errors="surrogateescape"))


def member_header(name: str, size: int) -> bytes:
    header = tarfile.TarInfo(member_name(name))
    header.size, header.uname, header.gname = size, _OWNER, _OWNER
    return header.tobuf(tarfile.PAX_FORMAT, "utf-8")


def padding(size: int) -> bytes:
    return bytes(-size % tarfile.BLOCKSIZE)


def index_line(member: Member) -> bytes:
    return f"{member.offset} {member.size} {member_name(member.name)}\n".encode()


def version_for(name: str) -> int:
    """The first version of the index that may list this name."""
    return 2 if names.is_image(name) else 1


def index_head(version: int, shard_size: int, crc: int) -> bytes:
    return b"%s%d %d %08x\n" % (INDEX_MAGIC, version, shard_size, crc)


def pack_index(members: Sequence[Member], shard_size: int) -> bytes:
    lines = b"".join(map(index_line, members))
    version = max((version_for(member.name) for member in members), default=1)
    return index_head(version, shard_size, zlib.crc32(lines)) + lines


def parse_index(data: bytes) -> tuple[int, list[Member]]:
    """The size of the shard that an index is for, and its members. Raises only FormatErrors."""
    head, _, lines = data.partition(b"\n")
    if not head.startswith(INDEX_MAGIC):
        raise FormatError(f"not a shard index: it starts with {data[:15]!r}, not {INDEX_MAGIC!r}")
    version = head.split(b" ")[1][:9]
    if version.isdigit() and not 1 <= int(version) <= LATEST_VERSION:
        raise UnsupportedError(
            f"the shard index has version {int(version)}, and this release reads up to version "
            f"{LATEST_VERSION}. Upgrade gpucodec."
        )
    if not (match := _INDEX_HEAD.fullmatch(head)):
        raise FormatError(f"the shard index has an invalid first line: {head[:60]!r}")
    shard_size, stored, computed = int(match[2]), int(match[3], 16), zlib.crc32(lines)
    if stored != computed:
        raise ChecksumError(f"the shard index is damaged: its stored CRC is {stored:08x}, not {computed:08x}")
    try:
        *entries, rest = lines.decode().split("\n")
    except UnicodeDecodeError:
        raise FormatError("the shard index is not UTF-8") from None
    members, end = [], 0
    for number, entry in enumerate([*entries, rest] if rest else entries, 2):
        if not (fields := _INDEX_LINE.fullmatch(entry)):
            raise FormatError(f"line {number} of the shard index is not an offset, a size and a name")
        member = Member(_item_name(fields[3]), int(fields[1]), int(fields[2]))
        if member.offset < end or member.offset + member.size > shard_size:
            raise FormatError(f"line {number} of the shard index overlaps another, or leaves the shard")
        allowed = names.is_gpc(member.name) or (match[1] == b"2" and names.is_image(member.name))
        if not names.is_safe(member.name) or not allowed:
            raise FormatError(f"line {number} of the shard index has the unsafe name {fields[3]!r}")
        members.append(member)
        end = member.offset + member.size
    return shard_size, members


def scan(place: Place, size: int, first_only: bool = False) -> Shard:
    """Read a shard's own headers, which say all that its index does."""
    members, ours, end = [], True, 0
    with place.open() as file:
        try:
            with tarfile.open(fileobj=file, mode="r:", encoding="utf-8") as tar:
                while (header := tar.next()) and header.offset_data + header.size <= size:
                    if header.size < 0 or tar.offset <= end:
                        raise tarfile.ReadError("a member has a negative size")
                    end, ours = tar.offset, ours and header.uname == _OWNER
                    if not header.isdir():
                        name = _item_name(header.name).removeprefix("./")
                        members.append(Member(name, header.offset_data, header.size if header.isreg() else 0))
                        if first_only:
                            return Shard(place, size, members, ours, indexed=False)
            inside_member = header is not None
        except (tarfile.TarError, ValueError, OverflowError, MemoryError, RecursionError):
            inside_member = False
        file.seek(end)
        rest = file.read(16 * len(END))
    whole = rest.startswith(END) and not rest.strip(b"\0")
    # A header is at most a few blocks long, so anything longer that cannot be read is damage.
    if not whole and not inside_member and not (members and len(rest) < 3 * len(END)):
        raise FormatError(f"it is not a tar file, or is damaged at byte {end:,}")
    return Shard(place, size, members, ours, indexed=False, cut=not whole)


def read(place: Place, size: int) -> Shard:
    """From the index, in one read. An index that is missing, damaged or another shard's is passed over."""
    try:
        shard_size, members = parse_index(index_of(place).read())
    except UnsupportedError:
        raise
    except (FileNotFoundError, PermissionError, FormatError):
        return scan(place, size)
    return Shard(place, size, members) if shard_size == size else scan(place, size)


def is_index(place: Place) -> bool:
    try:
        return place.read(0, len(INDEX_MAGIC)) == INDEX_MAGIC
    except UnreachableError:
        raise
    except OSError:
        return False


def is_shard(place: Place, size: int) -> bool:
    """Whether a tar file is of compressed copies, and not just one of a collection's other files."""
    if is_index(index_of(place)):
        return True
    try:
        shard = scan(place, size, first_only=True)
    except UnreachableError:
        raise
    except (FormatError, OSError):
        shard = Shard(place, size, [])
    return shard.may_hold(shard.members[0].name) if shard.members else bool(NUMBERED.fullmatch(place.name))
