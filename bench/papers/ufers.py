"""2015: PSNR, times and PCXR of UFERS and DWT-MSPECK, and their baselines."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bench import peers
from bench.compare import DIRECTIONS, compare
from bench.papers import optimised_jpeg, published
from bench.papers.literal import Literal
from bench.report import Target, print_table
from bench.timing import Timer

Cells = Mapping[float, float]
"""dB by rate."""

_NAMES = {
    "dct16-mspeck": "UFERS",
    "cdf97-mspeck": "DWT-MSPECK",
    "cdf97-speck": "SPECK",
    "cdf97-spiht": "SPIHT",
    "dct16-spiht": "DCT-SPIHT",
    "jpeg": "optimised JPEG",
}
_RATE_COLUMNS = [f"{bpp:g} bpp" for bpp in published.RATES]


def run(
    images: Mapping[str, np.ndarray], printed: Mapping[tuple[str, str], Cells], timer: Timer
) -> list[Target]:
    printed = {**printed, **{(name, "jpeg"): cells for name, cells in published.OPTIMISED_JPEG.items()}}
    printed = {
        (name, method): printed[name, method]
        for name in images
        for method in _NAMES
        if (name, method) in printed
    }
    targets = _psnr_tables(images, printed)
    _variants(images, printed)
    _times([images[name] for name in images if (name, "dct16-mspeck") in printed], timer)
    return targets


def _psnrs(image: np.ndarray, method: str, rates: Cells, **changes: object) -> Cells:
    if method != "jpeg":
        return replace(Literal(*method.split("-")), **changes).psnrs(image, rates)
    encode = functools.cache(functools.partial(optimised_jpeg.encode, image))
    steps = np.geomspace(128, 4, 31).tolist()
    return {bpp: peers.interpolated_jpeg_psnr(image, bpp, encode, steps) for bpp in rates}


def _beside(ours: Cells, theirs: Cells) -> list[str]:
    return [
        f"{ours[bpp]:.2f} ({ours[bpp] - theirs[bpp]:+.2f})" if bpp in ours else "" for bpp in published.RATES
    ]


def _psnr_tables(images: Mapping[str, np.ndarray], printed: Mapping[tuple[str, str], Cells]) -> list[Target]:
    main, baselines = [], []
    gaps: dict[str, list[float]] = {}
    for (name, method), theirs in printed.items():
        ours = _psnrs(images[name], method, theirs)
        gaps.setdefault(method, []).extend(abs(ours[bpp] - theirs[bpp]) for bpp in theirs)
        if method.endswith("mspeck"):
            codecs = {bpp: peers.ours("native", transform=method.split("-")[0], bpp=bpp) for bpp in theirs}
            fast = {
                bpp: total.psnr for bpp, total in compare(codecs, [images[name]], Timer(repeats=1)).items()
            }
            main.append((name, f"{_NAMES[method]}, literal", *_beside(ours, theirs)))
            main.append((name, f"{_NAMES[method]}, word-parallel", *_beside(fast, theirs)))
        else:
            baselines.append((name, _NAMES[method], *_beside(ours, theirs)))
    header = ("image", "method", *_RATE_COLUMNS)
    print_table("PSNR of MSPECK in dB (ours less the paper's)", header, main, labels=2)
    print_table("PSNR of the baselines in dB (ours less the paper's)", header, baselines, labels=2)
    targets = []
    for method, cells in gaps.items():
        what, bound = f"{_NAMES[method]}: furthest cell", 0.25 if method.endswith("mspeck") else 0.35
        targets.append(Target(what, float(np.max(cells)), "at most", bound, " dB"))
    return targets


def _variants(images: Mapping[str, np.ndarray], printed: Mapping[tuple[str, str], Cells]) -> None:
    """One change at a time, to find what the paper's programs may have done otherwise."""
    variants = [
        ("barbara_v2", "dct16-mspeck", "rounding to the nearest", "barbara_v2", {"quantise": np.rint}),
        ("goldhill", "cdf97-mspeck", "no level shift", "goldhill", {"level_shift": 0}),
        *(
            ("barbara_v2", method, "the other Barbara", "barbara", {})
            for method in ("cdf97-speck", "cdf97-spiht", "jpeg")
        ),
        *((name, "dct16-spiht", "trees of three levels", name, {"tree_levels": 3}) for name in images),
    ]
    rows = []
    for name, method, change, source, changes in variants:
        if source in images and (theirs := printed.get((name, method))):
            ours = _psnrs(images[source], method, theirs, **changes)
            rows.append((name, f"{_NAMES[method]}, {change}", *_beside(ours, theirs)))
    print_table(
        "PSNR with one change, in dB (ours less the paper's)", ("image", "method", *_RATE_COLUMNS), rows, 2
    )


def _literal(transform: str, bpp: float) -> peers.Codec:
    codec = Literal(transform, "mspeck")

    def prepare(image: np.ndarray) -> peers.Trial:
        side_information = codec.encode(image, 0)
        return peers.Trial(
            lambda: np.packbits(np.frombuffer(codec.encode(image, bpp).bits, np.uint8)).tobytes(),
            lambda data: codec.decode(
                replace(side_information, bits=np.unpackbits(np.frombuffer(data, np.uint8)).tobytes())
            ),
            math.inf,
            bpp * image.size / 8,
        )

    return prepare


def _times(images: list[np.ndarray], timer: Timer) -> None:
    columns = [(transform, way) for way in DIRECTIONS for transform in ("cdf97", "dct16")]
    times, pcxrs = [], []
    for row, bpp in enumerate(published.TIMED_RATES):
        codecs = {}
        for transform in ("cdf97", "dct16"):
            codecs["literal", transform] = _literal(transform, bpp)
            codecs["word-parallel", transform] = peers.ours("native", transform=transform, bpp=bpp)
        totals = compare(codecs, images, timer)
        times.append((f"{bpp:g}", "paper", *(published.MILLISECONDS[column][row] for column in columns)))
        pcxrs.append((f"{bpp:g}", "paper", *(published.PCXR[column][row] for column in columns)))
        for coder, decimals in (("literal", 0), ("word-parallel", 2)):
            cells = [
                (totals[coder, t].seconds[way] / len(images), totals[coder, t].psnr) for t, way in columns
            ]
            times.append(("", coder, *(f"{seconds * 1e3:.{decimals}f}" for seconds, _ in cells)))
            pcxrs.append(("", coder, *(f"{psnr / seconds:,.0f}" for seconds, psnr in cells)))
    header = ("bpp", "coder", *(f"{_NAMES[f'{transform}-mspeck']} {way}" for transform, way in columns))
    print_table("Mean time for one image, in ms", header, times, labels=2)
    print_table("PCXR: mean PSNR over mean time, in dB/s", header, pcxrs, labels=2)
