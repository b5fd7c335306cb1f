"""MSPECK as the paper gives it, with plain lists: slow, readable, and the oracle of the fast coders.

The algorithm is that of sections 4.2 and 4.3 of "Ultrafast and Efficient Scalable Image Compression
Algorithm" (J. ICT Res. Appl. 9(3), 2015, doi 10.5614/itbj.ict.res.appl.2015.9.3.2). It codes one array of
integer coefficients. Its bits are not a .gpc stream.
"""

import contextlib
import functools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpucodec._errors import ArgumentError

__all__ = ["Code", "decode", "encode"]

_Pixel = tuple[int, int]
_Square = tuple[int, int, int]
"""A set: the row and the column of its root, and its side."""
_Set = TypeVar("_Set")

_INITIAL_SIZE = 128
_HIGHEST_PLANE = 62


@dataclass(frozen=True)
class Code:
    """What `encode` wrote, and the side information that `decode` needs."""

    shape: tuple[int, int]
    sets: tuple[tuple[int, int, int], ...] = field(repr=False)
    top_plane: int
    """The paper's n_max; -1 when there is no plane to code."""
    bits: bytes = field(repr=False)
    """One decision a byte, 0 or 1."""
    plane_ends: dict[int, int]
    """For each plane that was finished, the bits spent from the start to its end."""


def encode(
    coefficients: ArrayLike,
    *,
    sets: Iterable[tuple[int, int, int]] | None = None,
    top_plane: int | None = None,
    max_bits: int | None = None,
) -> Code:
    """Code a 2-D integer array from `top_plane` (default: its highest) down to plane 0 or to `max_bits`.

    `sets` are the initial sets as (row, column, size), each size a power of two; the default is the paper's
    grid of 128x128. A set is clipped to the array, and a child that lies wholly outside is not coded.
    Returns a `Code`. Raises ArgumentError if the array, the sets or a limit is not valid.

        >>> len(encode([[5, 0], [-3, 1]], max_bits=4).bits)
        4
    """
    array = _checked_array(coefficients)
    shape = (array.shape[0], array.shape[1])
    magnitudes = np.abs(array)
    initial = _grid(shape) if sets is None else _checked_sets(sets, magnitudes)
    top_plane = _checked_top_plane(top_plane, magnitudes)
    _check_budget(max_bits)

    encoder = _Encoder(array, _largest_in_square(magnitudes), max_bits)
    plane_ends = encoder.run(_mspeck(encoder, shape, initial, top_plane))
    return Code(shape, initial, top_plane, bytes(encoder.bits), plane_ends)


def decode(code: Code, *, max_bits: int | None = None) -> NDArray[np.int64]:
    """Read `code`, or its first `max_bits` bits. A complete code gives the coefficients exactly.

    A coefficient known down to plane n > 0 is put at the centre of its interval: 1.5 * 2^n when it has just
    become significant, as in the paper's prose. One whose sign was cut off stays 0.
    Returns an int64 array. Raises ArgumentError if `max_bits` is negative.

        >>> decode(encode([[5, 0], [-3, 1]])).tolist()
        [[5, 0], [-3, 1]]
    """
    _check_budget(max_bits)
    decoder: _Decoder[_Square] = _Decoder(code.shape, code.bits[:max_bits])
    decoder.run(_mspeck(decoder, code.shape, code.sets, code.top_plane))
    return decoder.coefficients()


def _mspeck(
    coder: "_Coder[_Square]", shape: tuple[int, int], sets: Iterable[_Square], top_plane: int
) -> Iterator[int]:
    """The walk that encoder and decoder share. It yields each plane as it finishes it.

    An entry is taken off its list before it is tested, and put back at the end if it is insignificant. That
    keeps the order which the paper gets by leaving it in place.
    """
    height, width = shape
    lip: deque[_Pixel] = deque()
    lis2: deque[_Square] = deque()
    lis4: deque[_Square] = deque()
    lsp: list[_Pixel] = []

    def code_pixel(pixel: _Pixel, n: int) -> None:
        if coder.pixel_is_significant(pixel, n):
            coder.sign(pixel, n)
            lsp.append(pixel)
        else:
            lip.append(pixel)

    def split2(t: _Square, n: int) -> None:
        if coder.set_is_significant(t, n):
            for x, y, _ in _offspring(t, height, width):
                code_pixel((x, y), n)
        else:
            lis2.append(t)

    def split4(t: _Square, n: int, waiting: deque[_Square]) -> None:
        if not coder.set_is_significant(t, n):
            lis4.append(t)
        elif t[2] > 4:
            waiting.extend(
                _offspring(t, height, width)
            )  # One step: the children wait their turn in this pass.
        else:
            for child in _offspring(t, height, width):
                split2(child, n)

    # Step 1: initialisation. The paper's initial sets are all large enough for LIS4.
    for i, j, z in sets:
        if z == 1:
            lip.append((i, j))
        else:
            (lis2 if z == 2 else lis4).append((i, j, z))

    # Step 2: the bit-plane coding passes.
    for n in range(top_plane, -1, -1):
        from_previous_passes = len(lsp)
        for _ in range(len(lip)):  # 2.1
            code_pixel(lip.popleft(), n)
        for _ in range(len(lis2)):  # 2.2
            split2(lis2.popleft(), n)
        waiting, lis4 = lis4, deque()
        while waiting:  # 2.3
            split4(waiting.popleft(), n, waiting)
        for pixel in lsp[:from_previous_passes]:  # 2.4
            coder.refine(pixel, n)
        yield n  # 2.5


def _offspring(t: _Square, height: int, width: int) -> list[_Square]:
    """The paper's O(T): the quadrants of a set in raster order, less those outside the array."""
    i, j, z = t
    z //= 2
    return [(x, y, z) for x in (i, i + z) if x < height for y in (j, j + z) if y < width]


def _largest_in_square(magnitudes: NDArray[np.int64]) -> Callable[[_Square], int]:
    @functools.cache
    def largest(t: _Square) -> int:
        i, j, z = t
        return int(magnitudes[i : i + z, j : j + z].max())

    return largest


class _OutOfBitsError(Exception):
    """Ends a walk wherever it is."""


class _Coder(Generic[_Set]):
    """The four decisions of a set-partitioning walk. The encoder makes them, and the decoder reads them."""

    spent = 0

    def set_is_significant(self, t: _Set, n: int) -> bool:
        raise NotImplementedError

    def pixel_is_significant(self, pixel: _Pixel, n: int) -> bool:
        raise NotImplementedError

    def sign(self, pixel: _Pixel, n: int) -> None:
        raise NotImplementedError

    def refine(self, pixel: _Pixel, n: int) -> None:
        raise NotImplementedError

    def run(self, walk: Iterator[int]) -> dict[int, int]:
        """Follow a walk until it or the bits end. Returns the bits spent by the end of each plane."""
        plane_ends = {}
        with contextlib.suppress(_OutOfBitsError):
            for n in walk:
                plane_ends[n] = self.spent
        return plane_ends


class _Encoder(_Coder[_Set]):
    def __init__(
        self, array: NDArray[np.int64], largest: Callable[[_Set], int], max_bits: int | None
    ) -> None:
        self.bits = bytearray()
        self._c: list[list[int]] = array.tolist()
        self._largest = largest
        self._max_bits = max_bits

    def _output(self, bit: bool) -> bool:
        if self.spent == self._max_bits:
            raise _OutOfBitsError
        self.bits.append(bit)
        self.spent += 1
        return bit

    def set_is_significant(self, t: _Set, n: int) -> bool:
        return self._output(self._largest(t) >= 1 << n)

    def pixel_is_significant(self, pixel: _Pixel, n: int) -> bool:
        return self._output(abs(self._c[pixel[0]][pixel[1]]) >= 1 << n)

    def sign(self, pixel: _Pixel, n: int) -> None:
        self._output(self._c[pixel[0]][pixel[1]] < 0)

    def refine(self, pixel: _Pixel, n: int) -> None:
        self._output(abs(self._c[pixel[0]][pixel[1]]) >> n & 1 == 1)


class _Decoder(_Coder[_Set]):
    def __init__(self, shape: tuple[int, int], bits: bytes) -> None:
        self._shape = shape
        self._bits = bits
        # Twice the centre of each significant pixel's interval, so that the half of plane 0 is an integer.
        self._doubled: dict[_Pixel, int] = {}

    def _receive(self) -> bool:
        if self.spent == len(self._bits):
            raise _OutOfBitsError
        self.spent += 1
        return self._bits[self.spent - 1] == 1

    def set_is_significant(self, t: _Set, n: int) -> bool:
        return self._receive()

    def pixel_is_significant(self, pixel: _Pixel, n: int) -> bool:
        return self._receive()

    def sign(self, pixel: _Pixel, n: int) -> None:
        self._doubled[pixel] = (-3 if self._receive() else 3) << n

    def refine(self, pixel: _Pixel, n: int) -> None:
        self._doubled[pixel] += (1 if self._receive() == (self._doubled[pixel] > 0) else -1) << n

    def coefficients(self) -> NDArray[np.int64]:
        array = np.zeros(self._shape, np.int64)
        for pixel, doubled in self._doubled.items():
            array[pixel] = doubled // 2 if doubled > 0 else -(-doubled // 2)
        return array


def _grid(shape: tuple[int, int]) -> tuple[_Square, ...]:
    rows, columns = (range(0, side, _INITIAL_SIZE) for side in shape)
    return tuple((i, j, _INITIAL_SIZE) for i in rows for j in columns)


def _is_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _checked_array(coefficients: ArrayLike) -> NDArray[np.int64]:
    array = np.asarray(coefficients)
    if array.ndim != 2 or array.dtype.kind not in "iu":
        raise ArgumentError(f"coefficients must be a 2-D integer array, not {array.ndim}-D {array.dtype}")
    largest = max(int(array.max(initial=0)), -int(array.min(initial=0)))
    if largest >> (_HIGHEST_PLANE + 1):
        raise ArgumentError(f"magnitudes must be below 2**{_HIGHEST_PLANE + 1}, and one is {largest}")
    return array.astype(np.int64)


def _checked_sets(sets: Iterable[_Square], magnitudes: NDArray[np.int64]) -> tuple[_Square, ...]:
    height, width = magnitudes.shape
    covered = np.zeros(magnitudes.shape, bool)
    checked = []
    for t in sets:
        if np.shape(t) != (3,) or not all(map(_is_integer, t)):
            raise ArgumentError(f"a set must be three integers (row, column, size), not {t!r}")
        i, j, z = map(int, t)
        if z < 1 or z & (z - 1):
            raise ArgumentError(f"the size of the set {(i, j, z)} must be a power of two")
        if not (0 <= i < height and 0 <= j < width):
            raise ArgumentError(f"the root of the set {(i, j, z)} is outside the {height}x{width} array")
        if covered[i : i + z, j : j + z].any():
            raise ArgumentError(f"the set {(i, j, z)} overlaps an earlier one")
        covered[i : i + z, j : j + z] = True
        checked.append((i, j, z))
    lost = np.argwhere(~covered & (magnitudes > 0)).tolist()
    if lost:
        raise ArgumentError(f"the coefficient at {tuple(lost[0])} is not zero, and is in none of the sets")
    return tuple(checked)


def _checked_top_plane(top_plane: int | None, magnitudes: NDArray[np.int64]) -> int:
    highest = int(magnitudes.max(initial=0)).bit_length() - 1
    if top_plane is None:
        return highest
    if not _is_integer(top_plane) or not highest <= top_plane <= _HIGHEST_PLANE:
        raise ArgumentError(
            f"top_plane must be from {highest} (the array's highest) to {_HIGHEST_PLANE}, not {top_plane!r}"
        )
    return int(top_plane)


def _check_budget(max_bits: int | None) -> None:
    if max_bits is not None and not (_is_integer(max_bits) and max_bits >= 0):
        raise ArgumentError(f"max_bits must be None or an integer from 0 up, not {max_bits!r}")
