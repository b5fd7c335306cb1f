"""Repacked JPEGs beside libjpeg-turbo and JPEG XL's repacking, on one thread."""

import math
import statistics
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import imagecodecs
import numpy as np

import gpucodec
from bench import memory
from bench.compare import verify
from bench.images import MissingDataError, psnr
from bench.report import Target, print_table
from bench.suites import Setup

SETS = ("jpegs", "cameras")
CUTS = (0.5, 1)
"""In bits for each pixel."""
RAW, CONTEXT, JPEG_XL, LIBJPEG = "gpucodec", "gpucodec context", "JPEG XL", "libjpeg-turbo"

_REPACK: dict[str, Callable[[bytes], bytes]] = {
    RAW: partial(gpucodec.from_jpeg, threads=1),
    CONTEXT: partial(gpucodec.from_jpeg, entropy="context", threads=1),
    JPEG_XL: partial(imagecodecs.jpegxl_encode_jpeg, numthreads=1),
}
_RESTORE: dict[str, Callable[[bytes], bytes]] = {
    RAW: partial(gpucodec.to_jpeg, threads=1),
    CONTEXT: partial(gpucodec.to_jpeg, threads=1),
    JPEG_XL: partial(imagecodecs.jpegxl_decode_jpeg, numthreads=1),
}


def run(setup: Setup) -> list[Target]:
    sets = {name: _load(setup, name) for name in SETS}
    targets = [target for name, jpegs in sets.items() for target in _compare(name, jpegs, setup)]
    return targets + _scaling(max(sets["jpegs"], key=len), setup)


def _load(setup: Setup, name: str) -> list[bytes]:
    folder = setup.image_folder / name
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() in (".jpg", ".jpeg", ".mpo"))
    if not paths:
        raise MissingDataError(f"{folder} holds no JPEG. Pass --images with the folder above it.")
    return [path.read_bytes() for path in paths]


def _each(function: Callable[[bytes], Any], files: Sequence[bytes]) -> Callable[[], list[Any]]:
    return lambda: [function(file) for file in files]


def _compare(name: str, jpegs: list[bytes], setup: Setup) -> list[Target]:
    race = setup.timer.race
    packed = race({codec: _each(repack, jpegs) for codec, repack in _REPACK.items()})
    restored = race({codec: _each(restore, packed[codec].result) for codec, restore in _RESTORE.items()})
    decode = partial(gpucodec.decode, backend=setup.backend, threads=1)
    decoders = {codec: _each(decode, packed[codec].result) for codec in (RAW, CONTEXT)}
    decoded = race({**decoders, LIBJPEG: _each(imagecodecs.jpeg8_decode, jpegs)})
    pictures = decoded[LIBJPEG].result
    for codec, timed in restored.items():
        verify(
            f"{codec}'s restored JPEGs", *(np.frombuffer(b"".join(x), "u1") for x in (jpegs, timed.result))
        )
    for codec in decoders:
        for picture, result in zip(pictures, decoded[codec].result, strict=True):
            verify(f"{codec}'s pixels", picture, result)

    sizes = {codec: sum(map(len, timed.result)) / sum(map(len, jpegs)) for codec, timed in packed.items()}
    megapixels = sum(math.prod(picture.shape[:2]) for picture in pictures) / 1e6
    rows = [
        (
            codec,
            f"{sizes.get(codec, 1):.4f}",
            *(
                f"{megapixels / way[codec].seconds:.1f}" if codec in way else ""
                for way in (packed, restored, decoded)
            ),
        )
        for codec in (*packed, LIBJPEG)
    ]
    header = ("codec", "bytes / the JPEGs'", "repack, MPix/s", "restore, MPix/s", "decode, MPix/s")
    print_table(f"Repacked JPEGs, {name} ({len(jpegs)} files)", header, rows)

    speeds = [
        ("decode", decoded, RAW, LIBJPEG, 1.1),
        ("from_jpeg", packed, RAW, JPEG_XL, 3),
        ("from_jpeg", packed, CONTEXT, JPEG_XL, 1),
        ("to_jpeg", restored, RAW, JPEG_XL, 2),
    ]
    decode_gain = decoded[LIBJPEG].seconds / decoded[RAW].seconds
    return [
        Target(f"{name}: raw bytes / the JPEGs'", sizes[RAW], "at most", 1),
        Target(f"{name}: context bytes / the JPEGs'", sizes[CONTEXT], "at most", 0.86),
        Target(f"{name}: context bytes / JPEG XL's", sizes[CONTEXT] / sizes[JPEG_XL], "at most", 1.01),
        *(
            Target(
                f"{name}: {what} speed, {ours} / {peer}",
                way[peer].seconds / way[ours].seconds,
                "at least",
                bound,
            )
            for what, way, ours, peer, bound in speeds
        ),
        Target(f"{name}: decode speed, {RAW} / {LIBJPEG}", decode_gain, "at least", 1.5, goal=True),
        *_cuts(name, packed[RAW].result, pictures),
    ]


def _cuts(name: str, files: list[bytes], pictures: list[np.ndarray]) -> list[Target]:
    rows, targets = [], []
    for bpp in CUTS:
        cut, fresh = [], []
        for file, picture in zip(files, pictures, strict=True):
            cut.append(psnr(picture, gpucodec.decode(file, bpp=bpp)))
            fresh.append(psnr(picture, gpucodec.decode(gpucodec.encode(picture, bpp=bpp, transform="dct8"))))
        ours, theirs = statistics.mean(cut), statistics.mean(fresh)
        rows.append((bpp, f"{ours:.2f}", f"{theirs:.2f}"))
        targets.append(
            Target(f"{name}: loss against dct8 at {bpp} bpp", theirs - ours, "at most", 1.3, " dB")
        )
    print_table(f"Mean PSNR against the full decode, {name}", ("bpp", "cut copy", "fresh dct8 encode"), rows)
    return targets


def _scaling(jpeg: bytes, setup: Setup) -> list[Target]:
    """One photograph, tiled and saved again at two sizes of which the second has ten times the pixels."""
    photo = imagecodecs.jpeg8_decode(jpeg)
    tiled = [
        np.concatenate([np.concatenate([photo] * across, 1)] * down) for down, across in ((3, 3), (9, 10))
    ]
    jpegs = [imagecodecs.jpeg8_encode(picture, level=90) for picture in tiled]
    files = [_REPACK[RAW](jpeg) for jpeg in jpegs]
    ways = {"from_jpeg": jpegs, "to_jpeg": files, "decode": files}
    pixels = [math.prod(picture.shape[:2]) for picture in tiled]
    rows, targets = [], []
    for way, inputs in ways.items():
        call = partial(getattr(gpucodec, way), threads=1)
        # Each call has its own race. A virtual machine gives idle memory back to its host, and in a shared
        # race the first call would pay to fetch it again for all three.
        timed = setup.timer.race({i: partial(call, inputs[i]) for i in (0, 1)})
        figures = {"time": [1e9 * timed[i].seconds / pixels[i] for i in (0, 1)]}
        if memory.MEASURABLE:
            figures["memory"] = [memory.peak_of(call, inputs[i]) / pixels[i] for i in (0, 1)]
        for what, (small, large) in figures.items():
            rows.append((way, {"time": "ns", "memory": "bytes"}[what], f"{small:.2f}", f"{large:.2f}"))
            targets.append(
                Target(f"{way}: {what} per pixel at ten times the size", large / small, "at most", 1.25)
            )
    print_table(
        "Cost per pixel of a repacked JPEG",
        ("call", "unit", *(f"{count / 1e6:.1f} MPix" for count in pixels)),
        rows,
        labels=2,
    )
    return targets
