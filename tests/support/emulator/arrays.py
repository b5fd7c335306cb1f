"""Device arrays with the few operations that gpucodec may use. The host cannot read one by accident."""

import operator
from types import SimpleNamespace

import numpy as np

from .machine import GARBAGE, require

FUNCTIONS = "abs arange ceil clip concatenate count_nonzero cumsum diff maximum minimum rint take where zeros"
_VIEWS = "swapaxes transpose view"
_METHODS = "any astype copy max min sum"
_BINARY = "add sub mul truediv floordiv mod lshift rshift and or xor"
_OTHER_OPERATORS = "eq ne lt le gt ge neg invert abs"
_DLPACK_CUDA = 2


def _on_device(machine, value):
    """An operand as NumPy needs it."""
    if isinstance(value, ndarray):
        require(
            value._device == machine.device, f"an array of device {value._device} is used on {machine.device}"
        )
        return value._values
    if isinstance(value, list | tuple):
        return type(value)(_on_device(machine, item) for item in value)
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return value


def compute(machine, function, *arguments, **keywords):
    """Runs on the current stream, after what is queued there."""
    arguments = _on_device(machine, arguments)
    keywords = {name: _on_device(machine, value) for name, value in keywords.items()}
    machine.queue().run()
    return ndarray(machine, np.asarray(function(*arguments, **keywords)), machine.device)


def empty(machine, shape, dtype=float):
    values = np.empty(shape, dtype)
    values.reshape(-1).view(np.uint8)[:] = GARBAGE
    return ndarray(machine, values, machine.device)


def _basic(index):
    parts = index if isinstance(index, tuple) else (index,)
    allowed = int | np.integer | slice | type(None) | type(...)
    require(all(isinstance(part, allowed) for part in parts), "only basic indexing is emulated")
    return parts if ... in parts else (*parts, ...)  # so that even one sample is a view


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, machine, values, device):
        self._machine, self._values, self._device = machine, values, device

    shape = property(lambda self: self._values.shape)
    strides = property(lambda self: self._values.strides)
    dtype = property(lambda self: self._values.dtype)
    ndim = property(lambda self: self._values.ndim)
    size = property(lambda self: self._values.size)
    nbytes = property(lambda self: self._values.nbytes)
    device = property(lambda self: SimpleNamespace(id=self._device))
    data = property(lambda self: SimpleNamespace(ptr=self._values.ctypes.data if self.size else 0))

    def _view(self, values):
        return ndarray(self._machine, values, self._device)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[n] for n in range(len(self)))

    def __getitem__(self, index):
        return self._view(self._values[_basic(index)])

    def __setitem__(self, index, value):
        """Left on the stream, where a reader that does not wait will miss it."""
        target, source = _on_device(self._machine, (self[index], value))
        np.broadcast_to(source, target.shape)
        self._machine.queue().add(lambda: target.__setitem__(..., source))

    def reshape(self, *shape):
        values = self._values.reshape(*shape)
        if np.may_share_memory(values, self._values):
            return self._view(values)
        return compute(self._machine, np.ndarray.reshape, self, *shape)

    def get(self):
        machine, before = self._machine, self._machine.device
        machine.device = self._device
        machine.queue().run()
        machine.device = before
        machine.counts.downloaded += self.nbytes
        return self._values.copy()

    def tolist(self):
        return self.get().tolist()

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __bool__(self):
        return bool(self.get())

    def __dlpack_device__(self):
        return _DLPACK_CUDA, self._device

    def __dlpack__(self, *, stream=None, max_version=None, dl_device=None, copy=None):
        return self

    @property
    def __cuda_array_interface__(self):
        self._machine.arrays[self.data.ptr] = self
        where = self.data.ptr, False
        return {
            "shape": self.shape,
            "strides": self.strides,
            "typestr": self.dtype.str,
            "data": where,
            "version": 3,
        }


def _viewing(name):
    return lambda self, *arguments: self._view(getattr(self._values, name)(*arguments))


def _computing(function):
    return lambda self, *arguments, **keywords: compute(self._machine, function, self, *arguments, **keywords)


for _name in _VIEWS.split():
    setattr(ndarray, _name, _viewing(_name))
for _name in _METHODS.split():
    setattr(ndarray, _name, _computing(getattr(np.ndarray, _name)))
for _name in _OTHER_OPERATORS.split():
    setattr(ndarray, f"__{_name}__", _computing(getattr(operator, f"__{_name}__")))
for _name in _BINARY.split():
    for _form in ("", "r", "i"):
        setattr(ndarray, f"__{_form}{_name}__", _computing(getattr(np.ndarray, f"__{_form}{_name}__")))
