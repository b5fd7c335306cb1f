"""Masks, depth maps, scans and screenshots beside PNG, JPEG XL and Blosc; every kind of source's size."""

import io
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image

import gpucodec
from bench import memory, peers
from bench.compare import VerificationError, verify
from bench.images import MissingDataError
from bench.report import Target, print_table
from bench.suites import Setup

OURS, LIBPNG, JPEG_XL = "gpucodec", "libpng", "JPEG XL, effort 7"


class _Set(NamedTuple):
    """Some folders, the most bytes for each of their sources', and the least speeds beside libpng's."""

    folders: tuple[str, ...]
    size: float
    decode: float
    encode: float | None = None


SETS = {
    "masks": _Set(("masks",), 0.3, 1, 2),
    "depth": _Set(("depth",), 0.6, 0.333),
    "flat and screens": _Set(("flat", "screens"), 0.9, 0.333),
}
CUTS = 10, 25, 50
PHOTOGRAPHS = ("kodak", "photos", "classic", "deep")
SOURCES = {
    "JPEGs": ("jpegs", "cameras"),
    "PNG photographs": ("kodak", "photos"),
    "masks": ("masks",),
    "depth maps": ("depth",),
    "scans, charts and screenshots": ("flat", "screens"),
}


class _Picture(NamedTuple):
    """One source, with all that is needed to compare its copy."""

    array: np.ndarray
    png: bytes
    """The source, or for a TIFF file a PNG of the same depth."""
    source_size: int
    copy: bytes
    """What `compress` stores, with its metadata."""


def run(setup: Setup) -> list[Target]:
    _against_sources(setup)
    sets = {name: _load(setup, each.folders) for name, each in SETS.items()}
    masks = [picture.array for picture in sets["masks"]]
    return [
        *(target for name, pictures in sets.items() for target in _compare(name, pictures, setup)),
        *_partial_reads(sets),
        *_stacks(masks, setup),
        *_choosing(setup),
        *_scaling(max((mask for mask in masks if mask.size < 1e6), key=np.size), setup),
    ]


def _copies(setup: Setup, folders: Sequence[str], entropy: str = "raw") -> dict[Path, bytes]:
    """What `compress` stores for each file of these folders."""
    copies: dict[Path, bytes] = {}
    for folder in (setup.image_folder / name for name in folders):
        if not (paths := sorted(folder.glob("*"))):
            raise MissingDataError(f"{folder} holds no picture. Pass --images with the folder above it.")
        with tempfile.TemporaryDirectory() as out:
            summary = gpucodec.compress_collection(folder, out, entropy=entropy, backend=setup.backend)
            if not summary.ok:
                raise VerificationError(f"compress failed on {folder}: {summary.failures or summary.stopped}")
            copies |= {path: Path(out, f"{path.name}.gpc").read_bytes() for path in paths}
    return copies


def _against_sources(setup: Setup) -> None:
    rows = []
    for name, folders in SOURCES.items():
        modes = [_copies(setup, folders, entropy) for entropy in ("raw", "context")]
        sources = sum(path.stat().st_size for path in modes[0])
        shares = (f"{sum(map(len, copies.values())) / sources:.2f}" for copies in modes)
        rows.append((name, len(modes[0]), *shares))
    print_table("Exact copies: bytes / the sources'", ("source", "files", "default", "context"), rows)


def _load(setup: Setup, folders: Sequence[str]) -> list[_Picture]:
    return [
        _Picture(gpucodec.decode(copy), _as_png(path), path.stat().st_size, copy)
        for path, copy in _copies(setup, folders).items()
    ]


def _as_png(path: Path) -> bytes:
    if path.suffix == ".png":
        return path.read_bytes()
    file = io.BytesIO()
    with Image.open(path) as image:
        image.save(file, "PNG")
    return file.getvalue()


def _for_peers(array: np.ndarray) -> np.ndarray:
    """The peers take no bools."""
    return array * np.uint8(255) if array.dtype == bool else array


def _seconds(setup: Setup, jobs: dict[str, Sequence[Callable[[], Any]]]) -> dict[str, float]:
    """The time of each codec's jobs. The codecs take turns picture by picture."""
    rounds = [
        setup.timer.race(dict(zip(jobs, each, strict=True))) for each in zip(*jobs.values(), strict=True)
    ]
    return {codec: sum(timed[codec].seconds for timed in rounds) for codec in jobs}


def _compare(name: str, pictures: list[_Picture], setup: Setup) -> list[Target]:
    options: dict[str, Any] = {"backend": setup.backend, "threads": 1}
    arrays = [_for_peers(picture.array) for picture in pictures]
    for picture, array in zip(pictures, arrays, strict=True):
        verify(f"{OURS}'s pixels", imagecodecs.png_decode(picture.png), array)
    decode = _seconds(
        setup,
        {
            OURS: [partial(gpucodec.decode, picture.copy, **options) for picture in pictures],
            LIBPNG: [partial(imagecodecs.png_decode, picture.png) for picture in pictures],
        },
    )
    encode = _seconds(
        setup,
        {
            OURS: [partial(gpucodec.encode, each.array, transform="auto", **options) for each in pictures],
            LIBPNG: [peers.png(array).encode for array in arrays],
        },
    )
    sources = sum(picture.source_size for picture in pictures)
    sizes = {
        OURS: sum(len(picture.copy) for picture in pictures),
        LIBPNG: sources,
        JPEG_XL: sum(len(peers.jpegxl(7)(array).encode()) for array in arrays),
    }
    megapixels = sum(array.shape[0] * array.shape[1] for array in arrays) / 1e6
    rows = [
        (
            codec,
            f"{size / sources:.3f}",
            *(f"{megapixels / way[codec]:.0f}" if codec in way else "" for way in (encode, decode)),
        )
        for codec, size in sizes.items()
    ]
    header = ("codec", "bytes / the sources'", "encode, MPix/s", "decode, MPix/s")
    print_table(f"{name.capitalize()} ({len(pictures)} files)", header, rows)

    bounds = SETS[name]
    targets = [
        Target(f"{name}: bytes / the sources'", sizes[OURS] / sources, "at most", bounds.size),
        Target(f"{name}: bytes / JPEG XL's", sizes[OURS] / sizes[JPEG_XL], "under", 1, goal=True),
        Target(f"{name}: decode speed / libpng's", decode[LIBPNG] / decode[OURS], "at least", bounds.decode),
    ]
    if bounds.encode:
        worst = max(len(picture.copy) / picture.source_size for picture in pictures)
        targets += [
            Target(
                f"{name}: encode speed / libpng's", encode[LIBPNG] / encode[OURS], "at least", bounds.encode
            ),
            Target(f"{name}: the worst file's bytes / its source's", worst, "at most", 1),
        ]
    return targets


def _pixels(array: np.ndarray) -> np.ndarray:
    """A picture of at most 8 bytes a pixel, with one number for each pixel."""
    samples = array.reshape(*array.shape[:2], -1).view(np.uint8)
    return np.pad(samples, ((0, 0), (0, 0), (0, 8 - samples.shape[2]))).view(np.uint64)[..., 0]


def _partial_reads(sets: dict[str, list[_Picture]]) -> list[Target]:
    rows, strange = [], 0
    for name, pictures in sets.items():
        right = np.zeros(len(CUTS))
        for picture in pictures:
            whole, header = _pixels(picture.array), gpucodec.info(picture.copy).header_size
            ends = (header + (len(picture.copy) - header) * percent // 100 for percent in CUTS)
            cuts = [_pixels(gpucodec.decode(picture.copy[:end], partial=True)) for end in ends]
            right += [np.mean(cut == whole) for cut in cuts]
            reduced = _pixels(gpucodec.decode(picture.copy, reduce=2))
            strange += np.setdiff1d(np.concatenate([*cuts, reduced], axis=None), whole).size
        rows.append((name, *(f"{share:.1%}" for share in right / len(pictures))))
    print_table(
        "Prefixes: pixels that are right", ("set", *(f"at {cut}% of the bytes" for cut in CUTS)), rows
    )
    return [Target("values in cut or reduced pictures that the original lacks", strange, "at most", 0, "")]


def _stacks(masks: list[np.ndarray], setup: Setup) -> list[Target]:
    """A stack of unrelated masks, and a noisy label volume made of a scan's grey levels."""
    gray = [mask for mask in masks if mask.ndim == 2]
    height, width = np.min([mask.shape for mask in gray], axis=0)
    scan = max((image for image in setup.images("deep") if image.ndim == 3), key=np.size)
    stacks = {
        "a stack of masks": np.stack([mask[:height, :width] for mask in gray]),
        "a thresholded scan": np.digitize(scan, np.linspace(0, scan.max(), 6)[1:-1]).astype(np.uint16),
    }
    rows, targets = [], []
    for name, stack in stacks.items():
        data = gpucodec.encode(stack, transform="auto", channel_axis=None, backend=setup.backend)
        verify(name, stack, gpucodec.decode(data))
        blosc = len(peers.blosc_zstd(stack).encode())
        rows.append((name, stack.shape, len(data), blosc))
        share, is_goal = len(data) / blosc, name == "a thresholded scan"
        targets.append(Target(f"{name}: bytes / Blosc's", share, "at most", 0.5, goal=is_goal))
    print_table("Stacks, in bytes", ("stack", "shape", OURS, "Blosc with Zstandard"), rows, labels=2)
    return targets


def _choosing(setup: Setup) -> list[Target]:
    """The cost is set against reading a PNG and encoding it, which is less than all that `compress` does."""
    encode = partial(gpucodec.encode, backend=setup.backend, threads=1)
    rows, targets = [], []
    for name in PHOTOGRAPHS:
        pngs = [path.read_bytes() for path in sorted((setup.image_folder / name).glob("*.png"))]
        photos = [imagecodecs.png_decode(png) for png in pngs]
        changed = sum(encode(photo, transform="auto") != encode(photo) for photo in photos)
        seconds = _seconds(
            setup,
            {
                "read": [partial(imagecodecs.png_decode, png) for png in pngs],
                "default": [partial(encode, photo) for photo in photos],
                "auto": [partial(encode, photo, transform="auto") for photo in photos],
            },
        )
        cost = 100 * (seconds["auto"] - seconds["default"]) / (seconds["read"] + seconds["default"])
        megapixels = sum(photo.shape[0] * photo.shape[1] for photo in photos) / 1e6
        speeds = (f"{megapixels / seconds[way]:.0f}" for way in ("default", "auto"))
        rows.append((name, len(photos), changed, *speeds, f"{cost:.1f}%"))
        targets += [
            Target(f"{name}: files whose bytes auto changes", changed, "at most", 0, ""),
            Target(f"{name}: the cost of choosing", cost, "under", 5, "%"),
        ]
    header = "set", "files", "with other bytes", "default, MPix/s", "auto, MPix/s", "cost of choosing"
    print_table('Photographs under "auto"', header, rows)
    return targets


def _scaling(mask: np.ndarray, setup: Setup) -> list[Target]:
    """One mask, repeated to two sizes of which the second has ten times the pixels."""
    arrays = [
        np.concatenate([np.concatenate([mask] * across, 1)] * down) for down, across in ((4, 4), (16, 10))
    ]
    encode, decode = (
        partial(gpucodec.encode, transform="auto", threads=1),
        partial(gpucodec.decode, threads=1),
    )
    ways: dict[str, tuple[Callable[[Any], Any], Sequence[Any]]] = {
        "encode": (encode, arrays),
        "decode": (decode, [encode(array) for array in arrays]),
    }
    pixels = [array.shape[0] * array.shape[1] for array in arrays]
    rows, targets = [], []
    for way, (call, inputs) in ways.items():
        timed = setup.timer.race({i: partial(call, inputs[i]) for i in (0, 1)})
        figures = {("time", "ns"): [1e9 * timed[i].seconds / pixels[i] for i in (0, 1)]}
        if memory.MEASURABLE:
            figures["memory", "bytes"] = [memory.peak_of(call, inputs[i]) / pixels[i] for i in (0, 1)]
        for (what, unit), (small, large) in figures.items():
            rows.append((way, unit, f"{small:.2f}", f"{large:.2f}"))
            targets.append(
                Target(f"{way}: {what} per pixel at ten times the size", large / small, "at most", 1.25)
            )
    sizes = (f"{count / 1e6:.1f} MPix" for count in pixels)
    print_table("Cost per pixel of a palette", ("call", "unit", *sizes), rows, labels=2)
    return targets
