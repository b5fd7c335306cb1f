"""transcode: from one entropy mode to the other, by way of the bit-plane maps."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _backends
from .._coders.base import Part, Source
from .._format import checkpoints
from .._format.container import open_container
from .._format.geometry import Plan
from .._format.maps import Maps
from .._format.marks import LIP, LIS2, LIS4, REFINEMENT, Mark
from . import checks
from .limits import check_samples
from .options import ENTROPY_MODES, parse_decode


def transcode(
    data: Any, *, entropy: str, max_samples: int | None = None, threads: int | None = None
) -> bytes:
    """Rewrites a stream in the other entropy mode, with no inverse transform and no loss.

    The result decodes to exactly the same samples, even if the stream was cut to a target, and keeps the
    metadata. A stream that is already in that mode comes back unchanged.

    Args:
        data: The whole stream, as bytes or any buffer.
        entropy: "raw" is fast, "context" is smaller.
        max_samples: Refuse a stream with more samples than this, in all its pages. By default, 2**31.
        threads: Host threads to use. By default, one for each core.
    """
    entropy = checks.one_of("entropy", entropy, ENTROPY_MODES)
    limit, count = parse_decode(max_samples=max_samples).max_samples, checks.thread_count(threads)
    view = checks.stream_bytes(data)
    container = open_container(view)
    container.require_whole("transcode seals only what it can check, so it needs the whole stream.")
    container.metadata()
    header = container.header
    if header.entropy == entropy:
        checkpoints.unseal(container.sealed, header.payload_length)
        return bytes(view)
    check_samples(header.pages, limit)

    plans = [plan for page in header.pages if page.samples for plan in page.plans]
    parts, streams = [], 0
    for plan in plans:
        parts.append(Part(plan.whole, streams))
        streams += plan.streams
    coder = _backends.host_coder()
    decoded = coder.decode_maps(
        Source(container.sealed, header.payload_length, streams, header.entropy), parts, count
    )
    layers = [(plan, _with_marks(plan, maps)) for plan, maps in zip(plans, decoded, strict=True)]
    payload = coder.encode_maps(layers, entropy, None, count)
    return payload.seal(
        header._replace(entropy=entropy, payload_length=payload.length).pack(), bytes(container.tail)
    )


def _with_marks(plan: Plan, maps: Maps) -> Maps:
    """A decoder's maps as an encoder takes them, with a stop mark for each stream that was cut."""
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
    cut = [stream for stream in range(plan.streams) if unfinished[plan.stream_chunks(stream)].any()]
    return replace(maps, marks={stream: _mark(plan, maps, stream) for stream in cut})


def _mark(plan: Plan, maps: Maps, stream: int) -> Mark:
    """The earliest place to stop that leaves out nothing which is known."""
    chunks = plan.stream_chunks(stream)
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
