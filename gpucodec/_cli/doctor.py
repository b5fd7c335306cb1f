"""gpucodec doctor: what is installed, what works, and how fast."""

import platform
import time
from collections.abc import Callable
from importlib import metadata
from typing import Any

import numpy as np

from .. import _backends, decode, decode_batch, encode, encode_batch
from .._api.checks import thread_count
from .._backends.cuda import backend_on, driver, modules, run_check, verify
from .._errors import BackendError
from .._extension import missing_extension
from .._format.transforms import TRANSFORMS
from .text import say, size

_PICTURES, _SIDE, _ROUNDS = 32, 1024, 3
_CHECKED_DTYPES = ("uint8", "int16")


def run() -> int:
    """Prints the report. Gives 1 if there is a GPU and it does not work; having none is no fault."""
    _row("gpucodec", _version())
    _row("system", f"{platform.system()} {platform.machine()}, {thread_count(None)} cores")
    _row("Python", f"{platform.python_version()}, NumPy {np.__version__}")
    _row("numpy", "works")
    if (problem := missing_extension()) is None:
        from .._backends.native import instruction_set

        _row("native", f"works, with the {instruction_set()} instruction set")
    else:
        _row("native", f"not available: {problem}")
    try:
        cupy = driver.load()
        _row("CuPy", cupy.__version__)
        count = driver.count_devices(cupy)
    except BackendError as error:
        _row("cuda", f"not available: {error}")
        return 0
    runtime = cupy.cuda.runtime
    supported, used = map(driver.version_name, (runtime.driverGetVersion(), runtime.runtimeGetVersion()))
    _row("driver", f"supports CUDA {supported}; CuPy uses {used}")
    healthy = [_examine(cupy, index) for index in range(count)]
    _row("cuda", f"works on {sum(healthy)} of {count} device{'s' * (count > 1)}")
    return 0 if all(healthy) else 1


def _row(name: str, text: str) -> None:
    say(f"{name:<12}{text}")


def _version() -> str:
    try:
        return metadata.version("gpucodec")
    except metadata.PackageNotFoundError:
        return "not installed, but run from its source"


def _examine(cupy: Any, index: int) -> bool:
    try:
        gpu = driver.gpu_at(cupy, index)
        _row(f"cuda:{index}", f"{gpu.name}, compute capability {gpu.capability}, {size(gpu.memory)}")
        device = backend_on(gpu, resident=False)
        host = _backends.select(_backends.host_name())
        faults = []
        for transform in TRANSFORMS.values():
            differences = (verify.difference(device, host, transform, dtype) for dtype in _CHECKED_DTYPES)
            with device.active():
                faults.append(next(filter(None, differences), None))
            _row(f"  {transform.name}", f"FAILED: {faults[-1]}" if faults[-1] else "the same as on the CPU")
        with gpu.current():
            for name, module in modules.all_modules().items():
                if name not in TRANSFORMS:
                    faults.append(run_check(gpu, module))
                    _row(f"  {name}", f"FAILED: {faults[-1]}" if faults[-1] else "the same as on the CPU")
        if any(faults):
            return False
        with gpu.current():
            return _check_values(cupy) and _benchmark(cupy)
    except (BackendError, MemoryError) as error:
        _row(f"cuda:{index}", f"FAILED: {error}")
        return False


def _check_values(cupy: Any) -> bool:
    """Floats and wide integers become layers through CuPy's own operations, which no other check runs."""
    y, x = np.indices((48, 70))
    waves = np.where((x < 9) & (y < 20), np.nan, 300 * np.sin(x / 7) * np.cos(y / 5))
    cases: list[tuple[Any, dict[str, Any]]] = [
        (waves.astype("float16"), {}),
        (waves.astype("float32"), {"max_error": 0.01}),
        (waves, {"psnr": 60}),
        ((x * y - 999).astype("int64") ** 5, {}),
    ]
    wrong = []
    for array, options in cases:
        data = encode(array, **options)
        same = decode(data, device="cuda").get().tobytes() == decode(data).tobytes()
        if not same or encode(cupy.asarray(array), **options) != data:
            wrong.append(array.dtype.name)
    _row("  wide", f"FAILED: other results for {', '.join(wrong)}" if wrong else "the same as on the CPU")
    return not wrong


def _benchmark(cupy: Any) -> bool:
    """With the pictures where each back end wants them. A batch this large also checks the pipeline."""
    y, x = np.indices((_SIDE, _SIDE))
    shading = 128 + 90 * np.sin(x / 37) * np.cos(y / 53)
    picture = (shading[..., None] + np.random.default_rng(0).normal(0, 3, (_SIDE, _SIDE, 3))).astype(np.uint8)
    host = np.stack([np.roll(picture, 7 * n, axis=1) for n in range(_PICTURES)])
    _row("  speed", f"{_PICTURES} synthetic {_SIDE}x{_SIDE} RGB pictures, MPix/s, best of {_ROUNDS}")
    same = True
    for name, bpp in (("lossless", None), ("1 bpp", 1.0)):
        streams, decoded, on_gpu = _speeds(cupy.asarray(host), cupy.empty(host.shape, host.dtype), bpp)
        expected_streams, expected, on_cpu = _speeds(host, np.empty_like(host), bpp)
        _row(f"  {name}", f"GPU: {on_gpu}. CPU: {on_cpu}.")
        if streams != expected_streams or not np.array_equal(decoded.get(), expected):
            _row(f"  {name}", "FAILED: the results differ from the CPU's")
            same = False
    return same


def _speeds(pictures: Any, out: Any, bpp: float | None) -> tuple[list[bytes], Any, str]:
    streams, encoding = _timed(lambda: encode_batch(pictures, bpp=bpp))
    decoded, decoding = _timed(lambda: decode_batch(streams, out=out))
    return streams, decoded, f"encode {encoding:,.0f}, decode {decoding:,.0f}"


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    seconds = []
    for _ in range(_ROUNDS):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return result, _PICTURES * _SIDE**2 / min(seconds) / 1e6
