"""The operations that write: to a folder, and into shards."""

from abc import abstractmethod
from dataclasses import dataclass

from ..._errors import FormatError, LimitError
from .. import gpc_files, names
from ..gpc_files import Copy, Stamp
from ..outcomes import Outcome, failure
from ..shards import format as shards
from ..storage import Span
from ..storage.destination import Destination, RefusedError, same_bytes
from ..storage.walk import Item
from .batch import BatchContext
from .operation import Loaded, Operation, Result


@dataclass(frozen=True, kw_only=True)
class Writer(Operation[Loaded, Result]):
    """An operation with a destination."""

    destination: Destination
    copy_others: bool

    def other(self, item: Item, span: Span, batch: BatchContext, start: bytes = b"") -> Outcome:
        """Copy or skip a file that the command does not work on. `start` is what was already read of it."""
        if not self.copy_others:
            return Outcome(item.name, "skipped", bytes_in=span.size)
        return self.copy(item, start if start and len(start) == span.size else span, batch)

    def copy(self, item: Item, contents: Span | bytes, batch: BatchContext) -> Outcome:
        """Carry a file over as it is, and outside any shard."""
        name = self.destination.file_name or item.name
        if self.destination.shard_size and shards.NUMBERED.fullmatch(name):
            raise RefusedError("it has the name of a shard, so it cannot be copied beside them")
        with batch.workers.waiting():
            is_new = self.destination.copy(item, name, contents) != "unchanged"
        size = len(contents) if isinstance(contents, bytes) else contents.size
        return Outcome(item.name, "copied" if is_new else "unchanged", "", item.name, size, size)


@dataclass(frozen=True, kw_only=True)
class GpcWriter(Writer[Loaded, Result]):
    """An operation that writes a compressed collection, loose or in shards."""

    @abstractmethod
    def copy_name(self, item: Item) -> str:
        """The name of an item's .gpc file in the destination."""

    def earlier_copy(self, item: Item, batch: BatchContext) -> bytes | None:
        """What now lies under that name."""
        with batch.workers.waiting():
            span = self._present(item, self.copy_name(item), item.packed_copy)
            return span.read() if span else None

    def _present(self, item: Item, name: str, packed: Span | None) -> Span | None:
        loose = self.destination.present(item, name)
        if not self.destination.shard_size:
            return loose
        if loose:
            raise RefusedError(
                f"{loose.place} is there outside the shards, and the two could come to differ; "
                "give the shards a folder of their own"
            )
        return packed

    def require_replaceable(
        self, item: Item, earlier: bytes | None, stamp: Stamp | None, exact: bool
    ) -> None:
        """Refuse to replace what is not an earlier copy of the source with this stamp, unless told to.

        `exact` says whether the new copy is.
        """
        name, require_overwrite = self.copy_name(item), self.destination.require_overwrite
        theirs, theirs_is_exact = stamp, True
        if earlier is not None:
            try:
                header = Copy.checked(earlier).header
            except (FormatError, LimitError) as error:
                if not gpc_files.is_damaged(earlier, error):
                    require_overwrite(name, "exists, and gpucodec did not write it")
                return
            theirs, theirs_is_exact = Stamp.of_copy(header), header.exact
        elif item.packed_original:
            name = names.stem(name)
            theirs = Stamp.of_source(name, item.packed_original.read())
        else:
            return
        if theirs is None or stamp is None:
            require_overwrite(name, "exists, and is not from an earlier run on this file")
        elif theirs.name != stamp.name and theirs.content != stamp.content:
            require_overwrite(name, "is the copy of another file")
        elif theirs_is_exact and not exact and theirs.content != stamp.content:
            require_overwrite(name, "is the exact copy of other bytes, and the new one is lossy")

    def put(self, item: Item, data: bytes, earlier: bytes | None, batch: BatchContext) -> Outcome:
        """Write an item's .gpc file in place of the earlier one, unless they are the same."""
        name = self.copy_name(item)
        outcome = Outcome(item.name, "written", output=name, bytes_out=len(data))
        if earlier is not None or item.packed_original:
            outcome = outcome._replace(status="unchanged" if data == earlier else "replaced")
        if self.destination.shard_size:
            self._spool(item, outcome, data, batch)
        elif data != earlier:
            with batch.workers.waiting():
                self.destination.write(name, [data], replace=earlier is not None)
        return outcome

    def keep(self, item: Item, data: bytes, earlier: bytes | None, batch: BatchContext) -> Outcome:
        """Put an image file into the collection as it is. An earlier .gpc copy goes once it is there."""
        if earlier is not None:
            self.require_replaceable(item, earlier, Stamp.of_source(item.name, data), exact=True)
        outcome = Outcome(item.name, "copied", "", item.name, len(data), len(data), fidelity="same bytes")
        with batch.workers.waiting():
            if self.destination.shard_size:
                packed = self._present(item, item.name, item.packed_original)
                was_there = packed is not None and same_bytes(data, packed)
            else:
                was_there = self.destination.copy(item, item.name, data) == "unchanged"
                if earlier is not None:
                    self.destination.target(self.copy_name(item)).remove()
        if was_there and earlier is None:
            outcome = outcome._replace(status="unchanged")
        if self.destination.shard_size:
            self._spool(item, outcome, data, batch)
        return outcome

    def _spool(self, item: Item, outcome: Outcome, data: bytes, batch: BatchContext) -> None:
        # An interrupted update can leave a source in the shards in both forms, of which one must go.
        if (
            outcome.status != "unchanged"
            or item.in_large_shard
            or (item.packed_copy and item.packed_original)
        ):
            header = shards.member_header(outcome.output, len(data))
            batch.spooled[item.name] = [header, data, shards.padding(len(data))]

    def finish(self, outcomes: list[Outcome], batch: BatchContext) -> list[Outcome]:
        """Write the batch's tar members as one file, for the packer."""
        if not batch.spooled:
            return outcomes
        place, offset, pieces = self.destination.temporary(), 0, []
        for at, outcome in enumerate(outcomes):
            if member := batch.spooled.get(outcome.name):
                size = sum(map(len, member))
                outcomes[at] = outcome._replace(spooled=Span(place, size, offset))
                pieces += member
                offset += size
        try:
            with batch.workers.waiting():
                place.write(pieces, durable=False)
        except OSError as error:
            return [failure(outcome.name, error) if outcome.spooled else outcome for outcome in outcomes]
        return outcomes
