"""Builds CUDA source for the CPU, with g++, and runs its kernels."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

from .machine import require

ORDERS = ("forward", "reversed", "shuffled")
_HERE = Path(__file__).parent
_COMMON = ("-std=c++17", "-fPIC", "-O1", "-Wall", "-Wextra", "-Werror", "-Wno-unknown-pragmas", f"-I{_HERE}")
_AS_A_GPU = ("-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing", "-fno-exceptions")
BUILDS = {
    "plain": (),
    "sanitised": ("-fsanitize=address,alignment,bounds,shift-exponent", "-fno-sanitize-recover=all",
                  "-fsanitize-sections=shared_memory", "-g1"),
    "watched": ("-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"),
}  # fmt: skip
_TYPES = {"p": np.uint64, "i": np.int32, "u": np.uint32, "l": np.int64, "L": np.uint64,
          "f": np.float32, "d": np.float64}  # fmt: skip
"""By the letters that cuda.h gives to a kernel's parameters."""
_building = threading.Lock()


def _gcc(*arguments, source=None):
    plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    done = subprocess.run(
        ["g++", *map(str, arguments)], input=source, capture_output=True, text=True, env=plain
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def sanitiser_environment():
    """For a Python process that can load the "sanitised" build."""
    libraries = (_gcc(f"-print-file-name={name}") for name in ("libasan.so", "libstdc++.so"))
    # Fibers have stacks of their own. Keeping a trace of each malloc would make Python slow.
    options = "detect_leaks=0:detect_stack_use_after_return=0:malloc_context_size=0:quarantine_size_mb=16"
    return {**os.environ, "LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": options}


@cache
def _folder():
    """Builds are kept between runs, under a name that changes with the emulator or the compiler."""
    parts = [(_HERE / name).read_text() for name in ("cuda.h", "runtime.cpp", "hooks.cpp", "compiler.py")]
    digest = hashlib.sha256("".join([*parts, _gcc("--version")]).encode()).hexdigest()[:16]
    folder = _HERE.parents[2] / "build" / "emulator" / digest
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _built(name, make):
    """Other processes may be making the same file."""
    path = _folder() / name
    if not path.exists():
        with tempfile.TemporaryDirectory(dir=_folder()) as scratch:
            make(Path(scratch) / name)
            (Path(scratch) / name).replace(path)
    return path


class _Entry(ctypes.Structure):
    _fields_ = (("call", ctypes.c_void_p), ("parameters", ctypes.c_char * 24))


class Kernel:
    """One kernel, built for the CPU."""

    def __init__(self, library, name):
        self._launch, self._entry = library.launch, _Entry.in_dll(library, f"emulated_{name}")
        self._skipped_barrier = ctypes.c_int.in_dll(library, "skipped_barrier")
        self.types = [_TYPES[letter] for letter in self._entry.parameters.decode()]

    def read_arguments(self, address):
        """Copies a launch's arguments, which are there only while the driver is being called."""
        pointers = (ctypes.c_void_p * len(self.types)).from_address(address)
        sizes = (np.dtype(each).itemsize for each in self.types)
        return [ctypes.create_string_buffer(data, 8) for data in map(ctypes.string_at, pointers, sizes)]

    def run(self, blocks, threads, values, order, skipped_barrier):
        """Gives the bytes of global memory that were read and written, if the build counts them."""
        pointers = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
        traffic = (ctypes.c_uint64 * 2)()
        self._skipped_barrier.value = skipped_barrier
        fault = self._launch(
            ctypes.byref(self._entry), blocks, threads, pointers, ORDERS.index(order), traffic
        )
        require(fault is None, fault and fault.decode())
        return tuple(traffic)


def hooks():
    """The library of hooks.cpp."""
    path = _built("hooks.so", lambda to: _gcc(*_COMMON, "-O0", "-shared", _HERE / "hooks.cpp", "-o", to))
    return ctypes.PyDLL(str(path))


@cache
def kernels(source, build):
    """The source's kernels, by name."""
    names = re.findall(r'extern "C" __global__ void __launch_bounds__\(.*?\)\s+(\w+)\(', source)
    text = f'#include "cuda.h"\n#line 1\n{source}\n' + "".join(f"EXPORT_KERNEL({name})\n" for name in names)

    def make(path):
        runtime = _built("runtime.o", lambda to: _gcc(*_COMMON, "-O2", "-c", _HERE / "runtime.cpp", "-o", to))
        code = path.with_suffix(".o")
        _gcc(*_COMMON, *_AS_A_GPU, *BUILDS[build], "-xc++", "-c", "-", "-o", code, source=text)
        _gcc("-shared", "-Wl,-Bsymbolic", code, runtime, *BUILDS[build] * (build == "sanitised"), "-o", path)

    with _building:
        path = _built(f"{hashlib.sha256(text.encode()).hexdigest()[:16]}-{build}.so", make)
    library = ctypes.PyDLL(str(path))  # keeps the GIL, since the runtime has one set of fibers
    library.launch.restype = ctypes.c_char_p
    return {name: Kernel(library, name) for name in names}
