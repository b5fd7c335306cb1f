"""Random 224x224 crops of the Kodak photographs: gpucodec's loader beside a DataLoader with Pillow."""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from PIL import Image
from torch.utils.data import DataLoader

import gpucodec
from bench import images, report
from bench.compare import VerificationError
from bench.timing import Timer
from gpucodec.torch import Dataset, Loader

CROP, BATCH = 224, 32
PNG, JPEG = "DataLoader, Pillow, PNG", "DataLoader, Pillow, JPEG quality 90"
WHOLE, CUT = "Loader, lossless", "Loader, the same files at 1 bpp"


class PillowCrops(torch.utils.data.Dataset):
    """The work of torchvision's ImageFolder with RandomCrop and PILToTensor."""

    def __init__(self, folder: Path) -> None:
        self.paths = sorted(folder.glob("*/*"))

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        with Image.open(self.paths[index]) as image:
            x, y = (int(torch.randint(side - CROP + 1, ())) for side in image.size)
            crop = image.crop((x, y, x + CROP, y + CROP)).convert("RGB")
        return torch.from_numpy(np.array(crop)).permute(2, 0, 1), int(self.paths[index].parent.name)


class Entry(NamedTuple):
    loader: Iterable
    size: float
    """The bytes that it reads for each image."""
    pictures: list[np.ndarray]
    """What its crops must be cut from, by label."""


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.loader", description=__doc__)
    images.add_argument(parser)
    parser.add_argument("--repeats", type=int, default=5, help="epochs of each loader (default: %(default)s)")
    parser.add_argument("--samples", type=int, default=768, help="in an epoch (default: %(default)s)")
    arguments = parser.parse_args(argv)
    if min(arguments.repeats, arguments.samples) < 1:
        parser.error("--repeats and --samples must be at least 1")
    try:
        pictures = list(images.load(arguments.images / "kodak").values())
        with tempfile.TemporaryDirectory() as folder:
            _run(pictures, Path(folder), -(-arguments.samples // len(pictures)), Timer(arguments.repeats))
    except (images.MissingDataError, VerificationError) as error:
        print(f"**Failed:** {error}")
        return 1
    return 0


def _run(pictures: list[np.ndarray], folder: Path, copies: int, timer: Timer) -> None:
    entries, count = _entries(pictures, folder, copies), copies * len(pictures)
    for name, entry in entries.items():  # this epoch also starts the workers and fills the page cache
        _verify(name, _epoch(entry.loader, count), entry.pictures)
    timed = timer.race({name: partial(_epoch, entry.loader, count) for name, entry in entries.items()})
    speed = {name: count / each.seconds for name, each in timed.items()}

    conditions = [
        ("machine", report.machine("torch", "pillow")),
        (
            "work",
            f"{len(pictures)} photographs, {count} crops an epoch in batches of {BATCH}, from cached files",
        ),
        ("timing", f"a thread or a persistent worker for each core; {timer}"),
    ]
    report.print_table("Conditions: loader", ("", ""), conditions, labels=2)
    rows = []
    for name, entry in entries.items():
        quality = np.mean(list(map(images.psnr, pictures, entry.pictures)))
        figures = f"{speed[name]:,.0f}", f"{entry.size / 1000:.0f}"
        rows.append((name, *figures, "exact" if np.isinf(quality) else f"{quality:.1f}"))
    report.print_table("Random 224x224 crops", ("loader", "images/s", "kB read an image", "PSNR, dB"), rows)
    targets = [
        report.Target("lossless, images/s over PNG's", speed[WHOLE] / speed[PNG], "at least", 1.5),
        report.Target("1 bpp, images/s over JPEG's", speed[CUT] / speed[JPEG], "at least", 0.7),
        report.Target("1 bpp, images/s over JPEG's", speed[CUT] / speed[JPEG], "at least", 1, goal=True),
        report.Target("1 bpp, bytes over JPEG's", entries[CUT].size / entries[JPEG].size, "under", 0.5),
    ]
    report.print_targets(targets, "Targets: loader")


def _entries(pictures: list[np.ndarray], folder: Path, copies: int) -> dict[str, Entry]:
    writers = {
        "png": lambda picture, path: Image.fromarray(picture).save(path),
        "jpg": lambda picture, path: Image.fromarray(picture).save(path, quality=90),
        "gpc": lambda picture, path: path.write_bytes(gpucodec.encode(picture)),
    }
    files: dict[str, list[Path]] = {kind: [] for kind in writers}
    for kind, write in writers.items():
        for label, picture in enumerate(pictures):
            path = folder / kind / f"{label:04}" / f"0.{kind}"
            path.parent.mkdir(parents=True)
            write(picture, path)
            files[kind].append(path)
            for copy in range(1, copies):
                os.link(path, path.with_stem(str(copy)))

    def with_workers(dataset: torch.utils.data.Dataset) -> DataLoader:
        return DataLoader(dataset, BATCH, shuffle=True, num_workers=report.cores(), persistent_workers=True)

    def pillow(kind: str) -> Entry:
        size = np.mean([path.stat().st_size for path in files[kind]])
        decoded = [np.asarray(Image.open(path)) for path in files[kind]]
        return Entry(with_workers(PillowCrops(folder / kind)), size, decoded)

    def ours(bpp: float | None, threads: bool = True) -> Entry:
        dataset = Dataset(folder / "gpc", crop=CROP, bpp=bpp)
        streams = [path.read_bytes() for path in files["gpc"]]
        if bpp is not None:
            streams = [data[: int(bpp * gpucodec.info(data).pixels / 8)] for data in streams]
        loader = Loader(dataset, BATCH, shuffle=True) if threads else with_workers(dataset)
        return Entry(loader, np.mean(list(map(len, streams))), gpucodec.decode_batch(streams, partial=True))

    return {
        PNG: pillow("png"),
        WHOLE: ours(None),
        JPEG: pillow("jpg"),
        CUT: ours(1),
        "DataLoader, gpucodec's Dataset at 1 bpp": ours(1, threads=False),
    }


def _epoch(loader: Iterable, count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Gives the last batch."""
    taken = 0
    for batch in loader:
        taken += len(batch[0])
    if taken != count:
        raise VerificationError(f"an epoch gave {taken} images of {count}")
    return batch


def _verify(name: str, batch: tuple[torch.Tensor, torch.Tensor], pictures: list[np.ndarray]) -> None:
    for image, label in zip(*batch, strict=True):
        crop, picture = image.permute(1, 2, 0).numpy(), pictures[label]
        height, width = (side - CROP + 1 for side in picture.shape[:2])
        places = np.ones((height, width), bool)
        for step in range(0, CROP, 32):
            places &= (picture[step : step + height, step : step + width] == crop[step, step]).all(axis=2)
        if not any(np.array_equal(picture[y : y + CROP, x : x + CROP], crop) for y, x in np.argwhere(places)):
            raise VerificationError(f"{name} gave an image that is no crop of picture {int(label)}")


if __name__ == "__main__":
    sys.exit(main())
