"""`gpucodec info`."""

import dataclasses
import json
import math
from collections.abc import Iterator
from typing import Any

from .._api.info import PageInfo, StreamInfo, info
from .._collection import gpc_files, names
from .._collection.outcomes import cause
from .._collection.shards.catalogue import Catalogue
from .._collection.storage import Span, place_of
from .._collection.storage.walk import Item
from .._errors import Error, TruncatedError
from .._files.contents import SOURCE
from . import text

_PREFIX = 4096


def run(path: str, as_json: bool) -> int:
    catalogue = Catalogue(place_of(path))
    failures: list[str] = []
    count = size = pixels = exact = kept = kept_size = 0
    for item, header in _headers(catalogue, as_json or catalogue.is_file, failures):
        name = item.name
        if header is None:
            kept, kept_size = kept + 1, kept_size + _show_kept(item, as_json)
            continue
        if as_json:
            print(json.dumps({"name": name, **_as_json(header)}))
        elif catalogue.is_file:
            _show_whole(name, header)
        else:
            pages = f", {len(header.pages)} pages" * (len(header.pages) > 1)
            text.say(f"{name}: {_samples(header)}{pages}, {text.size(header.size)}, {_quality(header)}")
        count, size, pixels, exact = (
            count + 1,
            size + header.size,
            pixels + header.pixels,
            exact + header.exact,
        )
    if not as_json and not catalogue.is_file:
        rate = f", {8 * size / pixels:.3g} bpp" if pixels else ""
        text.say(f"{text.files(count)}, {exact:,} exact: {text.size(size)}, {pixels / 1e6:,.1f} MPix{rate}.")
        if kept:
            text.say(f"Kept as they were: {text.files(kept)}, {text.size(kept_size)}.")
    return 1 if failures else 0


def _headers(
    catalogue: Catalogue, with_metadata: bool, failures: list[str]
) -> Iterator[tuple[Item, StreamInfo | None]]:
    """Each .gpc file with its header, and each source that was kept as it was with None."""
    for item in catalogue.items():
        problem, header = item.problem, None
        if item.span and (catalogue.is_file or names.is_gpc(item.name)):
            try:
                if gpc_files.is_sidecar(item) and not catalogue.is_file:
                    continue
                header = _info(item.span, with_metadata)
            except (Error, OSError) as error:
                problem = cause(error)
            if header and header.size != item.span.size:
                problem = f"it has {item.span.size:,} bytes, where its header says {header.size:,}"
        if header or (item.span and not problem and item.is_kept):
            yield item, header
        if problem:
            failures.append(item.name)
            text.complain(f"failed: {item.name}: {problem}")


def _show_kept(item: Item, as_json: bool) -> int:
    """Gives the file's size. JSON leaves it out, as each line there is a .gpc file's header."""
    size = item.span.size if item.span else 0
    if not as_json:
        text.say(f"{item.name}: {text.size(size)}, kept as it was")
    return size


def _info(span: Span, with_metadata: bool) -> StreamInfo:
    try:
        header = info(span.read(_PREFIX))
    except TruncatedError:  # many pages make a long header
        return info(span.read())
    return info(span.read()) if with_metadata and header.metadata is None else header


def _samples(page: PageInfo) -> str:
    return f"{' x '.join(map(str, page.shape))} {page.dtype} {page.colour}"


def _quality(header: StreamInfo) -> str:
    kind = {"jpeg": ", repacked JPEG", "palette": ", palette"}.get(header.transform, "")
    return f"{header.bpp:.3g} bpp, {'exact' if header.exact else 'lossy'}{kind}"


def _show_whole(name: str, header: StreamInfo) -> None:
    rows = [("size", f"{header.size:,} bytes, {_quality(header)}")]
    for number, page in enumerate(header.pages):
        details = f", channels on axis {page.channel_axis}" * (page.channel_axis is not None)
        details += f", orientation {page.orientation}" * (page.orientation != 1)
        rows.append((f"page {number}" if len(header.pages) > 1 else "samples", _samples(page) + details))
    step = f", step {header.step:g}" if header.step else ""
    rows.append(("coding", f"{header.transform}, {header.levels} levels{step}, {header.entropy} entropy"))
    rows.append(("format", f"version {header.version}"))
    if metadata := header.metadata:
        if SOURCE in metadata:
            rows.append(("source", metadata[SOURCE][:20].decode("ascii", "replace")))
        rows.append(
            ("metadata", ", ".join(f"{key} ({text.size(len(value))})" for key, value in metadata.items()))
        )
    text.say(name)
    for label, value in rows:
        text.say(f"  {label:<9} {value}")


def _as_json(page: PageInfo) -> dict[str, Any]:
    fields = {field.name: getattr(page, field.name) for field in dataclasses.fields(page)}
    fields["dtype"] = page.dtype.name
    if isinstance(page, StreamInfo):
        fields["pages"] = [_as_json(each) for each in page.pages]
        fields["bpp"] = page.bpp if math.isfinite(page.bpp) else None
        fields["metadata"] = page.metadata and {name: len(value) for name, value in page.metadata.items()}
    return fields
