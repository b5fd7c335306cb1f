"""Where each sample of a batch lies in its picture: the crop, the resize, the flip and the orientation.

Every array here has one row for each sample. A pair is (rows, columns).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .settings import RandomArea, Settings

_ATTEMPTS = 10
"""How often torchvision draws an area and a ratio before it takes the centre."""

# These three tables are indexed by EXIF orientation. A stored picture is first transposed, then mirrored.
_TRANSPOSED = np.array([0, 0, 0, 0, 0, 1, 1, 1, 1], bool)
_MIRRORED = np.array([(0, 0), (0, 0), (0, 1), (1, 1), (1, 0), (0, 0), (0, 1), (1, 1), (1, 0)], bool)
_THEN_FLIPPED = np.array([0, 2, 1, 4, 3, 6, 5, 8, 7])


class Frames(NamedTuple):
    """What each sample shows of its upright picture. All the pictures of one sample share it."""

    picture_size: NDArray[Any]
    start: NDArray[Any]
    stop: NDArray[Any]
    """`start` and `stop` are the corners of the part that is shown. They may lie between pixels."""
    size: NDArray[Any]
    """The size to which that part is resized."""
    padded_size: NDArray[Any]
    """The size of the sample, which is larger where the picture does not fill the crop."""
    offset: NDArray[Any]
    """Where the resized part begins in the sample."""
    flipped: NDArray[Any]


def transposed_if(orientations: NDArray[Any], pairs: NDArray[Any]) -> NDArray[Any]:
    """Turns stored pairs into upright ones, or upright pairs into stored ones."""
    return np.where(_TRANSPOSED[orientations, None], pairs[:, ::-1], pairs)


def _reduced(sizes: NDArray[Any], reduce: int) -> NDArray[Any]:
    """The sizes after halving, rounded up."""
    return -(-sizes >> min(reduce, 62)) if reduce else sizes


def choose_frames(sizes: NDArray[Any], places: NDArray[Any], settings: Settings) -> Frames:
    """Frames pictures of these upright sizes. `places` decide all that is random."""
    sizes = _reduced(sizes, settings.reduce)
    random = _more_random(places, 1 + 2 * _ATTEMPTS)
    flipped = random[:, 0] < 0.5 * settings.flip
    if settings.random_area is not None:
        start, lengths = _random_areas(sizes, places, random[:, 1:], settings.random_area)
        crop = np.full_like(sizes, settings.crop)
        return Frames(sizes, start, start + lengths, crop, crop, np.zeros_like(sizes), flipped)

    resized = _resized(sizes, settings)
    crop = resized if settings.crop is None else np.full_like(sizes, settings.crop)
    lengths = np.minimum(crop, resized)
    slack = resized - lengths
    if settings.random_crop:
        start = _random_starts(slack, places)
    else:  # torchvision's CenterCrop rounds a half to even
        start = slack // 2 if settings.resize is None else np.rint(slack / 2)
    padding = crop - lengths
    offset = padding // 2
    offset[:, 1] += flipped * (padding[:, 1] % 2)
    return Frames(
        sizes, start * sizes / resized, (start + lengths) * sizes / resized, lengths, crop, offset, flipped
    )


def stored_boxes(frames: Frames, orientations: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The frames as boxes (y0, y1, x0, x1) of the stored pictures, and the orientations with the flips."""
    sizes, mirrored = frames.picture_size, _MIRRORED[orientations]
    boxes = np.empty((len(sizes), 4))
    boxes[:, 0::2] = transposed_if(orientations, np.where(mirrored, sizes - frames.stop, frames.start))
    boxes[:, 1::2] = transposed_if(orientations, np.where(mirrored, sizes - frames.start, frames.stop))
    return boxes, np.where(frames.flipped, _THEN_FLIPPED[orientations], orientations)


def turned_upright(array: NDArray[Any], orientation: int) -> NDArray[Any]:
    """A view of a stored picture whose last two axes are its rows and columns."""
    array = array.swapaxes(-2, -1) if _TRANSPOSED[orientation] else array
    return np.flip(array, tuple(_MIRRORED[orientation].nonzero()[0] - 2))


def _resized(sizes: NDArray[Any], settings: Settings) -> NDArray[Any]:
    """As torchvision's Resize: one number is the shorter side, and the longer is rounded down."""
    if isinstance(settings.resize, int):
        scaled: NDArray[Any] = sizes * settings.resize // sizes.min(axis=1, keepdims=True)
        return scaled
    if settings.resize is not None:
        return np.full_like(sizes, settings.resize)
    return _reduced(sizes, settings.reduce_by_resizing)


def _random_starts(slack: NDArray[Any], places: NDArray[Any]) -> NDArray[Any]:
    starts: NDArray[Any] = (places * (slack + 1)).astype(np.int64)
    return starts


def _random_areas(
    sizes: NDArray[Any], places: NDArray[Any], random: NDArray[Any], area: RandomArea
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The starts and lengths of boxes that are distributed as those of torchvision's RandomResizedCrop.

    The area is uniform and the ratio is log-uniform. The first attempt that fits is taken. If none does, the
    box is the largest one at the centre whose ratio is allowed.
    """
    (least, most), (narrowest, widest) = area
    heights, widths = sizes[:, :1], sizes[:, 1:]
    areas = heights * widths * (least + (most - least) * random[:, :_ATTEMPTS])
    ratios = narrowest * (widest / narrowest) ** random[:, _ATTEMPTS:]
    rows, columns = np.rint(np.sqrt(areas / ratios)), np.rint(np.sqrt(areas * ratios))
    fits = (rows > 0) & (rows <= heights) & (columns > 0) & (columns <= widths)

    first = np.arange(len(sizes)), fits.argmax(axis=1)
    found = fits[first][:, None]
    largest = np.clip(np.rint(sizes[:, ::-1] * (1 / narrowest, widest)), 1, sizes)
    lengths = np.where(found, np.column_stack((rows[first], columns[first])), largest).astype(np.int64)
    slack = sizes - lengths
    return np.where(found, _random_starts(slack, places), slack // 2), lengths


def _more_random(places: NDArray[Any], count: int) -> NDArray[Any]:
    """The first numbers, in [0, 1), of a SplitMix64 sequence for each place.

    A sample's randomness so depends on its place alone, and an epoch stores only two numbers for it.
    """
    bits = (places * 2.0**53).astype(np.uint64)
    seeds = bits[:, :1] ^ bits[:, 1:] << np.uint64(11)
    state = seeds + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
    numbers: NDArray[Any] = ((state ^ state >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53
    return numbers
