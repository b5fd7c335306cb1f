"""A JPEG's blocks of coefficients to a payload, and back."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ... import _backends
from ..._coders import native
from ..._coders.base import Part, Payload, StoredPayload
from ..._extension import extension
from ..._format.geometry import Plan, Rect, Window
from ..._format.maps import Maps
from ..._jpeg.errors import NotRepackable
from ..._jpeg.frame import Blocks
from .geometry import BANDS, LEVELS, Plane, square_of

if TYPE_CHECKING:
    from .page import JpegPage

_RANGE_LIMIT = 5900
"""libjpeg-turbo's vector code adds pairs of columns in 16 bits, after a first pass that multiplies by up to
11363 / 2048. Beyond this sum of two columns' sizes, its builds may disagree. A block that was made
from 8-bit samples has at most 4096, and what quantising adds."""


def encode_blocks(
    pages: Sequence[tuple["JpegPage", Sequence[Blocks]]], entropy: str, threads: int, backend: str = "auto"
) -> Payload:
    """The payload for pages with these coefficients. Raises NotRepackable if their pixels are in doubt."""
    payload: Payload | None = None
    if _backends.select(backend).name == "native":
        items = [(page.packed, blocks) for page, blocks in pages]
        payload = extension.encode_jpeg_pages(items, native.ENTROPY[entropy], threads)
    elif all(_in_range(*each) for each in pages):
        from ..._coders.numpy import encode_maps

        payload = encode_maps([layer for each in pages for layer in _split(*each)], entropy, None, threads)
    if payload is None:
        raise NotRepackable("coefficients out of range")
    return payload


def decode_blocks(
    file: StoredPayload, page: "JpegPage", first_substream: int, threads: int, backend: str = "auto"
) -> list[Blocks]:
    """Each component's coefficients. Raises FormatError if the payload is damaged."""
    if _backends.select(backend).name != "native":
        whole = Rect(0, page.frame.height, 0, page.frame.width)
        joined = join_blocks(file, page, first_substream, 0, whole)
        return [blocks.reshape(*blocks.shape[:2], 64) for blocks in joined]
    arrays = [np.empty((*shape, 64), np.int16) for shape in page.frame.block_shapes]
    native.read(extension.decode_jpeg_blocks, file, page.packed, first_substream, arrays, threads)
    return arrays


def _in_range(page: "JpegPage", blocks: Sequence[Blocks]) -> bool:
    for own, component in zip(blocks, page.frame.components, strict=True):
        sizes = np.abs(own.astype(np.int32)) * np.array(component.steps, np.int32)
        if sizes.reshape(-1, 16, 4).sum(axis=1, dtype=np.int64).max() > _RANGE_LIMIT:
            return False
    return True


def _split(page: "JpegPage", blocks: Sequence[Blocks]) -> Iterator[tuple[Plan, Maps]]:
    from ..._backends.numpy.backend import analyse
    from ..._backends.numpy.maps import to_maps

    for components, dc, ac in page.groups:
        shape = 1, len(components), dc.height, dc.width
        values = np.stack([blocks[c] for c in components]).reshape(*shape, 8, 8)
        bands = {
            band: values[..., *square_of(*band)].swapaxes(3, 4).reshape(*shape[:2], *ac.size(band[0]))
            for band in BANDS
        }
        yield dc, analyse(dc, bands[BANDS[0]])
        yield ac, to_maps(ac, {band: own.astype(np.int32) for band, own in bands.items()})


def join_blocks(
    file: StoredPayload, page: "JpegPage", first_substream: int, reduce: int, pixels: Rect
) -> list[Blocks]:
    """The coefficients that some pixels need, in NumPy alone.

    For each component, gives [row, column, v, u] of `Plane.blocks_for`, with v and u below 8 >> level.
    """
    from ..._backends.numpy.backend import synthesise
    from ..._backends.numpy.maps import from_maps
    from ..._coders.numpy import decode_maps

    planes = [Plane.of(page.frame, group.components[0], reduce) for group in page.groups]
    parts = []
    for (_, dc, ac), plane in zip(page.groups, planes, strict=True):
        parts.append(Part(Window(dc, range(1), 0, plane.blocks_for(pixels)), first_substream))
        first_substream += dc.substreams
        parts.append(Part(Window(ac, range(1), plane.level, plane.samples_for(pixels)), first_substream))
        first_substream += ac.substreams
    layers = zip(parts, decode_maps(file, parts, 1), strict=True)
    joined: list[Blocks] = []
    for group, plane in zip(page.groups, planes, strict=True):
        ((dc_window, _), dc_maps), ((ac_window, _), ac_maps) = next(layers), next(layers)
        (y0, y1, x0, x1), side = dc_window.rect, 8 >> plane.level
        values = np.empty((len(group.components), y1 - y0, x1 - x0, side, side), np.int16)
        synthesise(dc_window, dc_maps, values[None, ..., 0, 0])
        for index, (level, kind) in enumerate(BANDS[1 : 1 + 3 * (LEVELS - plane.level)]):
            band = from_maps(group.ac, ac_maps, index, range(1), ac_window.spans[level])
            squares = band.reshape(len(values), y1 - y0, 8 >> level, x1 - x0, 8 >> level).swapaxes(2, 3)
            values[..., *square_of(level, kind)] = squares
        joined.extend(values)
    return joined
