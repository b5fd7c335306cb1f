"""`decode(region=, resize=)` beside Pillow's crop and resize of the full decode, at every scale."""

import argparse
import io
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image

import gpucodec
from bench import images, report
from bench.report import Target

STEPS = (0.5, 1, 1.4, 2, 2.9, 3, 4, 5.9, 6, 8, 11.9, 12, 16)
"""Source pixels for each of the result's. At 3, 6, and 12 or 16 the decoder turns to a coarser resolution."""
_CODINGS = {
    "cdf53, exact": {},
    "iupilw5, exact": {"transform": "iupilw5"},
    "cdf97, 1 bpp": {"transform": "cdf97", "bpp": 1},
    "dct8, 1 bpp": {"transform": "dct8", "bpp": 1},
    "dct16, 1 bpp": {"transform": "dct16", "bpp": 1},
}


class Score(NamedTuple):
    """How one resized crop differs from Pillow's."""

    psnr: float
    down: float
    across: float
    """`down` and `across` are the shift, in pixels of the result."""
    nearest_differs: bool


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.resize", description=__doc__)
    images.add_argument(parser)
    parser.add_argument("--count", type=int, help="photographs to use (default: all)")
    arguments = parser.parse_args(argv)
    paths = sorted((arguments.images / "jpegs").glob("*.jpg"))[: arguments.count]
    if not paths:
        print(f"**Failed:** {arguments.images / 'jpegs'} holds no .jpg file. Pass --images.")
        return 1
    scores = measure([path.read_bytes() for path in paths])
    means = {kind: np.mean(each, axis=0) for kind, each in scores.items()}  # [step, field of Score]
    header = ("source pixels a pixel", *STEPS)
    report.print_table(
        f"Bilinear: mean PSNR against Pillow over {len(paths)} photographs, dB",
        header,
        [(kind, *(f"{psnr:.1f}" for psnr in each[:, 0])) for kind, each in means.items()],
    )
    report.print_table(
        "Bilinear: the largest shift of any photograph along either axis, in pixels of the result",
        header,
        [
            (kind, *(f"{s:.3f}" for s in abs(each[..., 1:3]).max(axis=(0, 2))))
            for kind, each in scores.items()
        ],
    )
    report.print_targets(targets(scores), "Targets: resize")
    return 0


def measure(jpegs: Sequence[bytes], steps: Sequence[float] = STEPS) -> dict[str, np.ndarray]:
    """For each kind of file, the Scores as [photograph, step, field]."""
    rng, scores = np.random.default_rng(0), defaultdict(list)
    for jpeg in jpegs:
        for kind, data in _copies(jpeg):
            full = Image.fromarray(gpucodec.decode(data))
            scores[kind].append([_score(data, full, step, rng) for step in steps])
    return {kind: np.array(each) for kind, each in scores.items()}


def targets(scores: dict[str, np.ndarray]) -> list[Target]:
    every = np.array(list(scores.values()))  # [kind, photograph, step, field]
    psnr = every[..., 0].mean(axis=1)
    return [
        Target("bilinear, mean PSNR of the worst kind and scale", psnr.min(), "at least", 38, " dB"),
        Target("bilinear, largest shift", abs(every[..., 1:3]).max(), "under", 0.1, " px"),
        Target("nearest, crops that differ from Pillow's", every[..., 3].sum(), "at most", 0, ""),
    ]


def _copies(jpeg: bytes) -> Iterator[tuple[str, bytes]]:
    repacked = gpucodec.from_jpeg(jpeg)
    pixels = np.asarray(Image.open(io.BytesIO(jpeg)))
    yield "JPEG, exact", repacked
    yield "JPEG, cut to 1 bpp", gpucodec.truncate(repacked, bpp=1)
    for kind, options in _CODINGS.items():
        yield kind, gpucodec.encode(pixels, **options)


def _score(data: bytes, full: Image.Image, step: float, rng: np.random.Generator) -> Score:
    """Takes a box of up to 224 x `step` pixels a side, at a random place."""
    sides = np.array(full.size[::-1])
    size = np.clip((sides - 8) // step, 1, 224).astype(int)
    lengths = np.ceil(size * step).astype(int)
    (top, left), (height, width) = rng.integers(sides - lengths + 1), lengths
    crop = full.crop((left, top, left + width, top + height))
    options = {"region": np.s_[top : top + height, left : left + width], "resize": tuple(size.tolist())}
    found, expected = gpucodec.decode(data, **options), crop.resize(size[::-1], Image.Resampling.BILINEAR)
    nearest = gpucodec.decode(data, interpolation="nearest", **options)
    return Score(
        min(images.psnr(np.asarray(expected), found), 60),  # equal crops would make the mean infinite
        *shift(np.asarray(expected), found),
        not np.array_equal(nearest, crop.resize(size[::-1], Image.Resampling.NEAREST)),
    )


def shift(expected: np.ndarray, found: np.ndarray) -> tuple[float, float]:
    """The move down and across that best explains the difference between two pictures (Lucas and Kanade)."""
    first, second = (np.atleast_3d(each).mean(axis=2) for each in (expected, found))
    slopes = np.array(np.gradient((first + second) / 2))[:, 1:-1, 1:-1].reshape(2, -1)
    down, across = np.linalg.lstsq(slopes.T, (first - second)[1:-1, 1:-1].ravel(), rcond=None)[0]
    return float(down), float(across)


if __name__ == "__main__":
    sys.exit(main())
