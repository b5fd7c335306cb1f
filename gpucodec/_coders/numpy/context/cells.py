"""What the decoder knows of each coefficient and set, as one small number, and which a decision sees."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._format.geometry import HH, HL, LH, LL, Plan
from ...._format.maps import morton_positions
from ..mspeck import shape_of

FRESH, LARGEST = 8, 40
TAPS = 16
"""Each is four cells of a row."""
_, ROW, COLUMN = morton_positions(64, 64)
_SIBLINGS = {LL: (None, None), HL: (LH, HH), LH: (HL, HH), HH: (HL, LH)}
_NOWHERE, _SAME, _FINER, _PARENT = range(4)


class Place(NamedTuple):
    """Where a chunk is. `level` is its band's."""

    picture: int
    level: int
    orientation: int
    channel: int
    y: int
    x: int
    height: int
    width: int


def places_of(plan: Plan, substream: int) -> list[Place]:
    table = plan.chunks
    picture, local = np.divmod(plan.substream_chunks(substream), len(table.band))
    bands = np.array([band[:2] for band in plan.bands])[table.band[local]]
    columns = (column[local] for column in (table.channel, table.y, table.x, table.height, table.width))
    return [Place(*row) for row in np.column_stack([picture, bands, *columns]).tolist()]


class _Box:
    """The cells of one picture's bands of one level: a grid for each set level, orientation and channel.

    Two rows and four columns of zeros lie between the grids.
    """

    def __init__(self, places: Sequence[Place], channels: int, start: int) -> None:
        self.y, self.x = min(place.y for place in places), min(place.x for place in places)
        self.height = max(place.y + place.height for place in places) - self.y
        self.width = max(place.x + place.width for place in places) - self.x
        self.orientations = sorted({place.orientation for place in places})
        self._channels = channels
        self._grids = []
        for level in range(max(shape_of(place.height, place.width).root for place in places) + 1):
            stride = -(-self.width >> level) + 4
            size = (-(-self.height >> level) + 2) * stride
            start += 2 * stride + 4
            self._grids.append((start, size, stride))
            start += size * channels * len(self.orientations)
        self.end = start

    def at(self, level: int, orientation: int | None, channel: int, y: int, x: int) -> tuple[int, int] | None:
        """The cell of the set that holds a coefficient, and its grid's stride, if there is such a grid."""
        if orientation not in self.orientations or channel < 0 or level >= len(self._grids):
            return None
        start, size, stride = self._grids[level]
        start += (self.orientations.index(orientation) * self._channels + channel) * size
        return start + (y - self.y >> level) * stride + (x - self.x >> level), stride


class View(NamedTuple):
    """How the sets of one level in one chunk see the cells."""

    origin: int
    stride: int
    starts: NDArray[np.intp]
    """For each input, its cell for the chunk's first set."""
    grids: NDArray[np.intp]
    finer_stride: int
    parent_stride: int
    """Zero if there is no parent."""
    parent_shift: int


class Cells:
    """The cells of all of a substream's chunks, from which the model takes each decision's inputs."""

    def __init__(self, places: Sequence[Place], channels: int) -> None:
        self._boxes: dict[tuple[int, int], _Box] = {}
        end = 4
        for key, members in groupby(places, lambda place: (place.picture, place.level)):
            self._boxes[key] = _Box(list(members), channels, end)
            end = self._boxes[key].end
        self._values = np.zeros(end, np.int8)

    def age(self) -> None:
        """Before each plane, since its threshold is half the last one's."""
        size = np.abs(self._values)
        self._values = np.sign(self._values) * np.minimum(size + (size >> 1), LARGEST)

    def _parent(self, place: Place, level: int) -> tuple[int, int] | None:
        box = self._boxes.get((place.picture, place.level + 1))
        y, x = place.y >> 1, place.x >> 1
        if box is None or not (0 <= y - box.y < box.height and 0 <= x - box.x < box.width):
            return None
        return box.at(max(level - 1, 0), place.orientation, place.channel, y, x)

    def view(self, place: Place, level: int) -> View:
        box = self._boxes[place.picture, place.level]
        _, _, orientation, channel, y, x, _, _ = place
        own, last, second_last = (box.at(level, orientation, channel - back, y, x) for back in range(3))
        first, second = (box.at(level, sibling, channel, y, x) for sibling in _SIBLINGS[orientation])
        finer, parent = box.at(max(level - 1, 0), orientation, channel, y, x), self._parent(place, level)
        assert own is not None
        assert finer is not None
        taps = [(_SAME, last, row, -1) for row in (-1, 0, 1)]
        taps += [(_SAME, grid, 0, -1) for grid in (second_last, first, second)]
        if level:
            taps += [(_SAME, own, row, -1) for row in (-1, 0, 1)]
            taps += [(_FINER, finer, row, -1) for row in (-1, 0, 1, 2)]
            taps += [(_PARENT, parent, row, -1) for row in (-1, 0, 1)]
        else:
            taps += [(_SAME, grid, -1 if orientation == HL else 1, -1) for grid in (first, second)]
            taps += [(_SAME, own, *at) for at in ((-2, -1), (-1, -2), (0, -3), (0, 1), (1, -1), (2, -2))]
            taps += [(_PARENT, parent, 0, -1), (_NOWHERE, None, 0, 0)]
        starts = [0 if grid is None else grid[0] + row * grid[1] + column for _, grid, row, column in taps]
        grids = [_NOWHERE if grid is None else kind for kind, grid, _, _ in taps]
        inputs = np.add.outer(starts, np.arange(4)).ravel(), np.repeat(grids, 4)
        return View(*own, *inputs, finer[1], 0 if parent is None else parent[1], int(level == 0))

    def around(self, view: View, sets: NDArray[np.intp]) -> NDArray[np.int8]:
        """The inputs of these sets, given by their Morton numbers, as [set, input]."""
        y, x = ROW[sets], COLUMN[sets]
        offsets = np.zeros((len(sets), 4), np.intp)
        offsets[:, _SAME] = y * view.stride + x
        offsets[:, _FINER] = 2 * (y * view.finer_stride + x)
        offsets[:, _PARENT] = (y >> view.parent_shift) * view.parent_stride + (x >> view.parent_shift)
        return self._values.take(offsets.take(view.grids, axis=1) + view.starts)

    def mark(self, view: View, sets: NDArray[np.intp], negative: NDArray[np.bool_] | bool = False) -> None:
        """These have just become significant."""
        self._values[view.origin + ROW[sets] * view.stride + COLUMN[sets]] = np.where(negative, -FRESH, FRESH)

    def refine(self, view: View, pixels: NDArray[np.intp], bits: NDArray[np.bool_]) -> None:
        cells = view.origin + ROW[pixels] * view.stride + COLUMN[pixels]
        self._values[cells] += np.where(bits == (self._values[cells] > 0), 1, -1).astype(np.int8)
