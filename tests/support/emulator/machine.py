"""The CUDA runtime and driver of an emulated machine, as far as CuPy asks for them.

Device memory is the host's. A CUDA stream runs nothing until something waits for it, and not even the legacy
stream orders the others, so a missing wait gives wrong data.
"""

import bisect
import ctypes
import itertools
import threading
from collections import Counter, deque
from functools import partial
from typing import NamedTuple

import numpy as np

MOST_DEVICES = 8
GARBAGE = 0xA5
RELEASING_FUNCTIONS = ("free", "freeHost", "eventDestroy", "streamDestroy", "moduleUnload")
RUNTIME_FUNCTIONS = (
    "_ensure_context", "deviceGetAttribute", "deviceSynchronize", "driverGetVersion", "eventCreateWithFlags",
    "eventDestroy", "eventElapsedTime", "eventQuery", "eventRecord", "eventSynchronize", "free", "freeHost",
    "getDevice", "getDeviceCount", "getDeviceProperties", "hostAlloc", "malloc", "memcpy", "memcpyAsync",
    "memset", "memsetAsync", "pointerGetAttributes", "pointerGetMemoryType", "runtimeGetVersion", "setDevice",
    "streamCreateWithPriority", "streamDestroy", "streamIsCapturing", "streamQuery", "streamSynchronize",
    "streamWaitEvent",
)  # fmt: skip
DRIVER_FUNCTIONS = ("ctxGetCurrent", "launchKernel", "moduleGetFunction", "moduleLoadData", "moduleUnload")

OUT_OF_MEMORY, DEVICE_IN_USE, NO_DEVICE, _INVALID_DEVICE, _NOT_READY = 2, 46, 100, 101, 600
_BLOCKING_EVENT, _PER_THREAD_STREAM = 1, 2
_UNREGISTERED, _PINNED, _ON_DEVICE = range(3)
_ATTRIBUTES = {10: 32, 75: 8, 76: 9}
"""The size of a warp, and the compute capability."""

_handles = itertools.count(0x1000, 0x10)
_objects = {}
"""Streams, events, modules and functions, by handle. CuPy keeps some from one machine to the next."""
_blocks, _addresses = {}, []
"""All memory by its address, and those addresses in order."""
_lock = threading.RLock()


class Violation(AssertionError):
    """Something that a GPU would get wrong in silence."""


def require(condition, message):
    if not condition:
        raise Violation(message)


def cuda_error(status):
    from cupy.cuda.runtime import CUDARuntimeError

    return CUDARuntimeError(status)


def _new_handle(value):
    _objects[handle := next(_handles)] = value
    return handle


class Counts:
    """What the devices have been asked to do."""

    def __init__(self):
        self.contexts = set()
        """The devices that the process has opened. `clear` leaves them, since they stay open."""
        self.clear()

    def clear(self):
        self.launches, self.read, self.written = Counter(), Counter(), Counter()
        """By kernel, CuPy's own included. `read` and `written` are bytes, in the "watched" build."""
        self.compiled = set()
        """The sources of the kernels that were launched, each of which a new process would compile."""
        self.waits = self.spinning_waits = 0
        """How often the host waited for unfinished work, and how often that would have kept a core busy."""
        self.events, self.stream_waits = [], []
        """The stream of each recorded event, and each stream that was made to wait. 0 is the default."""
        self.streams, self.devices = set(), set()
        """Where kernels ran."""
        self.uploaded = self.downloaded = self.peak_memory = self.peak_pinned = self.refused = 0


class Queue:
    """The work on one CUDA stream."""

    def __init__(self, device, handle=0):
        self.device, self.handle = device, handle
        self.pending, self.finished = deque(), 0

    @property
    def issued(self):
        with _lock:
            return self.finished + len(self.pending)

    def add(self, work):
        with _lock:
            self.pending.append(work)

    def run(self, until=None):
        with _lock:
            until = self.issued if until is None else until
            while self.finished < until:
                self.finished += 1
                self.pending.popleft()()


class Event:
    """A place in a queue."""

    def __init__(self, device, flags):
        self.device, self.sleeps = device, bool(flags & _BLOCKING_EVENT)
        self.queue, self.place = Queue(device), 0

    @property
    def reached(self):
        return self.queue.finished >= self.place


class Block(NamedTuple):
    """One allocation. `device` is None for pinned memory, and `machine` for memory that PyTorch owns."""

    address: int
    size: int
    device: int | None
    machine: object
    owner: object


class Function(NamedTuple):
    """A kernel that is loaded on a device."""

    source: str
    name: str
    device: int


def block_at(address):
    with _lock:
        place = bisect.bisect_right(_addresses, address)
        block = _blocks[_addresses[place - 1]] if place else None
    return block if block and address < block.address + block.size else None


def register(block):
    with _lock:
        if block.address not in _blocks:
            bisect.insort(_addresses, block.address)
        _blocks[block.address] = block


def forget(address):
    with _lock:
        if address in _blocks:
            del _addresses[bisect.bisect_left(_addresses, address)]
        return _blocks.pop(address, None)


class Machine:
    """Its methods with CUDA's names are CuPy's `runtime` and `driver` functions of those names."""

    def __init__(self, devices, memory=0, exclusive=(), exact=False, idle=False, bind=None):
        """`exclusive` devices belong to another process. With `exact`, allocations end where malloc's do.

        `bind(function, blocks, threads, arguments)` reads a launch's arguments and gives the work to queue.
        """
        self.devices, self.memory, self.exclusive = devices, memory, set(exclusive)
        self.available, self.pinnable = memory, 1 << 40
        """Lower them to have another program take some of each device's memory, or of the host's."""
        self.used = Counter()
        """The bytes on each device, and under None the pinned ones."""
        self.counts = Counts()
        self.queues = {}
        self.idle = idle
        """Whether launches and copies are dropped."""
        self._exact, self._bind = exact, bind
        self._thread = threading.local()

    def finish(self, device=None):
        """Runs all that is queued, or all on one device."""
        for queue in list(self.queues.values()):
            if device in (None, queue.device):
                queue.run()

    # Devices and contexts

    def getDeviceCount(self):
        if not self.devices:
            raise cuda_error(NO_DEVICE)
        return self.devices

    def getDevice(self):
        return getattr(self._thread, "device", 0)

    def setDevice(self, device):
        """As in CUDA 12 and later, this opens the device."""
        if not 0 <= device < self.devices:
            raise cuda_error(_INVALID_DEVICE)
        if device in self.exclusive:
            raise cuda_error(DEVICE_IN_USE)
        self.counts.contexts.add(device)
        self._thread.device = device

    def _ensure_context(self):
        self._opened()

    def _opened(self):
        """The current device, which nearly every call opens."""
        self.setDevice(device := self.getDevice())
        return device

    def ctxGetCurrent(self):
        return 1 + getattr(self._thread, "device", -1)

    def getDeviceProperties(self, device):
        return {"name": b"emulated", "totalGlobalMem": self.memory, "major": 0, "minor": 0}

    def deviceGetAttribute(self, attribute, device):
        return _ATTRIBUTES.get(attribute, 0)

    def driverGetVersion(self):
        return 13000

    runtimeGetVersion = driverGetVersion

    # Streams and events

    def queue(self, stream):
        """The queue of a stream's handle, which must be one of the current device's."""
        device = self._opened()
        if stream > _PER_THREAD_STREAM:
            queue = _objects[stream]
            require(queue.device == device, f"a stream of device {queue.device} is used on device {device}")
            return queue
        key = device, threading.get_ident() if stream == _PER_THREAD_STREAM else 0
        return self.queues.setdefault(key, Queue(device, stream * (stream == _PER_THREAD_STREAM)))

    def _any_queue(self, stream):
        """For the calls that take another device's stream too."""
        return _objects[stream] if stream > _PER_THREAD_STREAM else self.queue(stream)

    def _wait(self, queue, place, sleeps):
        if queue.finished < place:
            self.counts.waits += 1
            self.counts.spinning_waits += not sleeps
        queue.run(place)

    def streamCreateWithPriority(self, flags, priority):
        queue = Queue(self._opened())
        queue.handle = _new_handle(queue)
        self.queues[queue.handle] = queue
        return queue.handle

    def streamSynchronize(self, stream):
        self._wait(queue := self._any_queue(stream), queue.issued, sleeps=False)

    def deviceSynchronize(self):
        self.counts.waits += 1
        self.counts.spinning_waits += 1
        self.finish(self._opened())

    def streamQuery(self, stream):
        return _NOT_READY if self._any_queue(stream).pending else 0

    def streamIsCapturing(self, stream):
        return False

    def streamWaitEvent(self, stream, event, flags=0):
        queue, event = self._any_queue(stream), _objects[event]
        self.counts.stream_waits.append(queue.handle)
        queue.add(partial(event.queue.run, event.place))

    def eventCreateWithFlags(self, flags):
        return _new_handle(Event(self._opened(), flags))

    def eventRecord(self, event, stream):
        queue, event = self._any_queue(stream), _objects[event]
        require(queue.device == event.device, "an event is recorded on another device's stream")
        self.counts.events.append(queue.handle)
        event.queue, event.place = queue, queue.issued

    def eventQuery(self, event):
        with _lock:  # another thread may be in the middle of the last piece of work
            return 0 if _objects[event].reached else _NOT_READY

    def eventSynchronize(self, event):
        event = _objects[event]
        self._wait(event.queue, event.place, event.sleeps)

    def eventElapsedTime(self, start, end):
        """Each piece of work takes a millisecond."""
        start, end = _objects[start], _objects[end]
        require(start.reached and end.reached, "the events have no times yet")
        return float(end.place - start.place)

    def eventDestroy(self, handle):
        _objects.pop(handle, None)

    streamDestroy = moduleUnload = eventDestroy

    # Memory

    def _allocate(self, size, device, limit):
        with _lock:
            if self.used[device] + size > limit:
                self.counts.refused += 1
                raise cuda_error(OUT_OF_MEMORY)
            slack = 0 if self._exact else 512
            whole = np.full(size + slack, GARBAGE, np.uint8)
            address = whole.ctypes.data + (slack and -whole.ctypes.data % slack)
            register(Block(address, size, device, self, whole))
            self.used[device] += size
        return address

    def malloc(self, size):
        address = self._allocate(size, device := self._opened(), self.available)
        self.counts.peak_memory = max(self.counts.peak_memory, self.used[device])
        return address

    def hostAlloc(self, size, flags):
        self._opened()
        address = self._allocate(size, None, self.pinnable)
        self.counts.peak_pinned = max(self.counts.peak_pinned, self.used[None])
        return address

    def free(self, address):
        """As in CUDA, it first lets the device finish."""
        with _lock:
            block = _blocks[address]
            block.machine.finish(block.device)
            block.machine.used[block.device] -= block.size
            forget(address)

    freeHost = free

    def pointerGetMemoryType(self, address):
        self._opened()
        block = block_at(address)
        return _UNREGISTERED if block is None else _PINNED if block.device is None else _ON_DEVICE

    def pointerGetAttributes(self, address):
        from cupy.cuda.runtime import PointerAttributes

        kind = self.pointerGetMemoryType(address)
        return PointerAttributes(block_at(address).device if kind == _ON_DEVICE else 0, address, 0, kind)

    def _kind_of(self, address, size):
        if block := block_at(address):
            require(address + size <= block.address + block.size, f"{size} bytes run past their allocation")
        return self.pointerGetMemoryType(address)

    def memcpyAsync(self, target, source, size, direction, stream):
        to, come_from = self._kind_of(target, size), self._kind_of(source, size)
        found = (to == _ON_DEVICE) + 2 * (come_from == _ON_DEVICE)
        require(direction in (found, 4), f"a copy of kind {found} is said to be of kind {direction}")
        self.counts.uploaded += size * (found == 1)
        self.counts.downloaded += size * (found == 2)
        queue = self.queue(stream)
        if to == _PINNED:  # until the copy has run, whatever was there must not pass for its result
            ctypes.memset(target, GARBAGE, size)
        if come_from == _UNREGISTERED:  # CUDA copies pageable memory aside at once
            source = ctypes.string_at(source, size)
        if not self.idle:
            queue.add(partial(ctypes.memmove, target, source, size))
        if to == _UNREGISTERED:
            self._wait(queue, queue.issued, sleeps=False)

    def memcpy(self, target, source, size, direction):
        self.memcpyAsync(target, source, size, direction, 0)
        self.streamSynchronize(0)

    def memsetAsync(self, address, value, size, stream):
        require(self._kind_of(address, size) == _ON_DEVICE, "memset is given memory of the host")
        self.queue(stream).add(partial(ctypes.memset, address, value, size))

    def memset(self, address, value, size):
        self.memsetAsync(address, value, size, 0)

    # Kernels

    def moduleLoadData(self, source):
        return _new_handle((source.decode(), self._opened()))

    def moduleGetFunction(self, module, name):
        source, device = _objects[module]
        return _new_handle(Function(source, name, device))

    def launchKernel(self, handle, blocks, y, z, threads, block_y, block_z, shared, stream, arguments):
        function, queue, counts = _objects[handle], self.queue(stream), self.counts
        require(function.device == queue.device, f"{function.name} was loaded on another device")
        require((y, z, block_y, block_z) == (1, 1, 1, 1), "the emulator's grids and blocks have one axis")
        with _lock:
            counts.launches[function.name] += 1
        counts.compiled.add(function.source)
        counts.streams.add(queue.handle)
        counts.devices.add(queue.device)
        if not self.idle:
            queue.add(self._bind(function, blocks, threads, arguments))
