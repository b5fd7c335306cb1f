"""Filling shards, in the order of the files, so that every run gives the same ones.

Workers spool their outputs as tar members; the packer cuts that sequence into shards. New shards go after
those that are there. Only then are the old copies of what was redone taken out, so at no moment is a file
in no shard, even one whose source is gone.
"""

import pickle
import tempfile
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

from ..._errors import ArgumentError, FormatError, UnsupportedError
from .. import names
from ..outcomes import Observer, Outcome
from ..running.executors import Executor
from ..storage import Place, Span
from ..storage.destination import Destination
from ..storage.walk import Item
from . import format as shards
from .format import Member, Shard

_MAX_UNCOMMITTED = 8


def _spill() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(1 << 18)


@dataclass
class _NewShard:
    """A shard that is being filled. It may have a million members, so their records spill to disk."""

    pieces: list[Span] = field(default_factory=list)
    size: int = 0
    lines: IO[bytes] = field(default_factory=_spill)
    crc: int = 0
    version: int = 1
    outcomes: IO[bytes] = field(default_factory=_spill)
    """They count only once the shard is in place."""

    def add(self, outcome: Outcome, spooled: Span) -> None:
        data = spooled.size - outcome.bytes_out - len(shards.padding(outcome.bytes_out))
        line = shards.index_line(Member(outcome.output, self.size + data, outcome.bytes_out))
        self.lines.write(line)
        self.crc = zlib.crc32(line, self.crc)
        self.version = max(self.version, shards.version_for(outcome.output))
        self.size += spooled.size
        last = self.pieces[-1] if self.pieces else None
        if last and last.place == spooled.place and (last.offset or 0) + last.size == spooled.offset:
            self.pieces[-1] = last._replace(size=last.size + spooled.size)
        else:
            self.pieces.append(spooled)
        pickle.dump(outcome._replace(spooled=None), self.outcomes)

    def index(self) -> Iterator[bytes]:
        yield shards.index_head(self.version, self.size + len(shards.END), self.crc)
        with self.lines as file:
            file.seek(0)
            yield from file

    def held_outcomes(self) -> Iterator[Outcome]:
        with self.outcomes as file:
            end = file.tell()
            file.seek(0)
            while file.tell() < end:
                yield pickle.load(file)


def assemble(destination: Destination, pieces: Sequence[Span | bytes]) -> Place:
    """Write a tar file in the scratch folder. A worker does this."""

    def contents() -> Iterator[bytes]:
        for piece in pieces:
            yield from [piece] if isinstance(piece, bytes) else piece.pieces()
        yield shards.END

    temporary = destination.temporary()
    temporary.write(contents())
    return temporary


class Packer:
    """Puts a job's outputs into the shards of its destination, each of at most `limit` bytes."""

    def __init__(self, destination: Destination, limit: int, executor: Executor, observer: Observer) -> None:
        self._destination = destination
        self._root = destination.root
        self._limit = limit
        self._executor = executor
        self._old = self._existing(observer)
        self._current = {member.name: (shard, member) for shard in self._old for member in shard.members}
        self._places = [shard.place for shard in self._old]
        self._next = 1 + max((_number(place) for place in self._places), default=-1)
        self._open: _NewShard | None = None
        self._closed: deque[tuple[_NewShard, Any]] = deque()

    def with_members(self, item: Item, copy_name: str) -> Item:
        """The item, with what the shards already hold of it."""
        for name in names.forms(copy_name):
            if name in self._current:
                shard, member = self._current[name]
                span = shard.span(member)
                item = (
                    item._replace(packed_copy=span)
                    if names.is_gpc(name)
                    else item._replace(packed_original=span)
                )
                if shard.size > self._limit and len(shard.members) > 1:
                    item = item._replace(in_large_shard=True)
        return item

    def add(self, outcome: Outcome) -> Iterator[Outcome]:
        """Gives the outcomes that now count."""
        if outcome.spooled is None:
            yield outcome
            return
        if self._open and self._open.size + outcome.spooled.size + len(shards.END) > self._limit:
            self._close()
        self._open = self._open or _NewShard()
        self._open.add(outcome, outcome.spooled)
        while self._closed and (self._closed[0][1].done() or len(self._closed) > _MAX_UNCOMMITTED):
            yield from self._commit()

    def finish(self) -> Iterator[Outcome]:
        self._close()
        while self._closed:
            yield from self._commit()
        for shard in self._old:
            self._tidy(shard)
        for number, place in enumerate(self._places):
            if _number(place) != number:
                index = shards.index_of(place).read()
                shards.index_of(place).remove()
                self._install(place, shards.numbered(self._root, number), [index], overwrite=False)

    def abandon(self) -> None:
        for shard in (self._open, *(shard for shard, _ in self._closed)):
            if shard:
                shard.lines.close()
                shard.outcomes.close()

    def _close(self) -> None:
        if self._open:
            self._closed.append(
                (self._open, self._executor.submit(assemble, self._destination, self._open.pieces))
            )
            self._open = None

    def _commit(self) -> Iterator[Outcome]:
        shard, future = self._closed[0]
        place = shards.numbered(self._root, self._next)
        self._install(self._executor.result(future), place, shard.index(), overwrite=False)
        self._closed.popleft()
        self._next += 1
        self._places.append(place)
        following = self._closed[0][0] if self._closed else self._open
        for spool in {piece.place for piece in shard.pieces} - {following and following.pieces[0].place}:
            spool.remove()
        for outcome in shard.held_outcomes():
            for name in names.forms(outcome.output):
                self._current.pop(name, None)  # a source is there as a copy or as it was, never as both
            yield outcome

    def _install(self, tar: Place, place: Place, index: Iterable[bytes], overwrite: bool) -> None:
        """At no moment does an index stand beside a shard that it is not for."""
        if overwrite:
            shards.index_of(place).remove()
        if tar != place:
            tar.move(place, overwrite)
        self._destination.write(shards.index_of(place).name, index, replace=True)

    def _tidy(self, shard: Shard) -> None:
        """Take what a later shard holds out of an old one, and give it an index if it has none."""
        kept = [
            member for member in shard.members if self._current.get(member.name, (None, None))[1] is member
        ]
        if not kept:
            shards.index_of(shard.place).remove()
            shard.place.remove()
            self._places.remove(shard.place)
        elif len(kept) < len(shard.members) or shard.cut:
            pieces: list[Span | bytes] = []
            moved, size = [], 0
            for member in kept:
                header, padding = shards.member_header(member.name, member.size), shards.padding(member.size)
                pieces += [header, shard.span(member), padding]
                moved.append(member._replace(offset=size + len(header)))
                size += len(header) + member.size + len(padding)
            tar = self._executor.result(self._executor.submit(assemble, self._destination, pieces))
            self._install(tar, shard.place, [shards.pack_index(moved, size + len(shards.END))], True)
        elif not shard.indexed:
            index = shards.pack_index(kept, shard.size)
            self._install(shard.place, shard.place, [index], True)

    def _existing(self, observer: Observer) -> list[Shard]:
        """The shards of earlier runs. Whatever else has a shard's name is removed, if that is allowed."""
        listing = [name for name in self._destination.listing() if shards.NUMBERED.fullmatch(name)]
        found, foreign, orphans = [], [], []
        for place in (self._root / name for name in shards.in_order(listing)):
            if place.name.endswith(".tar"):
                shard = _our_shard(place)
                found += [shard] if shard else []
                foreign += [] if shard else [place]
            elif not shards.is_index(place):
                foreign.append(place)
            elif f"{place.name.removesuffix('.idx')}.tar" not in listing:
                orphans.append(place)
        if foreign and not self._destination.overwrite:
            raise ArgumentError(
                f"{foreign[0]} is damaged, or gpucodec did not write it; pass --overwrite to replace it"
            )
        for place in (*foreign, *orphans):
            place.remove()
        for place in orphans:
            observer.notice(f"the shard of {place.name} is missing; files whose sources are here are redone")
        for shard in found:
            if shard.cut:
                observer.notice(f"{shard.place.name} was cut short; files whose sources are here are redone")
        return found


def _our_shard(place: Place) -> Shard | None:
    if (found := place.file()) is None:
        return None
    try:
        shard = shards.read(place, found.size)
    except UnsupportedError:
        raise
    except FormatError:
        return None
    valid = all(names.is_safe(member.name) and shard.may_hold(member.name) for member in shard.members)
    return shard if valid and shard.ours else None


def _number(place: Place) -> int:
    return int(place.name.removeprefix("shard-").removesuffix(".tar"))
