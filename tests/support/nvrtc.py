"""Compiles the CUDA kernels with the real compiler, which needs no device."""

import re
from typing import NamedTuple

from gpucodec._backends.cuda import modules

ARCHITECTURES = (75, 80, 90, 100, 120)
_ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


class Resources(NamedTuple):
    registers: int
    shared: int
    stack: int
    spills: int


class Compiled(NamedTuple):
    kernels: dict[str, Resources]
    ptx: str
    remarks: list[str]
    """Whatever the compiler said that is not a count of resources."""


def missing():
    """Why NVRTC cannot be used, or None."""
    try:
        from cupy_backends.cuda.libs import nvrtc

        nvrtc.getVersion()
    except Exception as error:  # CuPy lets each library loader's own error through
        return f"needs CuPy and NVRTC ({error})"
    return None


def compile_module(module, architecture, source=None, options=modules.OPTIONS):
    from cupy_backends.cuda.libs import nvrtc

    strict = ("--ptxas-options=-v", "--ptxas-options=--warning-as-error", "--no-cache")
    if nvrtc.getVersion() < (12, 9):  # older releases have no cache, which would swallow ptxas's report
        strict = strict[:-1]
    program = nvrtc.createProgram(source or modules.all_modules()[module].source, f"{module}.cu", [], [])
    try:
        try:
            nvrtc.compileProgram(program, [*options, *_ADDED_BY_CUPY, *strict, f"-arch=sm_{architecture}"])
        except nvrtc.NVRTCError as error:
            raise AssertionError(nvrtc.getProgramLog(program)) from error
        log, ptx = nvrtc.getProgramLog(program).strip("\0"), nvrtc.getPTX(program).decode()
    finally:
        nvrtc.destroyProgram(program)
    kernels = {}
    for name, report in re.findall(r"entry function '(\w+)'(.*?)(?=Compiling entry|\Z)", log, re.DOTALL):
        patterns = r"(\d+) registers", r"(\d+) bytes smem", r"(\d+) bytes stack frame", r"(\d+) bytes spill"
        kernels[name] = Resources(*(sum(map(int, re.findall(pattern, report))) for pattern in patterns))
    counts = re.compile(r"ptxas info|ptxas +\. +\d+ bytes stack frame| +\d+ bytes stack frame")
    return Compiled(
        kernels, ptx, [line for line in log.splitlines() if line.strip() and not counts.match(line)]
    )
