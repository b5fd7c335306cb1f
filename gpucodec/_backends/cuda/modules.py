"""Modules of kernels: the text that the compiler gets for each, and how each is checked.

To add one, write a `.cu` file in kernels/cuda that includes "common.cuh", and a file in this package with a
`KernelModule` at its top level. `gpucodec doctor` and the tests of every module find it there.
"""

import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..base import Backend

if TYPE_CHECKING:
    from .backend import CudaBackend

OPTIONS = ("--std=c++17", "--fmad=false")
"""A fused multiply-add rounds once, where the format rounds twice."""

Check: TypeAlias = Callable[["CudaBackend", Backend], str | None]
"""Does a small job on a device, which is active, and on the CPU. Returns how they differ, if they do."""


@dataclass(frozen=True, eq=False)
class KernelModule:
    """Kernels that are compiled together, when the first of them is launched on a device."""

    name: str
    file: str
    """The name of the source in kernels/cuda."""
    check: Check
    """Runs before the module's first launch on each device. It must need every kernel and every barrier."""
    threads: int = 256
    """The threads in each block, which the source sees as `kThreads`."""
    parameters: str = ""
    """C++ declarations that the source gets through "common.cuh", so that no constant is written twice."""

    @cached_property
    def source(self) -> str:
        """The text with every header written out, since CuPy's cache would not see a header change."""
        # 1,024 threads on a multiprocessor leave each of them 64 registers.
        generated = constants(Threads=self.threads, LeastBlocks=1024 // self.threads) + self.parameters
        seen = set()

        def expanded(name: str) -> str:
            if name in seen:
                return ""
            seen.add(name)
            if name == "parameters.cuh":
                return generated
            text = (source_folder() / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
            return re.sub(r'^#include "(.+)"$', lambda match: expanded(match[1]), text, flags=re.MULTILINE)

        return expanded(self.file)


def source_folder() -> Path:
    """A wheel has the sources beside this file. A checkout, and so an editable install, has its own."""
    here = Path(__file__).resolve().parent
    return here / "kernels" if (here / "kernels").is_dir() else here.parents[2] / "kernels" / "cuda"


def constants(**values: int) -> str:
    """C++ declarations of integers: `Rows=8` declares `kRows`."""
    return "".join(f"[[maybe_unused]] constexpr int k{name} = {value:d};\n" for name, value in values.items())


def float_literal(value: float) -> str:
    """The C++ for the nearest float32, to the bit."""
    return f"{float(np.float32(value)).hex()}f"


@cache
def all_modules() -> dict[str, KernelModule]:
    """Every module, by name, that a file of this package holds at its top level, alone or in a dict."""
    found: dict[str, KernelModule] = {}
    for file in pkgutil.iter_modules([str(Path(__file__).parent)]):
        for value in vars(import_module(f"{__package__}.{file.name}")).values():
            members = value.values() if isinstance(value, dict) else [value]
            found |= {each.name: each for each in members if isinstance(each, KernelModule)}
    return dict(sorted(found.items()))
