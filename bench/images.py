"""The test images: one folder a set, as PNG or .npy files."""

import argparse
from collections.abc import Iterable
from pathlib import Path

import imagecodecs
import numpy as np

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "images"


class MissingDataError(Exception):
    """A benchmark's input is not there."""


def add_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--images",
        type=Path,
        default=DEFAULT_FOLDER,
        metavar="DIR",
        help="the folder of kodak/, photos/, screens/, deep/ and classic/ (default: ../shared/images)",
    )


def load(folder: Path) -> dict[str, np.ndarray]:
    """Every image of a folder, by the stem of its name."""
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() in (".png", ".npy"))
    if not paths:
        raise MissingDataError(
            f"{folder} holds no .png or .npy file. Pass --images with the folder above it."
        )
    return {
        path.stem: np.load(path) if path.suffix.lower() == ".npy" else imagecodecs.imread(path)
        for path in paths
    }


def is_stack(image: np.ndarray) -> bool:
    """Whether a 3-D array is a volume of slices, and not a picture with its channels last."""
    return image.ndim == 3 and image.shape[-1] > 16


def pixels(image: np.ndarray) -> int:
    return image.size if image.ndim < 3 or is_stack(image) else image.size // image.shape[-1]


def crops(pictures: Iterable[np.ndarray], side: int) -> list[np.ndarray]:
    """Each picture cut into squares. What is left over at the edges is dropped."""
    return [
        picture[y : y + side, x : x + side].copy()
        for picture in pictures
        for y in range(0, picture.shape[0] - side + 1, side)
        for x in range(0, picture.shape[1] - side + 1, side)
    ]


def psnr(original: np.ndarray, decoded: np.ndarray) -> float:
    """In dB for 8-bit samples, from the mean squared error over all channels."""
    error = np.mean(np.square(original.astype(np.float64) - decoded))
    return float(10 * np.log10(255**2 / error)) if error else float("inf")
