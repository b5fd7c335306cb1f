"""Finds where each substream of a cut file ended, so that the other coder can end at the same place."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._format.geometry import Plan
from .._format.maps import Maps
from .._format.marks import LIP, LIS2, LIS4, REFINEMENT, Mark


def with_marks(plan: Plan, maps: Maps) -> Maps:
    """A decoder's maps as an encoder takes them, with a stop mark for each substream that was cut."""
    blocks = np.tile(plan.chunks.blocks, plan.layer.pictures)
    unfinished = (maps.top > 0) & ((maps.low > 0) | (maps.refined < blocks))
    if not unfinished.any():
        return maps
    # A cut can fall after a chunk has become significant and before any of its coefficients has.
    top = maps.top.copy()
    for chunk in np.flatnonzero(unfinished & (top == maps.low + 1)).tolist():
        if not maps.of(chunk, blocks[chunk])[-1].any():
            top[chunk], unfinished[chunk] = 0, False
    maps = replace(maps, top=top)
    cut = [
        substream
        for substream in range(plan.substreams)
        if unfinished[plan.substream_chunks(substream)].any()
    ]
    return replace(maps, marks={substream: _mark(plan, maps, substream) for substream in cut})


def _mark(plan: Plan, maps: Maps, substream: int) -> Mark:
    """The earliest place to stop that leaves out nothing which is known."""
    chunks = plan.substream_chunks(substream)
    local = chunks % plan.chunk_count
    blocks, shift = plan.chunks.blocks[local], plan.chunks.shift[local]
    low, refined, significant = maps.low[chunks], maps.refined[chunks], maps.top[chunks] > 0
    plane = int((low + shift)[significant & ((low > 0) | (refined < blocks))].max())
    active = np.flatnonzero(significant & (shift <= plane)).tolist()
    if begun := [member for member in active if refined[member]]:
        return Mark(plane, REFINEMENT, begun[-1] + 1, int(refined[begun[-1]]))
    ends = [(_last_pass(maps.of(chunks[member], blocks[member])), member + 1) for member in active]
    return Mark(plane, *max((end for end in ends if end[0] >= LIP), default=(LIP, 0)))


def _last_pass(words: Any) -> int:
    """The last sorting pass to find a coefficient in a chunk's lowest plane, or -1 if none does."""
    known = np.bitwise_or.reduce(words[2:], axis=0)
    fresh = words[1] & ~known
    # LIS4 finds those with nothing known in their 4x4 set, and LIS2 those with nothing in their 2x2 set.
    if fresh.view(np.uint16)[known.view(np.uint16) == 0].any():
        return LIS4
    if any((fresh.view(np.uint8) & half)[known.view(np.uint8) & half == 0].any() for half in (15, 240)):
        return LIS2
    return LIP if fresh.any() else -1
