"""gpucodec doctor: what is installed, what works, and how fast."""

import platform
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import metadata, util
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import decode, decode_batch, encode, encode_batch
from .._api.checks import thread_count
from .._backends.cuda import backend_on, driver, layer_kernels, run_check, verify
from .._backends.cuda.driver import Gpu
from .._backends.cuda.modules import all_modules
from .._errors import BackendError
from .._extension import missing_extension
from .._format.transforms import TRANSFORMS, Transform
from .text import say, size

_PICTURES, _SIDE, _ROUNDS = 32, 1024, 3
_CHECKED_DTYPES = ("uint8", "int16")


class _CannotCheckError(Exception):
    """A check needs something that is not installed, which is no fault of the device."""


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


def _begin_row(name: str, text: str = "") -> None:
    """Shows what is being done, before the wait for it."""
    print(f"{name:<12}{text}", end="", flush=True)


def _end_row(text: str) -> None:
    say(text)
    sys.stdout.flush()


def _row(name: str, text: str) -> None:
    _begin_row(name)
    _end_row(text)


def _version() -> str:
    try:
        return metadata.version("gpucodec")
    except metadata.PackageNotFoundError:
        return "not installed, but run from its source"


def _examine(cupy: Any, index: int) -> bool:
    try:
        gpu = driver.gpu_at(cupy, index)
        _row(f"cuda:{index}", f"{gpu.name}, compute capability {gpu.capability}, {size(gpu.memory)}")
        with gpu.current():
            return _check_all(gpu) and _benchmark(cupy)
    except (BackendError, MemoryError) as error:
        _row(f"cuda:{index}", f"FAILED: {error}")
        return False


def _check_all(gpu: Gpu) -> bool:
    """Runs every check, where the first fault would otherwise stop the device and hide the others."""
    checks: dict[str, Callable[[], str | None]] = {
        name: partial(_check_transform, gpu, transform) for name, transform in TRANSFORMS.items()
    }
    for name, module in all_modules().items():
        if name not in TRANSFORMS and module is not layer_kernels.DCT:
            checks[name] = partial(run_check, gpu, module)
    checks |= {"wide": partial(_check_wide_values, gpu.cupy), "loader": partial(_check_loader, gpu.index)}
    _row("  checks", "the first run compiles the kernels, which takes a second or two for each check")
    gpu.checked.update(all_modules().values())
    faults = []
    for number, (name, check) in enumerate(checks.items(), 1):
        _begin_row(f"  {name}", f"{number:>2} of {len(checks)}: ")
        try:
            fault = check()
        except _CannotCheckError as reason:
            _end_row(f"not checked: {reason}")
            continue
        except (BackendError, MemoryError) as error:
            fault = str(error)
        _end_row(f"FAILED: {fault}" if fault else "the same as on the CPU")
        faults.append(fault)
    gpu.fault = next(filter(None, faults), None)
    return gpu.fault is None


def _check_transform(gpu: Gpu, transform: Transform) -> str | None:
    device = backend_on(gpu, resident=False)
    with device.active():
        faults = (verify.difference(device, device.host, transform, dtype) for dtype in _CHECKED_DTYPES)
        return next(filter(None, faults), None)


def _check_wide_values(cupy: Any) -> str | None:
    """Floats and wide integers, from end to end."""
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
    return f"other results for {', '.join(wrong)}" if wrong else None


def _check_loader(index: int) -> str | None:
    """An epoch of random resized crops, which takes PyTorch's tensors and streams."""
    if util.find_spec("torch") is None:
        raise _CannotCheckError("PyTorch is not installed")
    try:
        import torch

        from ..torch import Dataset, Loader
    except (ImportError, OSError) as error:
        raise _CannotCheckError(f"PyTorch or its extra does not load ({driver.brief(error)})") from error
    if not torch.cuda.is_available():
        raise _CannotCheckError("this PyTorch has no CUDA")
    picture = _picture(64)
    with tempfile.TemporaryDirectory() as folder:
        for n in range(6):
            Path(folder, f"{n}.gpc").write_bytes(encode(picture[n:, 2 * n :], bpp=4))
        dataset = Dataset(folder, crop=24, scale=(0.2, 1), flip=True, normalize=([0.5] * 3, [0.25] * 3))
        expected, found = (
            torch.cat([images.cpu() for images, _ in Loader(dataset, 4, device=device, seed=0)])
            for device in ("cpu", f"cuda:{index}")
        )
    return None if torch.equal(expected, found) else "its batches differ from the CPU's"


def _picture(side: int) -> NDArray[np.uint8]:
    y, x = np.indices((side, side))
    shading = 128 + 90 * np.sin(x / 37) * np.cos(y / 53)
    noisy: NDArray[np.float64] = shading[..., None] + np.random.default_rng(0).normal(0, 3, (side, side, 3))
    return noisy.astype(np.uint8)


def _benchmark(cupy: Any) -> bool:
    """With the pictures where each back end wants them. A batch this large also checks the pipeline."""
    picture = _picture(_SIDE)
    host = np.stack([np.roll(picture, 7 * n, axis=1) for n in range(_PICTURES)])
    _row("  speed", f"{_PICTURES} synthetic {_SIDE}x{_SIDE} RGB pictures, MPix/s, best of {_ROUNDS}")
    same = True
    for name, bpp in (("lossless", None), ("1 bpp", 1.0)):
        files, decoded, on_gpu = _speeds(cupy.asarray(host), cupy.empty(host.shape, host.dtype), bpp)
        expected_files, expected, on_cpu = _speeds(host, np.empty_like(host), bpp)
        _row(f"  {name}", f"GPU: {on_gpu}. CPU: {on_cpu}.")
        if files != expected_files or not np.array_equal(decoded.get(), expected):
            _row(f"  {name}", "FAILED: the results differ from the CPU's")
            same = False
    return same


def _speeds(pictures: Any, out: Any, bpp: float | None) -> tuple[list[bytes], Any, str]:
    files, encoding = _timed(lambda: encode_batch(pictures, bpp=bpp))
    decoded, decoding = _timed(lambda: decode_batch(files, out=out))
    return files, decoded, f"encode {encoding:,.0f}, decode {decoding:,.0f}"


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    seconds = []
    for _ in range(_ROUNDS):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return result, _PICTURES * _SIDE**2 / min(seconds) / 1e6
