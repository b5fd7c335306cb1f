"""What the compiler and the emulator can count: resources, traffic, launches and waits."""

import io
import sys
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

import gpucodec
from gpucodec._backends.cuda.layer_kernels import WAVELETS
from gpucodec._backends.cuda.modules import all_modules

from . import images, report
from .report import Target

MODES: dict[str, dict[str, Any]] = {
    "lossless": {},
    "1 bpp": {"bpp": 1},
    "1 bpp, dct16": {"bpp": 1, "transform": "dct16"},
}
_PICTURES, _CHUNKS, _CHUNK_SIDE = 4, 32, 256

# The published limits of a GeForce RTX 4090.
_ARCHITECTURE = 89
_THREADS, _REGISTERS, _SHARED, _RESERVED_SHARED = 1536, 65536, 100 * 1024, 1024


def support(name: str) -> ModuleType:
    """The emulator belongs to the tests."""
    tests = str(Path(__file__).resolve().parents[1] / "tests")
    if tests not in sys.path:
        sys.path.append(tests)
    return import_module(f"support.{name}")


class Call(NamedTuple):
    """One call on the emulator, with what it asked of the device."""

    work: str
    direction: str
    samples: int
    raw_bytes: int
    counts: Any

    @property
    def device_bytes_per_sample(self) -> float:
        return float(self.counts.read.total() + self.counts.written.total()) / self.samples

    @property
    def bus_share(self) -> float:
        return float(self.counts.uploaded + self.counts.downloaded) / self.raw_bytes


def _float_chunks() -> list[np.ndarray]:
    """Smooth fields with a little noise, each with a hole of NaN."""
    y, x = np.indices((_CHUNK_SIDE, _CHUNK_SIDE))
    chunks = []
    for n in range(_CHUNKS):
        field = (
            280 + 20 * np.sin(x / 41 + n) * np.cos(y / 29) + np.random.default_rng(n).normal(0, 0.1, x.shape)
        )
        chunks.append(np.where(np.hypot(y - 3 * n, x - 99) < 40, np.nan, field).astype("float32"))
    return chunks


def _as_jpeg(picture: np.ndarray) -> bytes:
    Image.fromarray(picture).save(buffer := io.BytesIO(), "JPEG", quality=90)
    return buffer.getvalue()


def _calls(gpu: Any, pictures: Sequence[np.ndarray]) -> Iterator[Call]:
    def counted(work: str, direction: str, arrays: Sequence[np.ndarray], call: Callable[[], Any]) -> Call:
        gpu.machine.finish()
        gpu.counts.clear()
        call()
        sizes = sum(array.size for array in arrays), sum(array.nbytes for array in arrays)
        return Call(work, direction, *sizes, copy(gpu.counts))

    chunks, decode = _float_chunks(), partial(gpucodec.decode_batch, device="cuda", threads=1)
    for work, arrays, options in (
        *((mode, pictures, options) for mode, options in MODES.items()),
        ("floats, lossless", chunks, {}),
        ("floats, max_error", chunks, {"max_error": 0.05}),
    ):
        resident = [gpu.cupy.asarray(array) for array in arrays]
        yield counted(work, "encode", arrays, partial(gpucodec.encode_batch, resident, threads=1, **options))
        yield counted(work, "decode", arrays, partial(decode, gpucodec.encode_batch(arrays, **options)))
    copies = [gpucodec.from_jpeg(_as_jpeg(picture)) for picture in pictures]
    yield counted("JPEG copies", "decode", pictures, partial(decode, copies))
    files = gpucodec.encode_batch(pictures, bpp=1)
    yield counted("1 bpp, to 224x224", "decode", pictures, partial(decode, files, resize=(224, 224)))


def _occupancy(threads: int, registers: int, shared: int) -> float:
    per_block = threads * -(-registers // 8) * 8
    blocks = min(_THREADS // threads, _REGISTERS // per_block, _SHARED // (shared + _RESERVED_SHARED))
    return blocks * threads / _THREADS


def _print_kernels() -> None:
    rows = []
    for name, module in all_modules().items():
        if name in WAVELETS.keys() - {"cdf53", "cdf97"}:
            continue
        for kernel, used in sorted(support("nvrtc").compile_module(name, _ARCHITECTURE).kernels.items()):
            occupancy = f"{_occupancy(module.threads, used.registers, used.shared):.0%}"
            rows.append((name, f"`{kernel}`", module.threads, used.registers, f"{used.shared:,}", occupancy))
    header = "module", "kernel", "threads", "registers", "shared bytes", "occupancy"
    report.print_table("Kernels", header, rows, labels=2)


def _targets(calls: dict[tuple[str, str], Call]) -> Iterator[Target]:
    moved = calls["lossless", "encode"].device_bytes_per_sample
    yield Target("device bytes per sample, lossless encode", moved, "at most", 16, "")
    for mode, bound in (("lossless", 1.25), ("1 bpp", 0.5)):
        most = max(calls[mode, direction].bus_share for direction in ("encode", "decode"))
        yield Target(f"bus / raw, {mode}, either way", most, "at most", bound)
    floats = [call.counts for call in calls.values() if call.work.startswith("floats")]
    yield Target("launches for the floats", max(c.launches.total() for c in floats), "at most", 60, "")
    yield Target("waits for the floats", max(c.waits for c in floats), "at most", 12, "")
    yield Target("modules compiled for the floats", max(len(c.compiled) for c in floats), "at most", 12, "")


def run(pictures: Sequence[np.ndarray]) -> int:
    """Prints the tables. Gives 1 if a target is missed."""
    pictures = pictures[:: max(1, len(pictures) // _PICTURES)][:_PICTURES]
    print(
        f"{len(pictures)} Kodak images, of {sum(map(images.pixels, pictures)):,} pixels. No GPU was used.\n"
    )
    _print_kernels()
    with support("emulator").emulated_gpu(build="watched") as gpu:
        calls = {call[:2]: call for call in _calls(gpu, pictures)}
    rows = [
        (
            *key,
            *(call.counts.launches.total(), call.counts.waits, len(call.counts.compiled)),
            *(f"{call.device_bytes_per_sample:.1f}", f"{call.bus_share:.2f}"),
        )
        for key, call in calls.items()
    ]
    header = "batch", "direction", "launches", "waits", "modules", "device bytes per sample", "bus / raw"
    report.print_table("Calls", header, rows, labels=2)
    report.print_targets(targets := list(_targets(calls)))
    return 0 if all(target.met for target in targets) else 1
