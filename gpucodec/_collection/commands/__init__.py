"""The five commands on collections: each settles its paths and options, and runs its task as a job."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from ..._api import checks
from ..._api.options import parse_decode, parse_encode
from ..._errors import ArgumentError
from ..._files import kinds
from .. import names
from ..outcomes import Summary
from ..running.job import Job, Settings
from ..shards import format as shards
from ..shards.catalogue import Catalogue, existing
from ..storage import Place, Span, lists, place_of
from ..storage.destination import Destination, scratch_folder
from ..storage.walk import Item, Walker
from .compressing import Compress
from .decompress import Decompress, format_of
from .recode import Recode
from .verify import Verify, VerifyAgainst

Location = str | os.PathLike[str]

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SMALLEST_SHARD = 2048


@dataclass(frozen=True)
class Output:
    """Where and how a command writes."""

    location: Location
    overwrite: bool = False
    copy_others: bool = False
    shards: int | str | None = None


def parse_size(name: str, size: int | str) -> int:
    """Bytes, from a number or from such as "20kB", "1GB" or "1.5GiB"."""
    if not isinstance(size, str):
        return checks.integer(name, size, 0)
    match = re.fullmatch(r"\s*([0-9]{1,20}(?:\.[0-9]+)?)\s*(?:([kmgt])(i?))?b?\s*", size.lower())
    if not match:
        raise ArgumentError(f"{name} must be a size such as 50000, 20kB, 1GB or 512MiB, not {size!r}")
    return int(Decimal(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2] or ""])


def compress(
    source: Location,
    output: Output,
    options: Mapping[str, Any],
    settings: Settings,
    files: Iterable[Location] | None = None,
    verify: bool = False,
) -> Summary:
    options = _given(options)
    parse_encode(**options)
    place, shard_size = place_of(source), _shard_size(output.shards)
    single = existing(place).kind == "file"
    listed = _listed(files, single)
    plan = _plan(place, single, output, names.is_gpc, sharded=shard_size is not None)
    with Job(settings) as job:
        task = Compress(options=options, verify=verify, **plan(job), max_samples=settings.sample_limit)
        job.run(task, _sources(place, listed, [task.destination.root, *settings.own_files]), shard_size)
    return job.summary


def decompress(source: Location, output: Output, options: Mapping[str, Any], settings: Settings) -> Summary:
    options = _given(options)
    parse_decode(**options)
    catalogue = Catalogue(place_of(source), [place_of(output.location), *settings.own_files])
    plan = _plan(catalogue.place, catalogue.is_file, output, lambda name: format_of(name) is not None)
    with Job(settings) as job:
        job.run(Decompress(options=options, **plan(job), max_samples=settings.sample_limit), catalogue.items)
    return job.summary


def truncate(source: Location, output: Output, options: Mapping[str, Any], settings: Settings) -> Summary:
    options = _given(options)
    if len(options) != 1:
        raise ArgumentError("truncate needs one target: give --bpp or --size")
    return _recode(source, output, options, settings)


def transcode(source: Location, output: Output, entropy: str, settings: Settings) -> Summary:
    return _recode(source, output, {"entropy": entropy}, settings)


def _recode(source: Location, output: Output, options: Mapping[str, Any], settings: Settings) -> Summary:
    """Shards give shards: of the size asked for, or else of their own."""
    parse_encode(**options)
    catalogue = Catalogue(place_of(source), [place_of(output.location), *settings.own_files])
    shard_size = _shard_size(output.shards) or catalogue.largest_shard()
    plan = _plan(catalogue.place, catalogue.is_file, output, names.is_gpc, sharded=shard_size is not None)
    if shard_size and place_of(output.location).name_of(catalogue.root) == "":
        raise ArgumentError("the destination holds the source shards; choose another folder")
    with Job(replace(settings, backend="numpy")) as job:  # neither uses a back end, so wake no GPU
        task = Recode(options=options, **plan(job), max_samples=settings.sample_limit)
        job.run(task, catalogue.items, shard_size)
    return job.summary


def verify(
    path: Location, against: Location | None, settings: Settings, files: Iterable[Location] | None = None
) -> Summary:
    source = None if against is None else place_of(against)
    catalogue = Catalogue(place_of(path), [*filter(None, [source]), *settings.own_files], audit=True)
    alone = Verify(single=catalogue.is_file, max_samples=settings.sample_limit)
    if source is None:
        if files is not None:
            raise ArgumentError("a list of files names sources, so it needs --against")
        with Job(settings) as job:
            job.run(alone, catalogue.items)
        return job.summary

    single = existing(source).kind == "file"
    if source.name_of(catalogue.place) == "":
        raise ArgumentError(f"{source} cannot be verified against itself; give the compressed copy first")
    if catalogue.is_file and not single:
        raise ArgumentError(f"{catalogue.place} is one file, so --against must name its source, not a folder")
    if not single and source.name_of(catalogue.place):
        settings.observer.notice(f"the copies lie inside {source}, so that folder must not be deleted whole")
    sources = _sources(source, _listed(files, single), [catalogue.place, *settings.own_files])
    task = VerifyAgainst(
        single=single,
        max_samples=settings.sample_limit,
        root=catalogue.root,
        file_name=catalogue.place.name if catalogue.is_file else None,
        loose=catalogue.is_file or catalogue.is_folder,
    )

    shortened: set[str] = set()

    def with_copies() -> Iterator[Item]:
        for item in sources():
            name = names.extended(item.name)
            if name != item.name + names.SUFFIX:
                shortened.add(name)
            yield item._replace(member=catalogue.member(name))

    def without_sources() -> Iterator[Item]:
        for item in catalogue.items():
            if item.span is None or (
                names.is_gpc(item.name)
                and item.name not in shortened
                and not (source / names.stem(item.name)).stat()
            ):
                yield item

    with Job(settings) as job:
        job.run(task, with_copies)
        if not single and files is None:
            job.run(alone, without_sources)
    return job.summary


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    return given | {name: parse_size(name, given[name]) for name in ("size", "max_bytes") if name in given}


def _shard_size(size: int | str | None) -> int | None:
    parsed = None if size is None else parse_size("shards", size)
    if parsed is not None and parsed < _SMALLEST_SHARD:
        raise ArgumentError(
            f"shards is the size of each shard, such as 1GB; {parsed} bytes cannot hold a file"
        )
    return parsed


def _listed(files: Iterable[Location] | None, single: bool) -> list[str] | None:
    if files is None:
        return None
    if single:
        raise ArgumentError("with a list of files, the source must be the folder that they lie in")
    if isinstance(files, str | bytes | os.PathLike):
        raise ArgumentError(f"files must be a sequence of paths, not the single {files!r}")
    return [os.fsdecode(path) for path in files]


def _sources(place: Place, listed: list[str] | None, excluded: list[Place]) -> Callable[[], Iterable[Item]]:
    def items() -> Iterable[Item]:
        found = existing(place)
        if found.kind == "file":
            return [Item(place.name, Span(place, found.size))]
        walker = Walker(place, excluded)
        return walker.files() if listed is None else lists.listed(walker, listed)

    return items


def _plan(
    source: Place, single: bool, output: Output, is_output: Callable[[str], bool], sharded: bool = False
) -> Callable[[Job], dict[str, Any]]:
    """Check the destination now. The result makes it, and gives the fields of a task that writes there."""
    root, file_name = place_of(output.location), None
    found = root.stat()
    if not (found and found.kind == "folder") and not os.fspath(output.location).endswith(("/", os.sep)):
        suffix = kinds.suffix_of(root.name)
        if single and not sharded and is_output(root.name):
            root, file_name = root.parent, root.name
        elif found or suffix in (names.SUFFIX, ".tar") or (single and kinds.is_image_suffix(suffix)):
            formats = names.SUFFIX if is_output(f"a{names.SUFFIX}") else ".png, .tif or .npy"
            wanted = f"a folder, or a name that ends in {formats}" if single and not sharded else "a folder"
            raise ArgumentError(f"the destination must be {wanted}, not {root}")
    if not sharded and file_name is None and is_output is names.is_gpc:
        first = shards.numbered(root, 0)
        if (stat := first.stat()) and stat.kind == "file" and shards.is_shard(first, stat.size):
            raise ArgumentError(f"{root} holds shards; pass --shards again, or choose another destination")
    sources = root.name_of(source) if existing(source).kind == "folder" else None
    if sources == "":
        raise ArgumentError(f"the source and the destination are both {root}; choose another destination")

    def make(job: Job) -> dict[str, Any]:
        scratch = job.hold(scratch_folder(root, exclusive=sharded))
        destination = Destination(root, scratch, output.overwrite, sharded, file_name, sources)
        return {"destination": destination, "copy_others": output.copy_others, "single": single}

    return make
