"""Runs the real CUDA back end, the real CuPy and the unchanged kernels on the CPU.

    with emulated_gpu() as gpu:
        image = gpu.cupy.asarray(photo)
        assert gpucodec.encode(image) == gpucodec.encode(photo)
        assert gpu.counts.launches["to_maps"] == 1

Inside the block, CuPy finds emulated devices, in every thread of this process. machine.py is their driver,
hooks.py puts it under CuPy, compiler.py builds our kernels for the CPU, and array_kernels.py does CuPy's own.
"""

import ctypes
import platform
import shutil
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from types import ModuleType, SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

from gpucodec import BackendError, _backends
from gpucodec._backends.cuda import driver, modules

from . import array_kernels, compiler, hooks
from .compiler import ORDERS, sanitiser_environment
from .machine import GARBAGE, MOST_DEVICES, Counts, Machine, Violation, require

__all__ = ["ORDERS", "Violation", "emulated_gpu", "missing", "sanitiser_environment"]


class Emulation(NamedTuple):
    """What a test gets."""

    cupy: ModuleType
    machine: Machine
    counts: Counts


@cache
def missing():
    """Why the emulator cannot run here, or None."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return "the CUDA emulator needs x86-64 Linux"
    if not shutil.which("g++"):
        return "the CUDA emulator needs g++"
    try:
        cupy = driver.load()
    except BackendError as error:
        return f"the CUDA emulator needs CuPy: {error}"
    try:
        driver.count_devices(cupy)
    except BackendError:
        return None
    return (
        "CuPy cannot use a real GPU and an emulated one in one process; set CUDA_VISIBLE_DEVICES= to emulate"
    )


class _Launcher:
    """Turns CuPy's sources into modules, and its launches into work for a queue."""

    def __init__(self, cupy, order, build, edit, skipped_barrier):
        self._cupy, self._order, self._build = cupy, order, build
        self._edit, self._skipped_barrier = edit, skipped_barrier
        self._real_module = cupy.RawModule
        self._failed = False

    def compile(self, source, options=(), **_):
        """Takes the place of NVRTC. The driver is given the source itself."""
        module = self._cupy.cuda.function.Module()
        module.load(source.encode())
        return module

    def raw_module(self, code, options):
        """CuPy's, with a check of each launch's arguments, whose types the driver never sees."""
        require("--fmad=false" in options, "the emulator rounds twice, which NVRTC must be told to do")
        source = self._edit(code)
        module = self._real_module(code=source, options=options)

        def launch(real, kernel, grid, block, arguments):
            require(0 < grid[0] < 2**31, f"a grid of {grid[0]} blocks")
            require(0 < block[0] <= 1024 and block[0] % 32 == 0, f"a block of {block[0]} threads")
            types = list(map(type, arguments))
            require(types == kernel.types, f"{real.name} takes {kernel.types}, not {types}")
            real(grid, block, arguments)

        def get_function(name):
            return partial(launch, module.get_function(name), compiler.kernels(source, self._build)[name])

        return SimpleNamespace(get_function=get_function)

    def bind(self, function, blocks, threads, arguments):
        source, name, _ = function
        if "__launch_bounds__(kThreads" not in source:
            return array_kernels.bind(source, name, arguments)
        kernel, counts = compiler.kernels(source, self._build)[name], hooks.machine.counts
        skipped = self._skipped_barrier[1] if self._skipped_barrier[0] == source else 0
        values = kernel.read_arguments(arguments)

        def work():
            if self._failed:  # as on a GPU; later kernels would only work on garbage
                return
            try:
                read, written = kernel.run(blocks, threads, values, self._order, skipped)
            except Violation:
                self._failed = True
                raise
            counts.read[name] += read
            counts.written[name] += written

        return work


def _allocator(cupy, machine, pooled):
    """CuPy's pool, but its memory is garbage when it is handed out, so that no old result passes for new."""
    pool = cupy.cuda.MemoryPool()

    def allocate(size):
        if not pooled:
            return cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)
        memory, queue = pool.malloc(size), machine.queue(cupy.cuda.get_current_stream().ptr)
        spoil = partial(ctypes.memset, memory.ptr, GARBAGE, size)
        if queue.pending:
            queue.add(spoil)
        elif not machine.idle:
            spoil()
        return memory

    return allocate


def _forget_devices(cupy):
    """As if the process were new."""
    cupy.clear_memo()
    for cached in (driver.gpu_at, driver._compiled, driver._pinned_pool):
        cached.cache_clear()
    _backends._unusable.clear()


@contextmanager
def emulated_gpu(
    devices=1,
    exclusive=(),
    memory=1 << 34,
    order="shuffled",
    build="plain",
    checked=True,
    idle=False,
    edit=str,
    skipped_barrier=("", 0),
):
    """Gives an Emulation.

    Args:
        devices: How many there are, up to eight.
        exclusive: The devices that another process has to itself.
        memory: The bytes of each.
        order: Of the blocks, warps and lanes: one of ORDERS.
        build: "plain", "sanitised" or "watched", which counts traffic and finds races in shared memory.
        checked: Whether every module counts as checked already, so that a test sees only its own work.
        idle: Whether kernels and copies do nothing, so that the host's part of a decode can be timed.
        edit: May alter a module's source.
        skipped_barrier: A module's source, and the line of it whose barrier is left out.
    """
    require(missing() is None, missing())
    require(hooks.machine is None and devices <= MOST_DEVICES, "one machine at a time, of up to 8 devices")
    cupy = hooks.install()
    launcher, exact = _Launcher(cupy, order, build, edit, skipped_barrier), build == "sanitised"
    machine = Machine(devices, memory, exclusive, exact, idle, launcher.bind)
    with ExitStack() as stack:
        stack.enter_context(patch.object(hooks, "machine", machine))
        stack.enter_context(patch.object(cupy.cuda.compiler, "_compile_module_with_cache", launcher.compile))
        stack.enter_context(patch.object(cupy, "RawModule", launcher.raw_module))
        stack.enter_context(patch.object(cupy, "cumsum", partial(array_kernels.cumsum, cupy)))
        stack.callback(_forget_devices, cupy)
        stack.callback(cupy.cuda.set_allocator, cupy.cuda.get_allocator())
        stack.callback(cupy.get_default_pinned_memory_pool().free_all_blocks)
        stack.callback(machine.finish)
        cupy.cuda.set_allocator(_allocator(cupy, machine, pooled=not exact))
        cupy._core.set_routine_accelerators([])
        cupy._core.set_reduction_accelerators([])
        _forget_devices(cupy)
        for index in range(devices if checked else 0):
            driver.gpu_at(cupy, index).checked.update(modules.all_modules().values())
        yield Emulation(cupy, machine, machine.counts)
