"""Emulated devices. A stream runs nothing until it is waited for, so a missing wait gives wrong data."""

import threading
import time
import weakref
from collections import Counter, deque

import numpy as np

GARBAGE = 0xA5


class Violation(AssertionError):
    """Something that a GPU would get wrong in silence."""


def require(condition, message):
    if not condition:
        raise Violation(message)


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class CUDADriverError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class Counts:
    """What the devices have been asked to do."""

    def __init__(self):
        self.clear()

    def clear(self):
        self.launches, self.read, self.written = Counter(), Counter(), Counter()
        """By kernel. `read` and `written` are bytes of device memory, in the "counting" build."""
        self.uploaded = self.downloaded = self.peak_memory = self.refused = 0
        self.streams, self.devices = set(), set()
        """On which kernels ran."""


class Queue:
    """The work on one stream."""

    def __init__(self, machine, device):
        self.machine, self.device = machine, device
        self.pending, self.finished = deque(), 0

    @property
    def issued(self):
        return self.finished + len(self.pending)

    def add(self, work):
        with self.machine.lock:
            self.pending.append(work)

    def run(self, until=None):
        with self.machine.lock:
            until = self.issued if until is None else until
            while self.finished < until:
                work = self.pending.popleft()
                self.finished += 1
                work()


class Block:
    """One allocation. It starts as garbage, and ends as garbage."""

    def __init__(self, machine, size, device):
        self.size, self.device = size, device
        """`device` is None for pinned host memory."""
        slack = 0 if machine.build == "sanitised" else 256  # there, the ends must be malloc's own
        whole = np.full(size + slack, GARBAGE, np.uint8)
        self.bytes = whole[-whole.ctypes.data % 256 if slack else 0 :][:size]
        self.ptr = self.bytes.ctypes.data
        self.users = {}
        """For each queue, how much of it must have run before this may be freed."""


class Machine:
    def __init__(self, devices, order, build, memory):
        self.devices, self.order, self.build, self.memory = devices, order, build, memory
        self.free = memory
        """Lower it to have another program take some of each device's memory."""
        self.pinnable = 1 << 40
        self.lock = threading.RLock()
        self.counts = Counts()
        self.violations = []
        self.blocks = {}
        self.arrays = weakref.WeakValueDictionary()
        """Arrays that have shown their address, by it."""
        self.queues = {}
        """By handle and device. The legacy stream, 0, is on every device."""
        self._quarantine = []
        self._thread = threading.local()

    @property
    def device(self):
        return getattr(self._thread, "device", 0)

    @device.setter
    def device(self, index):
        if not 0 <= index < self.devices:
            raise CUDARuntimeError(101)
        self._thread.device = index

    @property
    def current_streams(self):
        """This thread's, by device."""
        return self._thread.__dict__.setdefault("streams", {})

    def queue(self, handle=None):
        """Of a stream of the current device. By default, the current stream."""
        if handle is None:
            handle = getattr(self.current_streams.get(self.device), "ptr", 0)
        with self.lock:
            if handle in (0, 1):
                return self.queues.setdefault((0, self.device), Queue(self, self.device))
            require((handle, self.device) in self.queues, f"stream {handle} is not on device {self.device}")
            return self.queues[handle, self.device]

    def new_stream(self):
        with self.lock:
            handle = 0x1000 + len(self.queues)
            self.queues[handle, self.device] = Queue(self, self.device)
        return handle

    def allocate(self, size, device):
        with self.lock:
            used = size + sum(block.size for block in list(self.blocks.values()) if block.device == device)
            if used > (self.pinnable if device is None else self.free):
                self.counts.refused += 1
                raise CUDARuntimeError(2) if device is None else OutOfMemoryError(f"no room for {size} bytes")
            if device is not None:
                self.counts.peak_memory = max(self.counts.peak_memory, used)
            block = Block(self, size, device)
            self.blocks[block.ptr] = block
        return block

    def release(self, block):
        """A pool would hand the memory to someone else at once."""
        with self.lock:
            del self.blocks[block.ptr]
            block.bytes[:] = GARBAGE
            if any(
                queue.finished < (queue.issued if end is None else end) for queue, end in block.users.items()
            ):
                self.violations.append("memory was freed while a stream could still use it")
                self._quarantine.append(block)

    def block_at(self, address, size, device):
        with self.lock:
            for block in list(self.blocks.values()):
                if (
                    block.ptr <= address
                    and address + size <= block.ptr + block.size
                    and block.device == device
                ):
                    return block
        where = "pinned memory" if device is None else f"the memory of device {device}"
        raise Violation(f"{size} bytes at {address:#x} are not in {where}")

    def event_on(self, queue):
        """A mark in a queue, which learns the time at which it is reached."""
        with self.lock:
            times = []
            queue.add(lambda: times.append(time.perf_counter()))
            return queue, queue.issued, times

    def check(self):
        require(not self.violations, "; ".join(set(self.violations)))
