"""The host time of a mixed batch on the GPU path, which needs no GPU, and the speed that might follow."""

import io
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from PIL import Image

import gpucodec

from . import report
from .cuda_counts import support
from .report import Target
from .timing import Timer

_IMAGES, _BATCH, _COUNTED, _SIDE = 256, 64, 6, 224
_CORES = (8, 32)
# The published peaks of a GeForce RTX 4090 on PCIe 4.0 x16, and the shares of them that are assumed.
_MEMORY_RATE, _BUS_RATE = 0.3 * 1008e9, 0.75 * 31.5e9

_PLAIN = "1 bpp, crops that are not resized"

Region = tuple[slice, slice]
Size = tuple[int, int] | None


def _random_region(shape: Sequence[int], rng: np.random.Generator) -> Region:
    """From 8% to all of the area, with sides from 3:4 to 4:3, as training on ImageNet has it."""
    area, ratio = shape[0] * shape[1] * rng.uniform(0.08, 1), math.exp(rng.uniform(-1, 1) * math.log(4 / 3))
    sides = min(shape[0], math.ceil((area / ratio) ** 0.5)), min(shape[1], math.ceil((area * ratio) ** 0.5))
    y, x = (int(rng.integers(whole - side + 1)) for whole, side in zip(shape, sides, strict=False))
    return slice(y, y + sides[0]), slice(x, x + sides[1])


def _plain_region(shape: Sequence[int], rng: np.random.Generator) -> Region:
    y, x = (int(rng.integers(whole - _SIDE + 1)) for whole in shape[:2])
    return slice(y, y + _SIDE), slice(x, x + _SIDE)


def _collections(jpegs: Sequence[bytes], rng: np.random.Generator) -> dict[str, list[bytes]]:
    """The photographs, each trimmed to several sizes, stored in three ways and in all three by turns."""
    photos = [Image.open(io.BytesIO(data)).convert("RGB") for data in jpegs]
    stored: dict[str, list[bytes]] = {"1 bpp": [], "JPEG copies": [], "lossless": []}
    for n in range(_IMAGES):
        photo = photos[n % len(photos)]
        photo = photo.crop((*(int(rng.integers(side // 8 + 1)) for side in photo.size), *photo.size))
        photo.save(jpeg := io.BytesIO(), "JPEG", quality=90)
        stored["1 bpp"].append(gpucodec.encode(photo, bpp=1))
        stored["JPEG copies"].append(gpucodec.from_jpeg(jpeg.getvalue()))
        stored["lossless"].append(gpucodec.encode(photo))
    kinds = list(stored.values())
    return stored | {"the three mixed": [kinds[n % 3][n] for n in range(_IMAGES)]}


def _cases(jpegs: Sequence[bytes]) -> Iterator[tuple[str, list[bytes], list[Region], Size]]:
    """Each row's name, files and regions, and the size that those are resized to."""
    stored = _collections(jpegs, rng := np.random.default_rng(0))
    for name, files in stored.items():
        yield name, files, [_random_region(gpucodec.info(data).shape, rng) for data in files], (_SIDE, _SIDE)
    large = [data for data in stored["1 bpp"] if min(gpucodec.info(data).shape[:2]) >= _SIDE]
    files = [large[n % len(large)] for n in range(_IMAGES)]
    yield _PLAIN, files, [_plain_region(gpucodec.info(data).shape, rng) for data in files], None


def _decode(files: Sequence[bytes], regions: Sequence[Region], resize: Size, out: Any) -> None:
    for n in range(0, len(files), len(out)):
        some = slice(n, n + len(out))
        gpucodec.decode_batch(files[some], region=regions[some], resize=resize, out=out, threads=1)


def _device_seconds(files: Sequence[bytes], regions: Sequence[Region], resize: Size) -> float:
    """For each image, from the bytes that its kernels and its copies move, one after the other."""
    with support("emulator").emulated_gpu(build="watched") as gpu:
        _decode(files, regions, resize, gpu.cupy.empty((len(files), _SIDE, _SIDE, 3), "uint8"))
    moved, copied = gpu.counts.read.total() + gpu.counts.written.total(), gpu.counts.uploaded
    return float(moved / _MEMORY_RATE + copied / _BUS_RATE) / len(files)


def run(jpegs: Sequence[bytes], timer: Timer) -> int:
    """Prints the tables. Gives 1 if a target is missed."""
    print(f"{_IMAGES} photographs. No GPU was used. {report.machine()}; {timer}.\n")
    rows, shares = [], {}
    for name, files, regions, resize in _cases(jpegs):
        with support("emulator").emulated_gpu(idle=True) as gpu:
            outs = {xp: xp.empty((_BATCH, _SIDE, _SIDE, 3), "uint8") for xp in (np, gpu.cupy)}
            timed = timer.race(
                {xp: partial(_decode, files, regions, resize, out) for xp, out in outs.items()}
            )
        cpu, host = (each.seconds / len(files) for each in timed.values())
        device, shares[name] = _device_seconds(files[:_COUNTED], regions[:_COUNTED], resize), host / cpu
        rates = (f"{float(f'{1 / max(host / cores, device):.2g}'):,.0f}" for cores in _CORES)
        rows.append((name, *(f"{1e6 * each:,.0f}" for each in (cpu, host, device)), *rates))
    header = "files", "CPU path, µs", "GPU path's host, µs", "device, µs (estimate)"
    report.print_table("Estimate", (*header, *(f"images/s, {n} cores (estimate)" for n in _CORES)), rows)
    targets = [
        Target(f"GPU path / CPU path, {name}", shares[name], "at most", 0.6) for name in ("1 bpp", _PLAIN)
    ]
    report.print_targets(targets, "Host time")
    return 0 if all(target.met for target in targets) else 1
