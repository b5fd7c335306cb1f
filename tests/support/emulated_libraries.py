"""PyTorch and Zarr on the emulated GPU.

Zarr's GPU buffers are CuPy's arrays, and need nothing more. The CPU build of PyTorch has no device, so this
gives it one: `torch.cuda`'s streams and events are the emulated driver's, and a DeviceTensor is a tensor that
says it is on that device. PyTorch's own code for DLPack runs, with its refusals and its waits.
"""

import ctypes
import threading
import weakref
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import torch
import zarr
from torch.utils._pytree import tree_leaves, tree_map

from .emulator import emulated_gpu, hooks
from .emulator.machine import Block, block_at, forget, register, require

_DLPACK_CPU, _DLPACK_CUDA = 1, 2
_FACTORIES = ("arange", "as_tensor", "empty", "full", "ones", "tensor", "zeros")
_thread = threading.local()
_log = []


def _index(device):
    index = device if isinstance(device, int | None) else torch.device(device).index
    return current_device() if index is None or index < 0 else index


def _is_cuda(device):
    return isinstance(device, str | torch.device) and torch.device(device).type == "cuda"


def current_device():
    """As in PyTorch, this need not be CUDA's current device: it is 0 until the thread chooses another."""
    return getattr(_thread, "device", 0)


@contextmanager
def _driver_on(index):
    """PyTorch opens only the device that it works on, so the thread's own is left as it was."""
    state = vars(hooks.machine._thread)
    before = dict(state)
    hooks.machine.setDevice(index)
    try:
        yield hooks.machine
    finally:
        state.clear()
        state.update(before)


@contextmanager
def device(chosen):
    before, _thread.device = current_device(), _index(chosen)
    try:
        yield
    finally:
        _thread.device = before


class Stream:
    """torch.cuda.Stream."""

    def __init__(self, device=None, priority=0, *, handle=None):
        self.device_index = _index(device)
        self.device = torch.device("cuda", self.device_index)
        if handle is None:
            with _driver_on(self.device_index) as driver:
                handle = driver.streamCreateWithPriority(1, priority)
        self.cuda_stream = handle

    def __eq__(self, other):
        return isinstance(other, Stream) and vars(self) == vars(other)

    def __cuda_stream__(self):
        return 0, self.cuda_stream

    def record_event(self, event=None):
        event = event or Event()
        event.record(self)
        return event

    def wait_event(self, event):
        with _driver_on(self.device_index) as driver:
            driver.streamWaitEvent(self.cuda_stream, event.handle)

    def wait_stream(self, other):
        self.wait_event(other.record_event())

    def synchronize(self):
        with _driver_on(self.device_index) as driver:
            driver.streamSynchronize(self.cuda_stream)
        _log.append(("synchronize", self))


class Event:
    """torch.cuda.Event."""

    def __init__(self, enable_timing=False, blocking=False):
        self._blocking, self.handle, self._stream = blocking, None, None

    def record(self, stream=None):
        self._stream = stream or current_stream()
        with _driver_on(self._stream.device_index) as driver:
            self.handle = driver.eventCreateWithFlags(int(self._blocking))
            driver.eventRecord(self.handle, self._stream.cuda_stream)

    def query(self):
        return not hooks.machine.eventQuery(self.handle)

    def synchronize(self):
        hooks.machine.eventSynchronize(self.handle)
        _log.append(("synchronize", self._stream))


def default_stream(device=None):
    return Stream(device, handle=0)


def current_stream(device=None):
    return getattr(_thread, "streams", {}).get(_index(device)) or default_stream(device)


@contextmanager
def stream(chosen):
    before = getattr(_thread, "streams", {})
    _thread.streams = {**before, chosen.device_index: chosen}
    try:
        with device(chosen.device_index):
            yield
    finally:
        _thread.streams = before


def _catch_up(index):
    """PyTorch's operations run at once, so the work that is before them on their stream must run first."""
    with _driver_on(index) as driver:
        driver.queue(current_stream(index).cuda_stream).run()


def _on_device(tensor, index):
    storage = tensor.untyped_storage()
    if storage.nbytes() and block_at(storage.data_ptr()) is None:
        register(Block(storage.data_ptr(), storage.nbytes(), index, None, None))
        weakref.finalize(storage, forget, storage.data_ptr())
    result = tensor.as_subclass(DeviceTensor)
    result.device_index = index
    return result


def _relabelled(capsule, kind, index):
    """Changes the device in a DLPack capsule. Gives the index that it had."""
    name = hooks.capsule_name(capsule)
    offset = 40 if b"versioned" in name else 8
    where = (ctypes.c_int * 2).from_address(hooks.capsule_pointer(capsule, name) + offset)
    before, where[:] = tuple(where), (kind, index)
    return before


class DeviceTensor(torch.Tensor):
    """A tensor in the memory of an emulated device."""

    is_cuda, is_cpu = True, False
    device = property(lambda self: torch.device("cuda", self.device_index))

    @classmethod
    def __torch_function__(cls, function, types, arguments=(), keywords=None):
        keywords = keywords or {}
        tensors = [each for each in tree_leaves((arguments, keywords)) if isinstance(each, torch.Tensor)]
        (index,) = {each.device_index for each in tensors if isinstance(each, cls)}
        name = getattr(function, "__name__", "")
        with torch._C.DisableTorchFunctionSubclass():
            mixed = any(not isinstance(each, cls) and each.ndim for each in tensors)
            require(not mixed or name in ("copy_", "__getitem__", "__setitem__"), f"{name} mixes devices")
            if name not in ("__get__", "__len__", "data_ptr", "dim", "size", "stride"):
                _catch_up(index)
            result = function(*arguments, **keywords)
            if name == "copy_":
                return arguments[0]
            return tree_map(lambda x: _on_device(x, index) if type(x) is torch.Tensor else x, result)

    def _on_host(self):
        with torch._C.DisableTorchFunctionSubclass():
            return self.as_subclass(torch.Tensor)

    def cpu(self):
        return self.to("cpu")

    def numpy(self):
        raise TypeError("can't convert a cuda tensor to numpy. Use Tensor.cpu() first.")

    def record_stream(self, user):
        _log.append(("record", "default" if user.cuda_stream == 0 else user))

    def __dlpack_device__(self):
        return _DLPACK_CUDA, self.device_index

    def __dlpack__(self, **options):
        with torch._C.DisableTorchFunctionSubclass():
            capsule = torch.Tensor.__dlpack__(self, **options)
        _relabelled(capsule, _DLPACK_CUDA, self.device_index)
        return capsule


def _torch_patches():
    real_to, real_import = torch.Tensor.to, torch._C._from_dlpack

    def to(tensor, *arguments, **keywords):
        """Tensor.to, which also moves between the host and the devices."""
        target, dtype, *_ = torch._C._nn._parse_to(*arguments, **keywords)
        here = tensor.device_index if isinstance(tensor, DeviceTensor) else None
        there = here if target is None else _index(target) if _is_cuda(target) else None
        if here is None and there is None:
            return real_to(tensor, *arguments, **keywords)
        if here is not None:
            _catch_up(here)
            tensor = tensor._on_host()
        moved = real_to(tensor, dtype or tensor.dtype, copy=here != there)
        return moved if there is None else _on_device(moved, there)

    def factory(real):
        def make(*arguments, device=None, pin_memory=False, **keywords):
            if not _is_cuda(device):
                return real(*arguments, device=device, **keywords)
            made = real(*arguments, **keywords).clone()
            if real.__name__ == "empty":  # so that no old result passes for new
                made.untyped_storage().fill_(0xA5)
            with _driver_on(_index(device)):
                return _on_device(made, _index(device))

        return make

    def imported(capsule):
        kind, index = _relabelled(capsule, _DLPACK_CPU, 0)
        return _on_device(real_import(capsule), index) if kind == _DLPACK_CUDA else real_import(capsule)

    functions = (current_device, current_stream, default_stream, device, stream, Event, Stream)
    yield patch.multiple(
        torch.cuda,
        **{each.__name__: each for each in functions},
        ExternalStream=lambda handle, device=None: Stream(device, handle=handle),
        is_available=lambda: True,
        device_count=lambda: hooks.machine.devices,
        set_device=lambda chosen: setattr(_thread, "device", _index(chosen)),
    )
    yield patch.multiple(torch, **{name: factory(getattr(torch, name)) for name in _FACTORIES})
    yield patch.multiple(
        torch.Tensor, to=to, cuda=lambda tensor, device="cuda": to(tensor, device), pin_memory=torch.clone
    )
    yield patch.object(torch._C, "_from_dlpack", imported)


@contextmanager
def emulated_libraries(devices=1, **options):
    """Gives the emulation, and a log of PyTorch's ("synchronize", stream) and ("record", stream).

    The options are those of `emulated_gpu`.
    """
    _log.clear()
    vars(_thread).clear()
    with emulated_gpu(devices, **options) as gpu, ExitStack() as patches:
        patches.enter_context(zarr.config.set({key: zarr.config.get(key) for key in ("buffer", "ndbuffer")}))
        for each in _torch_patches():
            patches.enter_context(each)
        yield gpu, _log
