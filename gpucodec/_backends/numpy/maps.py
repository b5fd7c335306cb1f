"""Subbands to bit-plane maps and back, with the quantiser."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._format.geometry import Band, Plan, Rect
from ..._format.maps import FRESH_OFFSET, REFINED_OFFSET, Maps, morton_positions
from ..base import Array


class _Patch(NamedTuple):
    """A grid of equal chunks in a band."""

    rows: range
    columns: range
    height: int
    width: int

    def chunks(self, plan: Plan, band: Band, pictures: range) -> NDArray[np.int64]:
        picture, channel, row, column = np.ix_(pictures, range(plan.layer.channels), self.rows, self.columns)
        number = band.first + (channel * band.rows + row) * band.columns + column
        return np.ravel(picture * plan.chunk_count + number)

    def view(self, values: Array, y: int, x: int) -> Array:
        """The patch, which starts at (y, x) of `values`, as [picture, channel, row, column, y, x]."""
        rows, columns = len(self.rows), len(self.columns)
        part = values[..., y : y + rows * self.height, x : x + columns * self.width]
        return part.reshape(*values.shape[:2], rows, self.height, columns, self.width).swapaxes(3, 4)

    def morton(self) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """For each bit of a map: its position in the chunk, row by row, and whether there is one."""
        _, y, x = morton_positions(self.height, self.width)
        inside = (y < self.height) & (x < self.width)
        return (y * self.width + x) * inside, inside


def _patches(band: Band, rows: range, columns: range) -> Iterator[_Patch]:
    """The given chunks of a band: the whole ones, then those that its edges cut."""

    def runs(indices: range, length: int) -> list[tuple[range, int]]:
        whole, rest = divmod(length, band.side)
        both = (range(indices.start, min(indices.stop, whole)), band.side), (range(whole, indices.stop), rest)
        return [(run, size) for run, size in both if run]

    for (down, height), (across, width) in product(runs(rows, band.height), runs(columns, band.width)):
        yield _Patch(down, across, height, width)


def _scales(plan: Plan, direction: int, index: int) -> NDArray[np.float32]:
    """A band's quantiser factor for each channel."""
    channel = np.arange(plan.layer.channels)
    kind = np.minimum(channel, 3) if plan.layer.colour else np.full_like(channel, 3)
    return plan.scales[direction, index][kind][:, None, None]  # type: ignore[no-any-return]


def to_maps(plan: Plan, bands: dict[tuple[int, int], Array]) -> Maps:
    """From [picture, channel, row, column] subbands, by (level, orientation)."""
    pictures = range(plan.layer.pictures)
    count = len(pictures) * plan.chunk_count
    top, low = np.zeros((2, count), np.uint8)
    offset = np.zeros(count, np.int64)
    words, position = [], 0
    for index, band in enumerate(plan.bands):
        values = bands[band.level, band.orientation]
        if not plan.layer.transform.reversible:
            values = (values * _scales(plan, 0, index)).astype(np.int32)
        for patch in _patches(band, range(band.rows), range(band.columns)):
            chunks = patch.chunks(plan, band, pictures)
            order, inside = patch.morton()
            view = patch.view(values, patch.rows.start * band.side, patch.columns.start * band.side)
            flat = view.reshape(len(chunks), -1).take(order, axis=1) * inside
            magnitude = np.abs(flat)
            top[chunks] = np.frexp(magnitude.max(axis=1))[1]
            planes = [flat < 0] + [magnitude & (1 << n) != 0 for n in range(top[chunks].max())]
            packed = np.stack([np.packbits(bits, axis=1, bitorder="little") for bits in planes], axis=1)
            words.append(packed.ravel().view("<u8"))
            offset[chunks] = position + np.arange(len(chunks)) * (len(words[-1]) // len(chunks))
            position += len(words[-1])
    return Maps(top, low, low, offset, np.concatenate(words).astype(np.uint64, copy=False))


def from_maps(plan: Plan, maps: Maps, index: int, pictures: range, rect: Rect) -> Array:
    """The part `rect` of a band, as [picture, channel, row, column]."""
    band, reversible = plan.bands[index], plan.layer.transform.reversible
    rows = range(rect.y0 // band.side, -(-rect.y1 // band.side))
    columns = range(rect.x0 // band.side, -(-rect.x1 // band.side))
    y0, x0 = rows.start * band.side, columns.start * band.side
    size = min(band.height, rows.stop * band.side) - y0, min(band.width, columns.stop * band.side) - x0
    values = np.empty((len(pictures), plan.layer.channels, *size), np.int32 if reversible else np.float32)
    for patch in _patches(band, rows, columns):
        order, inside = patch.morton()
        flat = _reconstruct(maps, patch.chunks(plan, band, pictures), len(order) // 64, reversible)
        view = patch.view(values, patch.rows.start * band.side - y0, patch.columns.start * band.side - x0)
        view[...] = flat.take(np.flatnonzero(inside)[np.argsort(order[inside])], axis=1).reshape(view.shape)
    values = values[..., rect.y0 - y0 : rect.y1 - y0, rect.x0 - x0 : rect.x1 - x0]
    return values if reversible else values * _scales(plan, 1, index)


def _reconstruct(maps: Maps, chunks: NDArray[np.int64], blocks: int, reversible: bool) -> Array:
    """The coefficients of equal chunks in Morton order, each placed within what is known of it."""
    low = maps.low[chunks].astype(np.int32)[:, None]
    held = maps.top[chunks] - low[:, 0]

    def bits(which: NDArray[np.bool_], map_index: int) -> Array:
        words = maps.words[maps.offset[chunks[which], None] + map_index * blocks + np.arange(blocks)]
        return np.unpackbits(words.astype("<u8", copy=False).view(np.uint8), axis=1, bitorder="little")

    known = np.zeros((len(chunks), 64 * blocks), np.int32)
    for byte in range(0, held.max(), 8):
        part = np.zeros(known.shape, np.uint8)
        for plane in range(byte, min(byte + 8, held.max())):
            part[held > plane] |= bits(held > plane, 1 + plane) * np.uint8(1 << plane - byte)
        known |= part.astype(np.int32) << byte
    sign = np.ones(known.shape, np.int8)
    sign[held > 0] -= 2 * bits(held > 0, 0).view(np.int8)

    unrefined = np.arange(blocks) >= maps.refined[chunks, None]
    if reversible and not low.any() and not unrefined[held > 0].any():
        return known * sign
    unknown = (known > 1) & np.repeat(unrefined, 64, axis=1)  # whose bit `low` was cut off
    offset = np.where(known >> unknown == 1, FRESH_OFFSET, REFINED_OFFSET) * (known > 0) << (low + unknown)
    if reversible:
        return ((known << low) + (offset >> 5)).astype(np.int32) * sign
    return ((known << low).astype(np.float32) + (offset / 32).astype(np.float32)) * sign
