"""Puts a Machine in the place of the CUDA runtime and driver, under the real CuPy.

CuPy reaches CUDA only through two Cython modules, whose functions its other modules import by address, from
capsules. Those addresses are replaced, in the capsules and in the modules that are loaded already, so it does
not matter who imported CuPy first. The hooks stay for the life of the process, and with no machine in use
they call the real functions.
"""

import atexit
import ctypes
from functools import cache

from . import compiler
from .machine import DRIVER_FUNCTIONS, MOST_DEVICES, RELEASING_FUNCTIONS, RUNTIME_FUNCTIONS, Machine

machine = None
"""The machine that answers, in every thread."""


def _python_api(name, result, *parameters):
    return ctypes.PYFUNCTYPE(result, *parameters)((name, ctypes.pythonapi))


capsule_name = _python_api("PyCapsule_GetName", ctypes.c_char_p, ctypes.py_object)
capsule_pointer = _python_api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
_set_capsule_pointer = _python_api("PyCapsule_SetPointer", ctypes.c_int, ctypes.py_object, ctypes.c_void_p)
_keep = _python_api("Py_IncRef", None, ctypes.py_object)


def _dispatcher(name, real, idle):
    def call(*arguments):
        # CuPy's objects may outlive their machine, and must still be able to end.
        answering = machine or (idle if name in RELEASING_FUNCTIONS else None)
        return (getattr(answering, name) if answering else real)(*arguments)

    return call


def _reader(declared):
    """Turns a register into an argument of the declared C type."""
    if declared == "PyObject *":
        return lambda value: ctypes.cast(value, ctypes.py_object).value
    return (lambda value: ctypes.c_int(value).value) if declared.endswith("int") else int


def _hook(library, capsule, call):
    signature = capsule_name(capsule)
    result, _, listed = signature.decode().removesuffix(")").partition("(")
    parameters = [] if listed == "void" else listed.partition("int __pyx_skip_dispatch")[0].split(", ")
    readers = [_reader(declared) for declared in parameters if declared]
    gives_object = result.endswith("*")

    def handler(*registers):
        value = call(*[read(register) for read, register in zip(readers, registers, strict=False)])
        if gives_object:
            _keep(value)
            return id(value)
        return value

    original = ctypes.c_void_p(capsule_pointer(capsule, signature))
    failure = ctypes.c_longlong(-1 if result == "int " else 0)
    _set_capsule_pointer(capsule, library.add_hook(original, ctypes.py_object(handler), failure))


@cache
def install():
    """Gives CuPy."""
    import cupy
    from cupy_backends.cuda.api import driver, runtime

    library, idle = compiler.hooks(), Machine(devices=0)
    library.add_hook.restype = ctypes.c_void_p
    atexit.register(library.end_hooks, ctypes.py_object(None))
    for module, public, names in (
        (runtime, cupy.cuda.runtime, RUNTIME_FUNCTIONS),
        (driver, cupy.cuda.driver, DRIVER_FUNCTIONS),
    ):
        for name in names:
            # The runtime is found by its own first call, so `_ensure_context` has no form in Python.
            call = _dispatcher(name, getattr(module, name, runtime.getDevice), idle)
            for holder in (module, public):
                if hasattr(holder, name):
                    setattr(holder, name, call)
            if name == "getDeviceCount":  # CuPy sizes its tables once, so it is told the most there can be
                call = lambda count=call: count() and MOST_DEVICES  # noqa: E731
            if name != "eventElapsedTime":  # which gives a float, and is called only from Python
                _hook(library, module.__pyx_capi__[name], call)
    return cupy
