"""The text and the options that the compiler gets for each module of kernels."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from ..._format.geometry import MAX_PLANES
from ..._format.maps import FRESH_OFFSET, REFINED_OFFSET
from ..._format.transforms import DCT_FACTORS, LONE_SHRINK, TRANSFORMS, Transform
from . import tables
from .tables import DCT, MAPS

OPTIONS = ("--std=c++17", "--fmad=false")
"""A fused multiply-add rounds once, where the format rounds twice."""
MODULES = (MAPS, *dict.fromkeys(map(tables.module_of, TRANSFORMS.values())))


def threads(module: str) -> int:
    """In each thread block. Lifting's large tiles leave room for few blocks, so these are larger."""
    return 256 if module in (MAPS, DCT) else 512


def folder() -> Path:
    """A wheel has the sources beside this file. A checkout, and so an editable install, has its own."""
    here = Path(__file__).resolve().parent
    return here / "kernels" if (here / "kernels").is_dir() else here.parents[2] / "kernels" / "cuda"


def _float(value: float) -> str:
    return f"{float(np.float32(value)).hex()}f"


def _constants(**values: int) -> str:
    return "".join(f"[[maybe_unused]] constexpr int k{name} = {value:d};\n" for name, value in values.items())


def _wavelet(transform: Transform) -> str:
    literal = str if transform.reversible else _float
    steps = ", ".join(
        f"{{{step.target}, {step.sign}, {step.shift}, {step.lone:d}, {len(step.taps)}, "
        f"{{{', '.join(map(literal, step.taps))}}}}}"
        for step in transform.steps
    )
    constants = _constants(
        Reversible=transform.reversible,
        Centred=transform.centred,
        Halo=transform.halo,
        Steps=len(transform.steps),
        MaxTaps=max(len(step.taps) for step in transform.steps),
        LoneShrink=LONE_SHRINK,
    )
    value = "int" if transform.reversible else "float"
    return f"{constants}using Value = {value};\n#define WAVELET_STEPS {steps}\n"


def _parameters(module: str) -> str:
    common = _constants(
        Threads=threads(module),
        LeastBlocks=1024 // threads(module),  # on a multiprocessor, which allows a thread 64 registers
        TileHeight=tables.TILE_HEIGHT,
        TileWidth=tables.TILE_WIDTH,
        MaxLevels=tables.MAX_LEVELS,
        GeometryBytes=tables.GEOMETRY.itemsize,
        ChunkBytes=tables.CHUNK.itemsize,
        HeldBytes=tables.HELD.itemsize,
        ItemBytes=tables.ITEM.itemsize,
    )
    if module == MAPS:
        return common + _constants(
            MaxPlanes=MAX_PLANES,
            StreamPlanes=tables.STREAM_PLANES,
            FreshOffset=FRESH_OFFSET,
            RefinedOffset=REFINED_OFFSET,
        )
    if module == DCT:
        sizes = _constants(
            TileHeightLog2=tables.TILE_HEIGHT.bit_length() - 1,
            TileWidthLog2=tables.TILE_WIDTH.bit_length() - 1,
            MaxBlockLog2=len(DCT_FACTORS).bit_length(),
        )
        return f"{common}{sizes}#define DCT_FACTORS {', '.join(map(_float, DCT_FACTORS))}\n"
    return common + _wavelet(TRANSFORMS[module])


@cache
def source(module: str) -> str:
    """With every header written out, since CuPy's cache of compiled kernels would not see one change."""

    def expanded(name: str) -> str:
        if name == "parameters.cuh":
            return _parameters(module)
        text = (folder() / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'^#include "(.+)"$', lambda match: expanded(match[1]), text, flags=re.MULTILINE)

    return expanded(f"{module if module in (MAPS, DCT) else 'lifting'}.cu")
