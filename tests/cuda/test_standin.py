"""The stand-in offers nothing that CuPy lacks, and refuses what a GPU would get wrong in silence."""

import inspect
import re
from types import SimpleNamespace

import numpy as np
import pytest
from support.emulator import Violation

from gpucodec._backends.cuda import modules

pytestmark = pytest.mark.emulated


def members(ours, theirs, path="cupy"):
    """Each public name of the stand-in, with the real thing of that name."""
    for name, value in vars(ours).items():
        if name.startswith("_") and not (inspect.isclass(ours) and inspect.isfunction(value)):
            continue
        if not re.fullmatch(r"_[a-z]\w*", name):
            assert hasattr(theirs, name), f"CuPy has no {path}.{name}"
            yield f"{path}.{name}", value, getattr(theirs, name)
            if isinstance(value, SimpleNamespace | type):
                yield from members(value, getattr(theirs, name), f"{path}.{name}")


def parameters(function):
    """Cython gives some signatures only as the first line of a docstring."""
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:
        listed = re.match(r"[\w.]+\((.*?)\)( ->.*)?$", (function.__doc__ or "").partition("\n")[0])
        return listed and re.findall(r"(\w+)(?:=[^,]*)?(?:, |$)", listed[1])


def test_names_signatures_and_constants_are_cupys(emulate):
    real = pytest.importorskip("cupy")
    compared = set()
    with emulate(checked=False) as gpu:
        for path, ours, theirs in members(gpu.cupy, real):
            if isinstance(ours, int):
                assert ours == theirs, path
            elif inspect.isfunction(ours) and "ndarray" not in path and not path.endswith("__"):
                own = parameters(ours)
                assert own == parameters(theirs)[: len(own)], path
                compared.add(path.rpartition(".")[2])
        for name in ("Event", "Stream", "Device"):
            own = parameters(getattr(gpu.cupy.cuda, name))
            assert own == parameters(getattr(real.cuda, name))[: len(own)]
    assert {"memcpyAsync", "memsetAsync", "wait_event", "alloc", "get_function", "from_dlpack"} <= compared
    assert real.cuda.runtime.CUDARuntimeError(2).status == 2
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)


def test_a_launch_with_wrong_arguments_is_refused(emulate):
    with emulate(checked=False) as gpu:
        cupy = gpu.cupy
        kernel = cupy.RawModule(
            code=modules.all_modules()["maps"].source, options=modules.OPTIONS
        ).get_function("from_maps")
        memory = cupy.cuda.alloc(256)
        address, one = np.uint64(memory.ptr), np.int32(1)
        for grid, arguments in [
            (1, (address, address, 1)),
            (1, (address, address)),
            (1, (address, address + np.uint64(256), one)),
            (0, (address, address, one)),
        ]:
            with pytest.raises(Violation):
                kernel((grid,), (256,), arguments)


def test_freeing_memory_that_a_stream_still_needs_is_refused(emulate):
    def free_too_soon():
        with emulate(checked=False) as gpu:
            memory = gpu.cupy.cuda.alloc(64)
            gpu.cupy.cuda.runtime.memsetAsync(memory.ptr, 0, 64, 0)
            del memory

    with pytest.raises(Violation, match="freed"):
        free_too_soon()


def test_work_stays_on_its_stream_until_it_is_waited_for(emulate):
    with emulate(checked=False) as gpu:
        array, stream = gpu.cupy.zeros(1), gpu.cupy.cuda.Stream(non_blocking=True)
        with stream:
            array[...] = 1
        assert array.tolist() == [0]
        stream.synchronize()
        assert array.tolist() == [1]


def test_arrays_mix_neither_with_the_host_nor_with_another_device(emulate):
    with emulate(devices=2, checked=False) as gpu:
        array = gpu.cupy.zeros(3)
        for mistake in (lambda: np.asarray(array), lambda: array + np.ones(3), lambda: np.abs(array)):
            with pytest.raises(TypeError):
                mistake()
        with gpu.cupy.cuda.Device(1), pytest.raises(Violation):
            array + 1
