"""The coder in the C++ extension."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from .._errors import FormatError
from .._extension import extension
from .._format import checkpoints
from .._format.caching import sized_cache
from .._format.geometry import Plan, Window
from .._format.maps import Maps
from .base import Part, Payload, PlanesMissingError, Precoded, StoredPayload

ENTROPY = {"raw": 0, "context": 1}


@sized_cache(attrgetter("large"))
def native_layer(plan: Plan) -> Any:
    return plan.native(extension)


def native_window(window: Window) -> Any:
    first, count = window.pictures.start, len(window.pictures)
    return extension.Window(native_layer(window.plan), first, count, level=window.level, rect=window.rect)


def read(function: Callable[..., Any], file: StoredPayload, *arguments: Any) -> Any:
    """Calls one of the extension's decoders, and turns its complaints into our errors."""
    try:
        return function(
            (file.sealed, file.payload_length, file.substreams, ENTROPY[file.entropy]), *arguments
        )
    except extension.Damaged as error:
        problem = str(error)
    checkpoints.unseal(file.sealed, file.payload_length)  # says which CRC failed, if one did
    raise FormatError(f"the stream's payload is damaged: {problem}")


def _marks(maps: Maps) -> list[int]:
    """By substream, up to the last that has one."""
    return [maps.marks[n].number if n in maps.marks else 0 for n in range(max(maps.marks, default=-1) + 1)]


def _tables(plan: Plan, maps: Maps) -> tuple[Any, ...]:
    arrays = map(np.ascontiguousarray, (maps.top, maps.low, maps.offset, maps.words))
    return native_layer(plan), *arrays, _marks(maps)


def encode_maps(
    layers: Sequence[tuple[Plan, Maps] | Precoded], entropy: str, byte_budget: int | None, threads: int
) -> Payload:
    items = [layer if isinstance(layer, Precoded) else _tables(*layer) for layer in layers]
    try:
        payload: Payload = extension.encode(items, ENTROPY[entropy], byte_budget, threads)
    except extension.PlanesMissing:
        raise PlanesMissingError from None
    return payload


def decode_maps(file: StoredPayload, parts: Sequence[Part], threads: int) -> list[Maps]:
    tables = []
    for window, first_substream in parts:
        count = window.plan.layer.pictures * window.plan.chunk_count
        top, low, refined = np.zeros((3, count), np.uint8)
        tables.append((native_window(window), first_substream, top, low, refined, np.zeros(count, np.int64)))
    words = read(extension.decode_maps, file, tables, threads)
    return [Maps(*table[2:], np.frombuffer(own, np.uint64)) for table, own in zip(tables, words, strict=True)]


def read_substreams(file: StoredPayload, numbers: Sequence[int]) -> list[bytes]:
    rising = sorted(set(numbers))
    found = dict(zip(rising, read(extension.read_substreams, file, rising), strict=True))
    return [found[number] for number in numbers]
