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
from .base import Part, Payload, PlanesMissingError, Source
from .tables import layer_table, window_table

ENTROPY = {"raw": 0, "context": 1}


@sized_cache(attrgetter("large"))
def native_layer(plan: Plan) -> Any:
    return extension.Layer(layer_table(plan))


@sized_cache(attrgetter("plan.large"))
def native_window(window: Window) -> Any:
    return extension.Window(native_layer(window.plan), window_table(window))


def read(function: Callable[..., Any], source: Source, parts: list[Any], threads: int) -> Any:
    """Calls one of the extension's decoders, and turns its complaints into our errors."""
    try:
        return function((*source[:3], ENTROPY[source.entropy]), parts, threads)
    except extension.Damaged as error:
        problem = str(error)
    checkpoints.unseal(source.sealed, source.length)  # says which CRC failed, if one did
    raise FormatError(f"the stream's payload is damaged: {problem}")


def _marks(maps: Maps) -> list[int]:
    """By stream, up to the last that has one."""
    return [maps.marks[n].number if n in maps.marks else 0 for n in range(max(maps.marks, default=-1) + 1)]


def encode_maps(layers: Sequence[tuple[Plan, Maps]], entropy: str, room: int | None, threads: int) -> Payload:
    tables = [
        (
            native_layer(plan),
            *map(np.ascontiguousarray, (maps.top, maps.low, maps.offset, maps.words)),
            _marks(maps),
        )
        for plan, maps in layers
    ]
    try:
        payload: Payload = extension.encode_maps(tables, ENTROPY[entropy], room, threads)
    except extension.PlanesMissing:
        raise PlanesMissingError from None
    return payload


def decode_maps(source: Source, parts: Sequence[Part], threads: int) -> list[Maps]:
    tables = []
    for window, first_stream in parts:
        count = window.plan.layer.pictures * window.plan.chunk_count
        top, low, refined = np.zeros((3, count), np.uint8)
        tables.append((native_window(window), first_stream, top, low, refined, np.zeros(count, np.int64)))
    words = read(extension.decode_maps, source, tables, threads)
    return [Maps(*table[2:], np.frombuffer(own, np.uint64)) for table, own in zip(tables, words, strict=True)]
