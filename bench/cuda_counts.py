"""What can be known of the CUDA back end without a GPU: resources, traffic, and an estimate of its speed."""

import sys
from collections.abc import Sequence
from copy import copy
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import numpy as np

import gpucodec
from gpucodec import _backends
from gpucodec._backends.cuda import modules
from gpucodec._format.transforms import DEFAULT_LOSSLESS, DEFAULT_LOSSY, TRANSFORMS

from . import images, report
from .report import Target
from .timing import Timer

MODES: dict[str, dict[str, Any]] = {
    "lossless": {},
    "1 bpp": {"bpp": 1},
    "1 bpp, dct16": {"bpp": 1, "transform": "dct16"},
}
_TRANSFORMS = dict(zip(MODES, (DEFAULT_LOSSLESS, DEFAULT_LOSSY, TRANSFORMS["dct16"]), strict=True))
_DIRECTIONS = ("encode", "decode")
_EMULATED_PICTURES = 4

# The published limits of a GeForce RTX 4090 on PCIe 4.0 x16.
_ARCHITECTURE = 89
_THREADS, _REGISTERS, _SHARED, _RESERVED_SHARED = 1536, 65536, 100 * 1024, 1024
_MEMORY_RATE, _BUS_RATE = 1008e9, 31.5e9
# Assumed, not measured: the shares of those two peaks that kernels and pinned copies reach.
_MEMORY_SHARE, _BUS_SHARE = 0.3, 0.75
_CORES = (8, 32)


def _support(name: str) -> ModuleType:
    """The emulator belongs to the tests."""
    tests = str(Path(__file__).resolve().parents[1] / "tests")
    if tests not in sys.path:
        sys.path.append(tests)
    return import_module(f"support.{name}")


def _count(pictures: Sequence[np.ndarray]) -> dict[tuple[str, str], Any]:
    counted = {}
    with _support("emulator").emulated_gpu(build="watched") as gpu:
        resident = [gpu.cupy.asarray(picture) for picture in pictures]
        for mode, options in MODES.items():
            gpu.counts.clear()
            streams = gpucodec.encode_batch(resident, **options)
            counted[mode, "encode"] = copy(gpu.counts)
            gpu.counts.clear()
            gpucodec.decode_batch(streams, device="cuda")
            counted[mode, "decode"] = copy(gpu.counts)
    return counted


def _occupancy(threads: int, registers: int, shared: int) -> float:
    per_block = threads * -(-registers // 8) * 8
    return (
        min(_THREADS // threads, _REGISTERS // per_block, _SHARED // (shared + _RESERVED_SHARED))
        * threads
        / _THREADS
    )


def _print_kernels(counted: dict[tuple[str, str], Any], pixels: int) -> None:
    rows = []
    for mode, transform in _TRANSFORMS.items():
        for module in (transform.name if transform.steps else "dct", "maps"):
            kernels, threads = _compiled(module), modules.all_modules()[module].threads
            for counts in (counted[mode, direction] for direction in _DIRECTIONS):
                for name in filter(kernels.__contains__, counts.launches):
                    registers, shared, *_ = kernels[name]
                    moved = (f"{each[name] / pixels:.1f}" for each in (counts.read, counts.written))
                    occupancy = f"{_occupancy(threads, registers, shared):.0%}"
                    rows.append((mode, f"`{name}`", threads, registers, f"{shared:,}", occupancy, *moved))
    header = "mode", "kernel", "threads", "registers", "shared bytes", "occupancy", "read", "written"
    report.print_table("Kernels", header, rows, labels=2)


def _compiled(module: str) -> Any:
    return _support("nvrtc").compile_module(module, _ARCHITECTURE).kernels


def _host_seconds(pictures: Sequence[np.ndarray], options: dict[str, Any], timer: Timer) -> dict[Any, float]:
    """For each direction, the time of the coder alone and of the whole call on the CPU, on one thread."""
    coder = _backends.host_coder()
    with (
        _support("emulator").emulated_gpu() as gpu,
        mock.patch.object(coder, "encode_maps", wraps=coder.encode_maps) as writes,
        mock.patch.object(coder, "decode_maps", wraps=coder.decode_maps) as reads,
    ):
        streams = gpucodec.encode_batch(list(map(gpu.cupy.asarray, pictures)), threads=1, **options)
        gpucodec.decode_batch(streams, device="cuda", threads=1)

    def write() -> None:
        for call in writes.call_args_list:
            coder.encode_maps(*call.args).seal(b"", b"")

    def read() -> None:
        for call in reads.call_args_list:
            coder.decode_maps(*call.args)

    jobs = {
        ("encode", "coder"): write,
        ("decode", "coder"): read,
        ("encode", "CPU"): partial(gpucodec.encode_batch, pictures, threads=1, **options),
        ("decode", "CPU"): partial(gpucodec.decode_batch, streams, threads=1),
    }
    return {name: timed.seconds for name, timed in timer.race(jobs).items()}


def run(pictures: Sequence[np.ndarray], timer: Timer) -> int:
    if reason := _support("emulator").missing() or _support("nvrtc").missing():
        print(f"Cannot count: {reason}.", file=sys.stderr)
        return 1
    pictures = pictures[:: max(1, len(pictures) // _EMULATED_PICTURES)][:_EMULATED_PICTURES]
    pixels, raw = sum(map(images.pixels, pictures)), sum(picture.nbytes for picture in pictures)
    print(f"{len(pictures)} Kodak images. No GPU was used. {report.machine()}; {timer}.\n")
    counted = _count(pictures)
    _print_kernels(counted, pixels)
    moved = {key: counts.read.total() + counts.written.total() for key, counts in counted.items()}
    bus = {key: counts.uploaded + counts.downloaded for key, counts in counted.items()}
    report.print_table(
        "Traffic and launches",
        (
            "mode",
            "direction",
            "device bytes per sample",
            "bus bytes per pixel",
            "bus / raw",
            "launches per group",
        ),
        [
            (
                *key,
                f"{moved[key] / raw:.1f}",
                f"{bus[key] / pixels:.2f}",
                f"{bus[key] / raw:.2f}",
                _per_group(counts),
            )
            for key, counts in counted.items()
        ],
        labels=2,
    )
    rows = []
    for mode, options in MODES.items():
        seconds = _host_seconds(pictures, options, timer)
        for direction in _DIRECTIONS:
            cpu, coder = (pixels / seconds[direction, part] for part in ("CPU", "coder"))
            device = pixels * _MEMORY_RATE * _MEMORY_SHARE / moved[mode, direction]
            link = pixels * _BUS_RATE * _BUS_SHARE / bus[mode, direction]
            estimates = (min(cores * coder, device, link) for cores in _CORES)
            rounded = (float(f"{rate / 1e6:.2g}") for rate in (cpu, coder, device, link, *estimates))
            rows.append((mode, direction, *(f"{rate:,.0f}" for rate in rounded)))
    header = "mode", "direction", "CPU back end, one core", "coder, one core", "device limit", "bus limit"
    report.print_table("Estimate", (*header, *(f"estimate, {n} cores" for n in _CORES)), rows, labels=2)
    targets = [
        Target(
            "device bytes per sample, lossless encode", moved["lossless", "encode"] / raw, "at most", 16, ""
        ),
        *(
            Target(f"bus / raw, {mode} {direction}", bus[mode, direction] / raw, "at most", bound)
            for mode, bound in (("lossless", 1.25), ("1 bpp", 0.5))
            for direction in _DIRECTIONS
        ),
    ]
    report.print_targets(targets)
    return 0 if all(target.met for target in targets) else 1


def _per_group(counts: Any) -> int:
    return int(counts.launches.total() // (counts.launches["to_maps"] or counts.launches["from_maps"]))
