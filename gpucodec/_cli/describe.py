"""`gpucodec info`."""

import dataclasses
import json
import math
from collections.abc import Iterator
from typing import Any

from .._api.info import PageInfo, StreamInfo, info
from .._collection import names
from .._collection.outcomes import cause
from .._collection.shards.catalogue import Catalogue
from .._collection.storage import Span, place_of
from .._errors import Error, TruncatedError
from .._files.contents import SOURCE
from . import text

_PREFIX = 4096


def run(path: str, as_json: bool) -> int:
    catalogue = Catalogue(place_of(path))
    failures: list[str] = []
    count = size = pixels = exact = 0
    for name, stream in _streams(catalogue, as_json or catalogue.is_file, failures):
        if as_json:
            print(json.dumps({"name": name, **_as_json(stream)}))
        elif catalogue.is_file:
            _show_whole(name, stream)
        else:
            pages = f", {len(stream.pages)} pages" * (len(stream.pages) > 1)
            text.say(f"{name}: {_samples(stream)}{pages}, {text.size(stream.size)}, {_quality(stream)}")
        count, size, pixels, exact = (
            count + 1,
            size + stream.size,
            pixels + stream.pixels,
            exact + stream.exact,
        )
    if not as_json and not catalogue.is_file:
        rate = f", {8 * size / pixels:.3g} bpp" if pixels else ""
        text.say(f"{text.files(count)}, {exact:,} exact: {text.size(size)}, {pixels / 1e6:,.1f} MPix{rate}.")
    return 1 if failures else 0


def _streams(
    catalogue: Catalogue, with_metadata: bool, failures: list[str]
) -> Iterator[tuple[str, StreamInfo]]:
    for item in catalogue.items():
        problem, stream = item.problem, None
        if item.span and (catalogue.is_file or names.is_gpc(item.name)):
            try:
                stream = _info(item.span, with_metadata)
            except (Error, OSError) as error:
                problem = cause(error)
            if stream and stream.size != item.span.size:
                problem = f"it has {item.span.size:,} bytes, where its header says {stream.size:,}"
        if stream:
            yield item.name, stream
        if problem:
            failures.append(item.name)
            text.complain(f"failed: {item.name}: {problem}")


def _info(span: Span, with_metadata: bool) -> StreamInfo:
    try:
        stream = info(span.read(_PREFIX))
    except TruncatedError:  # many pages make a long header
        return info(span.read())
    return info(span.read()) if with_metadata and stream.metadata is None else stream


def _samples(page: PageInfo) -> str:
    return f"{' x '.join(map(str, page.shape))} {page.dtype} {page.colour}"


def _quality(stream: StreamInfo) -> str:
    return f"{stream.bpp:.3g} bpp, {'exact' if stream.exact else 'lossy'}"


def _show_whole(name: str, stream: StreamInfo) -> None:
    rows = [("size", f"{stream.size:,} bytes, {_quality(stream)}")]
    for number, page in enumerate(stream.pages):
        details = f", channels on axis {page.channel_axis}" * (page.channel_axis is not None)
        details += f", orientation {page.orientation}" * (page.orientation != 1)
        rows.append((f"page {number}" if len(stream.pages) > 1 else "samples", _samples(page) + details))
    step = f", step {stream.step:g}" if stream.step else ""
    rows.append(("coding", f"{stream.transform}, {stream.levels} levels{step}, {stream.entropy} entropy"))
    rows.append(("format", f"version {stream.version}"))
    if metadata := stream.metadata:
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
