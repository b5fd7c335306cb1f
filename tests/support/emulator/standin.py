"""The part of CuPy that gpucodec uses, on an emulated machine. test_standin.py holds it to the real one."""

import ctypes
import weakref
from functools import partial
from types import ModuleType, SimpleNamespace

import numpy as np

from . import arrays, compiler
from .machine import CUDADriverError, CUDARuntimeError, OutOfMemoryError, require

_HOST_TO_DEVICE, _DEVICE_TO_HOST = 1, 2
_PARAMETER_TYPES = {
    "p": np.uint64,
    "i": np.int32,
    "u": np.uint32,
    "l": np.int64,
    "L": np.uint64,
    "f": np.float32,
    "d": np.float64,
}


def _streams(machine):
    class Event:
        def __init__(self, block=False, disable_timing=False, interprocess=False):
            self._timed, self._mark = not disable_timing, None

        def synchronize(self):
            queue, position, _ = self._mark
            queue.run(position)

    class Stream:
        """Even a blocking stream does not wait for the legacy one here: nothing may rely on that."""

        def __init__(self, null=False, non_blocking=False):
            self.ptr, self.device_id = (0, -1) if null else (machine.new_stream(), machine.device)
            self._before = []

        @classmethod
        def from_external(cls, obj):
            version, handle = obj.__cuda_stream__()
            require(version == 0 and type(handle) is int, "__cuda_stream__ must give (0, handle)")
            stream = cls(null=True)
            stream.ptr, stream.device_id = handle, machine.device
            return stream

        def __cuda_stream__(self):
            return 0, self.ptr

        def use(self):
            machine.queue(self.ptr)
            machine.current_streams[machine.device] = self
            return self

        def __enter__(self):
            self._before.append(get_current_stream())
            return self.use()

        def __exit__(self, *args):
            self._before.pop().use()

        def synchronize(self):
            machine.queue(self.ptr).run()
            machine.check()

        def record(self, event=None):
            event = event or Event()
            event._mark = machine.event_on(machine.queue(self.ptr))
            return event

        def wait_event(self, event):
            queue, position, _ = event._mark
            machine.queue(self.ptr).add(partial(queue.run, position))

    class Device:
        def __init__(self, device=None):
            self.id = machine.device if device is None else device

        def __enter__(self):
            self._before, machine.device = machine.device, self.id
            return self

        def __exit__(self, *args):
            machine.device = self._before

    def get_current_stream():
        return machine.current_streams.get(machine.device, Stream.null)

    def get_elapsed_time(start_event, end_event):
        marks = [event._mark[2] for event in (start_event, end_event)]
        require(start_event._timed and end_event._timed and all(marks), "the events have no times yet")
        return 1000 * (marks[1][0] - marks[0][0])

    Stream.null = Stream(null=True)
    return Event, Stream, Device, get_current_stream, get_elapsed_time


def _memory(machine):
    class MemoryPointer:
        def __init__(self, ptr):
            self.ptr = ptr

    def alloc(size):
        require(type(size) is int and size > 0, f"cannot allocate {size!r} bytes")
        block = machine.allocate(size, machine.device)
        block.users[machine.queue()] = None  # kernels find it through tables, so any later work may use it
        pointer = MemoryPointer(block.ptr)
        weakref.finalize(pointer, machine.release, block)
        return pointer

    def alloc_pinned_memory(size):
        require(type(size) is int and size > 0, f"cannot pin {size!r} bytes")
        block = machine.allocate(size, None)
        pointer = (ctypes.c_char * size).from_address(block.ptr)
        weakref.finalize(pointer, machine.release, block)
        return pointer

    return alloc, alloc_pinned_memory


def _runtime(machine):
    def enqueue(stream, work, *blocks):
        with machine.lock:
            queue = machine.queue(stream)
            queue.add(work)
            for block in blocks:
                require(block.device is None or queue in block.users, "memory is used off its own stream")
                if block.device is None:
                    block.users[queue] = queue.issued

    def memcpyAsync(dst, src, size, kind, stream):
        require(all(type(value) is int for value in (dst, src, size)), "addresses and sizes must be ints")
        ends = {_HOST_TO_DEVICE: (machine.device, None), _DEVICE_TO_HOST: (None, machine.device)}[kind]
        blocks = machine.block_at(dst, size, ends[0]), machine.block_at(src, size, ends[1])
        machine.counts.uploaded += size * (kind == _HOST_TO_DEVICE)
        machine.counts.downloaded += size * (kind == _DEVICE_TO_HOST)
        enqueue(stream, partial(ctypes.memmove, dst, src, size), *blocks)

    def memsetAsync(ptr, value, size, stream):
        enqueue(stream, partial(ctypes.memset, ptr, value, size), machine.block_at(ptr, size, machine.device))

    def getDeviceCount():
        if not machine.devices:
            raise CUDARuntimeError(100)
        return machine.devices

    def getDeviceProperties(device):
        return {"name": b"emulated", "totalGlobalMem": machine.memory, "major": 0, "minor": 0}

    def pointerGetAttributes(ptr):
        return SimpleNamespace(device=machine.arrays[ptr].device.id)

    functions = memcpyAsync, memsetAsync, getDeviceCount, getDeviceProperties, pointerGetAttributes
    return _namespace(
        CUDARuntimeError,
        *functions,
        getDevice=lambda: machine.device,
        driverGetVersion=lambda: 13000,
        runtimeGetVersion=lambda: 13000,
        memcpyHostToDevice=_HOST_TO_DEVICE,
        memcpyDeviceToHost=_DEVICE_TO_HOST,
    )


def _raw_module(machine, edit):
    class RawModule:
        def __init__(self, code=None, *, options=()):
            require("--fmad=false" in options, "the emulator rounds twice, which NVRTC must be told to do")
            self._code = edit(code)

        def get_function(self, name):
            return partial(launch, name, compiler.kernels(self._code, machine.build)[name], machine.device)

    def launch(name, kernel, device, grid, block, args):
        require(device == machine.device, f"{name} was loaded on another device")
        require(type(grid) is type(block) is type(args) is tuple, "grid, block and args must be tuples")
        (blocks,), (threads,) = grid, block
        require(type(blocks) is int and 0 < blocks < 2**31, f"a grid of {blocks!r} blocks")
        require(0 < threads <= 1024 and threads % 32 == 0, f"a block of {threads} threads")
        expected = [_PARAMETER_TYPES[code] for code in kernel.parameters]
        require(list(map(type, args)) == expected, f"{name} takes {expected}, not {args}")
        queue, counts = machine.queue(), machine.counts
        for address in (int(argument) for argument in args if type(argument) is np.uint64):
            if address in machine.blocks:
                require(queue in machine.blocks[address].users, "memory is used off its own stream")
        counts.launches[name] += 1
        counts.streams.add(queue)
        counts.devices.add(device)

        def run():
            machine.check()  # tables that were freed would send the kernel anywhere
            read, written = kernel.run(blocks, threads, args, machine.order)
            counts.read[name] += read
            counts.written[name] += written

        queue.add(run)

    return RawModule


def _importers(machine):
    def asarray(a):
        if isinstance(a, arrays.ndarray):
            return a
        if (interface := getattr(a, "__cuda_array_interface__", None)) is not None:
            if interface.get("stream") is not None:
                machine.queue(interface["stream"]).run()
            if not interface["data"][0]:
                return arrays.empty(machine, interface["shape"], interface["typestr"])
            return machine.arrays[interface["data"][0]]
        values = np.array(a)
        if values.dtype.kind not in "biufc":
            raise ValueError(f"Unsupported dtype {values.dtype}")
        machine.counts.uploaded += values.nbytes
        return arrays.ndarray(machine, values, machine.device)

    def from_dlpack(array):
        stream = machine.current_streams.get(array.__dlpack_device__()[1])
        return array.__dlpack__(stream=getattr(stream, "ptr", 0) or 1)[...]

    return asarray, from_dlpack


def _namespace(*named, **values):
    return SimpleNamespace(**{each.__name__: each for each in named}, **values)


def cupy_on(machine, edit):
    cupy = ModuleType("cupy")
    cuda = _namespace(
        *_streams(machine),
        *_memory(machine),
        runtime=_runtime(machine),
        driver=_namespace(CUDADriverError),
        memory=_namespace(OutOfMemoryError),
    )
    functions = {
        name: partial(arrays.compute, machine, getattr(np, name)) for name in arrays.FUNCTIONS.split()
    }
    top = _namespace(arrays.ndarray, _raw_module(machine, edit), *_importers(machine), **functions)
    vars(cupy).update(vars(top), empty=partial(arrays.empty, machine), cuda=cuda, __version__="14.0.0")
    return cupy
