"""The test images: one folder a set, as PNG or .npy files."""

import argparse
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


def psnr(original: np.ndarray, decoded: np.ndarray) -> float:
    """In dB for 8-bit samples, from the mean squared error over all channels."""
    error = np.mean(np.square(original.astype(np.float64) - decoded))
    return float(10 * np.log10(255**2 / error)) if error else float("inf")
