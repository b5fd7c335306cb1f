"""How a page's values are rebuilt from layers of small integers. docs/format-values.md is the full account.

index = pivot + (base << fine_bits) + fine
value = clamp(index * step, low, high), unless the mask names a special value
the value's ordered bit pattern += correction << shift
a value that is not special, but equals the declared fill value, becomes the substitute
"""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._format import varint
from ..._format.fields import known, require
from ..._format.geometry import BASE_RANK, Layer
from ..._format.transforms import TRANSFORMS

MASK_RANK, _FINE_RANK, _CORRECTION_RANK = BASE_RANK - 1, BASE_RANK + 1, BASE_RANK + 3
LIMB_BITS = 24
EDGE_TILE = 64
"""The side of the tiles within which a mask is stored as its edges."""
_MAX_INDEX = 1 << 62
"""The limit of a float's index, either way from zero."""

_FORMATS = {
    **{"bool": "B", "uint8": "B", "int8": "b", "uint16": "H", "int16": "h", "uint32": "I", "int32": "i"},
    **{"uint64": "Q", "int64": "q", "float16": "e", "float32": "f", "float64": "d"},
}
_MANTISSA_BITS = {"float16": 10, "float32": 23, "float64": 52}
_MAX_FINE_BITS, _MAX_FLOAT_FINE_BITS = 2 * LIMB_BITS, 36
_PROMISES = {0: "none", 1: "exact", 2: "bounded"}
_HAS_FILL, _EDGES, _CORRECTED = 3, 4, 8
"""Flags. The first takes the place of the promise, which then has the next byte."""


def base_limit(reversible: bool) -> int:
    """The largest magnitude in the base layer that the transforms have room for."""
    return (1 << (22 if reversible else 20)) - 1


class Layers(NamedTuple):
    """The layers of a page. Limbs are keyed by their place, counted from the least significant."""

    mask: Layer | None
    base: Layer | None
    fine: Mapping[int, Layer]
    correction: Mapping[int, Layer]

    def in_order(self) -> list[Layer]:
        """The layers that are present, in the order of their substreams."""
        layers = self.mask, self.base, *self.fine.values(), *self.correction.values()
        return [layer for layer in layers if layer is not None]


@dataclass(frozen=True)
class Grid:
    """The values that a page can have, and how its layers stand for them: the fields in its header."""

    dtype: str
    low: int | float
    high: int | float
    """Values that are not special lie in [low, high]. These and `step` are floats if the dtype is."""
    step: int | float
    bound: float | None = None
    """The most by which a sample of the complete page is off: 0 for the very bits, None for no promise."""
    pivot: int = 0
    """The index that layers of zeros stand for."""
    fine_bits: int = 0
    specials: tuple[int, ...] = ()
    """The bit patterns, unsigned, that mask samples 1, 2... stand for."""
    edges: bool = False
    """Whether the mask is stored as its edges."""
    shift: int = 0
    """The low bits that are zero in every bit pattern."""
    correction_bits: tuple[int, ...] = ()
    """For each limb, from the least significant: the bits of its largest magnitude."""
    fill: int | float | None = None
    """A declared fill value between `low` and `high`, which no sample may be rebuilt as."""
    substitute: int | float = 0
    """What such a sample becomes instead."""

    @property
    def version(self) -> int:
        narrow = not self.floating and self.sample_dtype.itemsize <= 2
        return 2 if self.fill is not None or (narrow and self.specials) else 1

    @property
    def sample_dtype(self) -> np.dtype[Any]:
        """The dtype in which samples are worked on: bools are bytes."""
        return np.dtype("uint8" if self.dtype == "bool" else self.dtype)

    @property
    def floating(self) -> bool:
        return self.dtype in _MANTISSA_BITS

    @property
    def corrected(self) -> bool:
        return bool(self.shift or self.correction_bits)

    def index_of(self, value: int | float) -> int:
        if not self.floating:
            return int((value + self.step // 2) // self.step)
        return round(value / self.step) if self.low < self.high else 0

    @cached_property
    def first(self) -> int:
        return self.index_of(self.low)

    @cached_property
    def last(self) -> int:
        return self.index_of(self.high)

    def split(self, index: int) -> tuple[int, int]:
        """An index as its base sample and its fine part, which is centred on zero."""
        base = (index - self.pivot + (1 << self.fine_bits >> 1)) >> self.fine_bits
        return base, index - self.pivot - (base << self.fine_bits)

    @property
    def integer_ends(self) -> tuple[int, int]:
        """For integers, the greatest index that is clamped to `low`, and the least that is to `high`."""
        return int(self.low // self.step), -int(-self.high // self.step)

    @property
    def second_start(self) -> int:
        """For integers, how far above `low` the values start whose index is not `first`."""
        return int((self.first + 1) * self.step - self.step // 2 - self.low)

    def layers(self, template: Layer) -> Layers:
        """The layers that the grid calls for. `template` has the page's size and transform."""
        down, up = (self.split(index)[0].bit_length() for index in (self.first, self.last))
        base_bits = (down, up) if self.first < self.last else None
        return _layers(template, len(self.specials), base_bits, self.fine_bits, self.correction_bits)

    def pack(self) -> bytes:
        promise = 0 if self.bound is None else 2 if self.bound else 1
        flags = _EDGES * self.edges | _CORRECTED * self.corrected | len(self.specials) << 4
        numerator, denominator = self.step.as_integer_ratio()
        zeros = (numerator & -numerator).bit_length() - 1
        exponent = zeros - denominator.bit_length() + 1
        coarse, fine = divmod(self.pivot - self.first, 1 << self.fine_bits)
        size = struct.calcsize(_FORMATS[self.dtype])
        fields = [
            bytes([flags | promise] if self.fill is None else [flags | _HAS_FILL, promise]),
            struct.pack(f"<2{_FORMATS[self.dtype]}", self.low, self.high),
            varint.pack(numerator >> zeros + 1),
            varint.pack(2 * exponent if exponent >= 0 else -2 * exponent - 1),
            bytes([self.fine_bits]),
            varint.pack(coarse),
            varint.pack(fine) if self.fine_bits else b"",
            *(pattern.to_bytes(size, "little") for pattern in self.specials),
        ]
        if self.corrected:
            fields.append(bytes([self.shift, len(self.correction_bits), *self.correction_bits]))
        if self.bound:
            fields.append(struct.pack("<d", self.bound))
        if self.fill is not None:
            fields.append(struct.pack(f"<2{_FORMATS[self.dtype]}", self.fill, self.substitute))
        return b"".join(fields)


@lru_cache(maxsize=256)
def _layers(
    template: Layer,
    specials: int,
    base_bits: tuple[int, int] | None,
    fine_bits: int,
    correction_bits: tuple[int, ...],
) -> Layers:
    plain = replace(template, transform=TRANSFORMS["cdf53"], levels=0, colour=False, step_log2=0)
    fine_limbs = [min(fine_bits - at, LIMB_BITS) for at in range(0, fine_bits, LIMB_BITS)]
    return Layers(
        replace(plain, dtype="uint8", low=0, high=specials, offset=0, rank=MASK_RANK) if specials else None,
        None if base_bits is None else _signed(template, *base_bits, BASE_RANK),
        _limbs(plain, fine_limbs, _FINE_RANK + 1),
        _limbs(plain, list(correction_bits), _CORRECTION_RANK + 2),
    )


def _signed(template: Layer, down: int, up: int, rank: int) -> Layer:
    """A layer with this many bits below and above zero. Whole bits let like arrays share their plans."""
    dtype = "int16" if max(down, up) < 16 else "int32"
    return replace(template, dtype=dtype, low=1 - (1 << down), high=(1 << up) - 1, offset=0, rank=rank)


def _limbs(plain: Layer, bits: list[int], last_rank: int) -> dict[int, Layer]:
    places = [place for place in reversed(range(len(bits))) if bits[place]]
    return {place: _signed(plain, bits[place], bits[place], last_rank - place) for place in places}


def _read_step(reader: varint.FieldReader, dtype: str, bits: int) -> int | float:
    odd, code = 2 * reader.varint() + 1, reader.varint()
    exponent = ~(code >> 1) if code & 1 else code >> 1
    problem = f"a step of {odd} * 2**{exponent} for {dtype}"
    if dtype not in _MANTISSA_BITS:
        require(0 <= exponent <= bits - odd.bit_length(), problem)
        return odd << exponent
    require(odd < 1 << 53 and -1074 <= exponent <= 1024 - odd.bit_length(), problem)
    return math.ldexp(odd, exponent)


def _read_pair(reader: varint.FieldReader, dtype: str) -> tuple[int | float, int | float]:
    """Two samples, with 0.0 for -0.0."""
    pair = f"<2{_FORMATS[dtype]}"
    first, second = struct.unpack(pair, reader.take(struct.calcsize(pair)))
    return first + 0, second + 0


def read_grid(reader: varint.FieldReader, dtype: str, reversible: bool) -> Grid:
    flags, size = reader.byte(), struct.calcsize(_FORMATS[dtype])
    has_fill = flags & 3 == _HAS_FILL
    promise = known("kind of error bound", _PROMISES, reader.byte() if has_fill else flags & 3)
    low, high = _read_pair(reader, dtype)
    ordered = -math.inf < low <= high < (2 if dtype == "bool" else math.inf)
    require(ordered, f"{dtype} values from {low} to {high}")
    grid = Grid(dtype, low, high, _read_step(reader, dtype, 8 * size))
    if grid.floating and low < high:
        require(max(-low, high) / grid.step <= _MAX_INDEX, f"a step of {grid.step} from {low} to {high}")

    fine_bits = reader.byte()
    most = 0 if grid.first == grid.last else _MAX_FLOAT_FINE_BITS if grid.floating else _MAX_FINE_BITS
    require(fine_bits <= most, f"{fine_bits} fine bits")
    pivot = grid.first + (reader.varint() << fine_bits) + (reader.varint() if fine_bits else 0)
    require(pivot <= grid.last, "a pivot beyond the largest value")
    specials = tuple(int.from_bytes(reader.take(size), "little") for _ in range(flags >> 4))
    require(dtype != "bool" or max(specials, default=0) < 2, f"bools with the special values {specials}")
    require(bool(specials) or not flags & _EDGES, "the edges of a mask that is not there")

    shift, correction_bits = 0, b""
    if flags & _CORRECTED:
        require(grid.floating, f"a correction of {dtype}")
        shift, correction_bits = reader.byte(), reader.take(reader.byte())
        require(shift <= _MANTISSA_BITS[dtype], f"a correction of {dtype} that is shifted by {shift} bits")
        fits = (
            len(correction_bits) <= -(-8 * size // LIMB_BITS) and max(correction_bits, default=0) <= LIMB_BITS
        )
        require(fits, f"a correction of {dtype} in limbs of {list(correction_bits)} bits")
    bound = None if promise == "none" else 0.0
    if promise == "bounded":
        (bound,) = struct.unpack("<d", reader.take(8))
        require(0 < bound < math.inf, f"an error bound of {bound}")
    require(reversible or bound is None, "an error bound with a lossy transform")
    fill, substitute = _read_pair(reader, dtype) if has_fill else (None, 0)
    if fill is not None:
        apart = low < fill < high and low <= substitute <= high and substitute != fill
        require(apart, f"the fill value {fill} and its substitute {substitute}, from {low} to {high}")

    coding = pivot, fine_bits, specials, bool(flags & _EDGES), shift, tuple(correction_bits)
    grid = Grid(dtype, low, high, grid.step, bound, *coding, fill, substitute)
    reach = max(-grid.split(grid.first)[0], grid.split(grid.last)[0])
    require(reach <= base_limit(reversible), f"a base layer of {reach.bit_length()} bits")
    return grid
