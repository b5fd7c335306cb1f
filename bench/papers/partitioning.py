"""The three list coders of the 2015 paper behind one interface. All write raw bits.

SPECK and SPIHT are walks like the reference's MSPECK, and drive the same encoder and decoder. Coefficients
are in the usual pyramid: a square whose side is a power of two, with the lowest band at the top left.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gpucodec import reference
from gpucodec.reference import _Coder, _Decoder, _Encoder, _largest_in_square, _offspring

Pixel = tuple[int, int]


@dataclass(frozen=True)
class Code:
    side: int
    levels: int
    top_plane: int
    bits: bytes


class ListCoder(Protocol):
    def encode(self, pyramid: np.ndarray, levels: int, max_bits: int | None = None) -> Any: ...

    def decode(self, code: Any, max_bits: int | None = None) -> np.ndarray: ...


class _Mspeck:
    def encode(self, pyramid: np.ndarray, levels: int, max_bits: int | None = None) -> reference.Code:
        return reference.encode(pyramid, max_bits=max_bits)

    def decode(self, code: reference.Code, max_bits: int | None = None) -> np.ndarray:
        return reference.decode(code, max_bits=max_bits)


@dataclass(frozen=True)
class _Baseline:
    walk: Callable[[_Coder, int, int, int], Iterator[int]]
    largest_in_set: Callable[[np.ndarray, int], Callable[[Any], int]]

    def encode(self, pyramid: np.ndarray, levels: int, max_bits: int | None = None) -> Code:
        side = len(pyramid)
        if pyramid.shape != (side, side) or side & (side - 1) or levels < 1 or side >> levels < 2:
            raise ValueError(
                f"expected a square whose side is a power of two and whose lowest band is at least 2x2, "
                f"found {pyramid.shape} with {levels} levels"
            )
        magnitudes = np.abs(pyramid)
        top_plane = int(magnitudes.max()).bit_length() - 1
        encoder = _Encoder(pyramid, self.largest_in_set(magnitudes, levels), max_bits)
        encoder.run(self.walk(encoder, side, levels, top_plane))
        return Code(side, levels, top_plane, bytes(encoder.bits))

    def decode(self, code: Code, max_bits: int | None = None) -> np.ndarray:
        decoder = _Decoder((code.side, code.side), code.bits[:max_bits])
        decoder.run(self.walk(decoder, code.side, code.levels, code.top_plane))
        return decoder.coefficients()


def _speck(coder: _Coder, side: int, levels: int, top_plane: int) -> Iterator[int]:
    """SPECK (Pearlman, Islam, Nagaraj and Said, 2004) as section 3 of the 2015 paper has it.

    The subbands are the initial sets, a significant set is split to its pixels at once, and there is one LIS
    for each size, visited from the smallest up. The LIS of size 1 is the LIP.
    """
    lis: dict[int, list[tuple[int, int, int]]] = {1 << k: [] for k in range(side.bit_length())}
    lsp: list[Pixel] = []
    lis[side >> levels].append((0, 0, side >> levels))
    for z in (side >> level for level in range(levels, 0, -1)):
        lis[z] += [(0, z, z), (z, 0, z), (z, z, z)]

    def process(t: tuple[int, int, int], n: int) -> None:
        i, j, z = t
        if z == 1 and coder.pixel_is_significant((i, j), n):
            coder.sign((i, j), n)
            lsp.append((i, j))
        elif z > 1 and coder.set_is_significant(t, n):
            for child in _offspring(t, side, side):
                process(child, n)
        else:
            lis[z].append(t)

    for n in range(top_plane, -1, -1):
        from_previous_passes = len(lsp)
        for z in lis:
            entries, lis[z] = lis[z], []
            for t in entries:
                process(t, n)
        for pixel in lsp[:from_previous_passes]:
            coder.refine(pixel, n)
        yield n


_DESCENDANTS, _GRANDCHILDREN_DOWN = 0, 1
"""SPIHT's two kinds of set, D and L, or "type A" and "type B"."""


def _spiht(coder: _Coder, side: int, levels: int, top_plane: int) -> Iterator[int]:
    """SPIHT (Said and Pearlman, 1996). A set is its kind and the top left of its root's 2x2 offspring."""
    low = side >> levels
    lip = [(i, j) for i in range(low) for j in range(low)]
    lsp: list[Pixel] = []
    # In each 2x2 group of the lowest band the top left has no offspring. The others have a band each.
    lis = [(_DESCENDANTS, i - i % 2 + i % 2 * low, j - j % 2 + j % 2 * low) for i, j in lip if i % 2 or j % 2]

    def code_pixel(pixel: Pixel, n: int) -> None:
        if coder.pixel_is_significant(pixel, n):
            coder.sign(pixel, n)
            lsp.append(pixel)
        else:
            lip.append(pixel)

    for n in range(top_plane, -1, -1):
        from_previous_passes = len(lsp)
        pixels, lip = lip, []
        for pixel in pixels:
            code_pixel(pixel, n)
        entries, lis = lis, []
        for t in entries:  # The list grows while it is read.
            if not coder.set_is_significant(t, n):
                lis.append(t)
                continue
            kind, i, j = t
            offspring = ((i, j), (i, j + 1), (i + 1, j), (i + 1, j + 1))
            if kind == _GRANDCHILDREN_DOWN:
                entries += [(_DESCENDANTS, 2 * x, 2 * y) for x, y in offspring]
                continue
            for pixel in offspring:
                code_pixel(pixel, n)
            if 2 * max(i, j) < side:
                entries.append((_GRANDCHILDREN_DOWN, i, j))
        for pixel in lsp[:from_previous_passes]:
            coder.refine(pixel, n)
        yield n


def _largest_in_tree(magnitudes: np.ndarray, levels: int) -> Callable[[tuple[int, int, int]], int]:
    half = len(magnitudes) // 2

    def by_group(array: np.ndarray) -> np.ndarray:
        return array.reshape(half, 2, half, 2).max(axis=(1, 3))

    below = np.zeros_like(magnitudes)  # The largest descendant of each pixel outside the lowest band.
    for _ in range(levels - 1):
        below[:half, :half] = by_group(np.maximum(magnitudes, below))
    largest = [by_group(np.maximum(magnitudes, below)).tolist(), by_group(below).tolist()]
    return lambda t: largest[t[0]][t[1] // 2][t[2] // 2]


CODERS: dict[str, ListCoder] = {
    "mspeck": _Mspeck(),
    "speck": _Baseline(_speck, lambda magnitudes, levels: _largest_in_square(magnitudes)),
    "spiht": _Baseline(_spiht, _largest_in_tree),
}
