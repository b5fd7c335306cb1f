"""Builds CUDA source for the CPU, with g++, and runs its kernels."""

import ctypes
import hashlib
import os
import platform
import re
import shutil
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

ORDERS = ("forward", "reversed", "shuffled")
_HERE = Path(__file__).parent
_COMMON = ("-std=c++17", "-fPIC", "-O1", "-Wall", "-Wextra", "-Werror", "-Wno-unknown-pragmas", f"-I{_HERE}")
_AS_A_GPU = ("-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing", "-fno-exceptions")
BUILDS = {
    "plain": (),
    "sanitised": ("-fsanitize=address,alignment,bounds,shift-exponent", "-fno-sanitize-recover=all",
                  "-fsanitize-sections=shared_memory", "-g1"),
    "counting": ("-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"),
}  # fmt: skip
_building = threading.Lock()


def missing():
    """Why the emulator cannot run here, or None."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return "the CUDA emulator needs x86-64 Linux"
    return None if shutil.which("g++") else "the CUDA emulator needs g++"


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
    parts = [(_HERE / name).read_text() for name in ("cuda.h", "runtime.cpp", "compiler.py")]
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
    def __init__(self, library, name):
        self._launch, self._entry = library.launch, _Entry.in_dll(library, f"emulated_{name}")
        self.parameters = self._entry.parameters.decode()
        """A letter for each: p for a pointer, i, u, l and L for integers, f and d for floats."""

    def run(self, blocks, threads, arguments, order):
        """Gives the bytes of global memory that were read and written, if the build counts them."""
        values = [ctypes.create_string_buffer(argument.tobytes(), 8) for argument in arguments]
        pointers = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
        traffic = (ctypes.c_uint64 * 2)()
        fault = self._launch(
            ctypes.byref(self._entry), blocks, threads, pointers, ORDERS.index(order), traffic
        )
        assert fault is None, fault.decode()
        return tuple(traffic)


@cache
def kernels(source, build):
    names = re.findall(r'extern "C" __global__ void __launch_bounds__\(.*?\)\s+(\w+)\(', source)
    text = f'#include "cuda.h"\n{source}\n' + "".join(f"EXPORT_KERNEL({name})\n" for name in names)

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
