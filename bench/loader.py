"""Random resized crops of JPEG photographs: gpucodec's Loader beside DataLoaders with Pillow and OpenCV."""

import argparse
import io
import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import cycle, product
from pathlib import Path

import numpy as np
import torch
from PIL import Image, JpegImagePlugin
from threadpoolctl import threadpool_limits
from torch.utils.data import DataLoader

import gpucodec
from bench import gil, images, report
from bench.compare import VerificationError
from bench.jpeg_loaders import SCALE, SIDE, JpegCrops, random_box, with_opencv, with_pillow
from bench.report import Target
from bench.timing import Timer
from gpucodec._api.pages import Page
from gpucodec._integrations.torch.framing import choose_frames
from gpucodec.torch import Dataset, Field, Loader

BATCH = 64
PILLOW, OPENCV = "DataLoader, Pillow", "DataLoader, OpenCV"
EXACT, CUT = "Loader, exact copies", "Loader, the same files at 1 bpp"
_BOUNDS = {(EXACT, PILLOW): 2, (EXACT, OPENCV): 1.3, (CUT, PILLOW): 3, (CUT, OPENCV): 2}
_ONE_SIZE = np.array([352, 464])


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.loader", description=__doc__)
    images.add_argument(parser)
    Timer.add_arguments(parser)
    parser.add_argument("--sizes", type=int, default=512, help="files, each of its own size (%(default)s)")
    parser.add_argument("--passes", type=int, default=4, help="over the files in an epoch (%(default)s)")
    parser.add_argument("--gil-seconds", type=float, default=10, help="for each GIL figure (%(default)s)")
    arguments = parser.parse_args(argv)
    if min(arguments.sizes, arguments.passes) < 1:
        parser.error("--sizes and --passes must be at least 1")
    try:
        sources = sorted((arguments.images / "jpegs").glob("*.jpg"))
        if not sources:
            raise images.MissingDataError(f"{arguments.images / 'jpegs'} holds no .jpg file. Pass --images.")
        # One thread, as in a DataLoader's worker. A second would spin, and add to the peers' CPU time.
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1, "openmp"):
            _run([Image.open(io.BytesIO(path.read_bytes())) for path in sources], Path(folder), arguments)
    except (images.MissingDataError, VerificationError) as error:
        print(f"**Failed:** {error}")
        return 1
    return 0


def _run(photos: list[Image.Image], folder: Path, arguments: argparse.Namespace) -> None:
    timer, count, passes = Timer.from_arguments(arguments), arguments.sizes, arguments.passes
    span = math.isqrt(count - 1) + 1
    trims = np.array(list(product(range(span), repeat=2)))[:count]
    natural = [np.maximum(photo.size[::-1] - trim, 1) for photo, trim in zip(cycle(photos), trims)]
    _write_copies(folder / "natural", photos, natural)
    cores = 1 if timer.cpu_time else report.cores()
    conditions = [
        ("machine", report.machine("torch", "pillow", "opencv-python-headless")),
        (
            "work",
            f"{len(photos)} photographs trimmed to {len({*map(tuple, natural)})} sizes, cached; epochs of "
            f"{count * passes} random resized crops to {SIDE}x{SIDE} with a flip, in batches of {BATCH}",
        ),
        ("timing", f"{'one thread' if cores == 1 else 'a thread or a worker for each core'}; {timer}"),
    ]
    report.print_table("Conditions: loader", ("", ""), conditions, labels=2)

    targets = _beside_peers(folder / "natural", passes, cores, timer)
    if sys.platform == "linux":
        targets += _gil(folder / "natural", passes, arguments.gil_seconds)
    large = [photo for photo in photos if (photo.size[::-1] >= _ONE_SIZE + span).all()] or photos
    _write_copies(folder / "many", large, _ONE_SIZE + trims - span // 2)
    _write_copies(folder / "one", large, [_ONE_SIZE] * count)
    targets += _many_sizes(folder / "many", folder / "one", passes, timer)
    if cores > 1 and hasattr(os, "sched_setaffinity"):
        targets += _two_threads(folder / "natural", passes, timer)
    targets.append(
        Target("a mask's distance from its image", misalignment(folder / "pairs"), "at most", 1, " px")
    )
    report.print_targets(targets, "Targets: loader")


def _write_copies(folder: Path, photos: Sequence[Image.Image], sizes: Iterable[Sequence[int]]) -> None:
    """Writes JPEG files of these sizes under jpg/, and their exact copies under gpc/.

    Each is a photograph's top left corner, saved with its own tables, so that its blocks hardly change.
    """
    for kind in ("jpg", "gpc"):
        (folder / kind).mkdir(parents=True)
    for number, (photo, (height, width)) in enumerate(zip(cycle(photos), sizes)):
        path = folder / "jpg" / f"{number:05}.jpg"
        options = {"qtables": photo.quantization, "subsampling": JpegImagePlugin.get_sampling(photo)}
        photo.crop((0, 0, width, height)).save(path, **options)
        (folder / "gpc" / f"{path.name}.gpc").write_bytes(gpucodec.from_jpeg(path.read_bytes()))


def _dataset(folder: Path, bpp: float | None) -> Dataset:
    return Dataset(folder / "gpc", bpp=bpp, crop=SIDE, scale=SCALE, flip=True)


def _repeated(dataset: torch.utils.data.Dataset, passes: int) -> torch.utils.data.Subset:
    return torch.utils.data.Subset(dataset, list(range(len(dataset))) * passes)


def _loader(folder: Path, bpp: float | None, passes: int, threads: int) -> Loader:
    return Loader(_repeated(_dataset(folder, bpp), passes), BATCH, shuffle=True, threads=threads)


def _epoch(loader: Loader | DataLoader) -> None:
    taken = 0
    for batch, _ in loader:
        if batch.shape[1:] != (3, SIDE, SIDE) or batch.dtype != torch.uint8:
            raise VerificationError(f"a batch has the shape {batch.shape} and the dtype {batch.dtype}")
        taken += len(batch)
    if taken != len(loader.dataset):
        raise VerificationError(f"an epoch gave {taken} images of {len(loader.dataset)}")


def _decoding(folder: Path, passes: int, threads: int) -> Callable[[], None]:
    """An epoch of decode_batch at 1 bpp. The files are in memory, and the crops are drawn beforehand."""
    files = [path.read_bytes() for path in sorted((folder / "gpc").iterdir())] * passes
    boxes = [random_box(*gpucodec.info(data).shape[:2]) for data in files]

    def epoch() -> None:
        for start in range(0, len(files), BATCH):
            part = slice(start, start + BATCH)
            gpucodec.decode_batch(
                files[part], bpp=1, region=boxes[part], resize=(SIDE, SIDE), threads=threads
            )

    return epoch


def _jobs(folder: Path, passes: int, threads: int) -> dict[str, Callable[[], None]]:
    jobs = {"decode_batch": _decoding(folder, passes, threads)}
    jobs["Loader"] = partial(_epoch, _loader(folder, 1, passes, threads))
    for job in jobs.values():
        job()
    return jobs


def _beside_peers(folder: Path, passes: int, cores: int, timer: Timer) -> list[Target]:
    def with_workers(dataset: torch.utils.data.Dataset) -> DataLoader:
        workers = {} if timer.cpu_time else {"num_workers": cores, "persistent_workers": True}
        return DataLoader(_repeated(dataset, passes), BATCH, shuffle=True, **workers)

    def mean_size(kind: str, bpp: float = math.inf) -> float:
        files = [path.read_bytes() for path in (folder / kind).iterdir()]
        return np.mean(
            [
                min(len(data), bpp * gpucodec.info(data).pixels / 8) if kind == "gpc" else len(data)
                for data in files
            ]
        )

    exact, cut = quality(folder, None), quality(folder, 1)
    if exact < 30:
        raise VerificationError(f"the Loader's crops are not Pillow's: the PSNR is {exact:.1f} dB")
    entries = {
        PILLOW: (with_workers(JpegCrops(folder / "jpg", with_pillow)), mean_size("jpg"), ""),
        OPENCV: (with_workers(JpegCrops(folder / "jpg", with_opencv)), mean_size("jpg"), ""),
        EXACT: (_loader(folder, None, passes, cores), mean_size("gpc"), f"{exact:.1f}"),
        CUT: (_loader(folder, 1, passes, cores), mean_size("gpc", 1), f"{cut:.1f}"),
        "DataLoader, gpucodec's Dataset at 1 bpp": (
            with_workers(_dataset(folder, 1)),
            mean_size("gpc", 1),
            "",
        ),
    }
    jobs = {name: partial(_epoch, loader) for name, (loader, _, _) in entries.items()}
    for job in jobs.values():  # this epoch starts the workers and fills the page cache
        job()
    speeds = {name: len(entries[name][0].dataset) / each.seconds for name, each in timer.race(jobs).items()}
    report.print_table(
        f"Random resized crops to {SIDE}x{SIDE}",
        ("loader", "images/s", "kB read an image", "PSNR against Pillow's crop, dB"),
        [
            (name, f"{speeds[name]:,.0f}", f"{size / 1000:.0f}", psnr)
            for name, (_, size, psnr) in entries.items()
        ],
    )
    targets = [
        Target(
            f"{ours} over {peer}", speeds[ours] / speeds[peer], "at least", bound * (1 + goal / 2), goal=goal
        )
        for (ours, peer), bound in _BOUNDS.items()
        for goal in (False, True)
    ]
    return [*targets, Target("exact copies, PSNR against Pillow's crop", exact, "at least", 38, " dB")]


def quality(folder: Path, bpp: float | None) -> float:
    """The mean PSNR of one batch, against Pillow's crop, resize and flip of the same boxes of the JPEGs."""
    dataset = _dataset(folder, bpp)
    loader = Loader(dataset, BATCH)
    batch, _ = next(iter(loader))
    photos = [Image.open(path).convert("RGB") for path in sorted((folder / "jpg").iterdir())[:BATCH]]
    places = next(loader._order.batches(len(dataset), 0)).places
    frames = choose_frames(np.array([photo.size[::-1] for photo in photos]), places, dataset._source.settings)
    scores = []
    for found, photo, start, stop, flipped in zip(
        batch, photos, frames.start, frames.stop, frames.flipped, strict=True
    ):
        expected = np.asarray(
            photo.crop((*start[::-1], *stop[::-1])).resize((SIDE, SIDE), Image.Resampling.BILINEAR)
        )
        score = images.psnr(expected[:, ::-1] if flipped else expected, found.permute(1, 2, 0).numpy())
        scores.append(min(score, 60))  # equal crops would make the mean infinite
    return float(np.mean(scores))


def _gil(folder: Path, passes: int, seconds: float) -> list[Target]:
    scale = 1e6 / (passes * len(list((folder / "gpc").iterdir())))
    jobs = _jobs(folder, passes, 2)
    jobs["Loader, exact copies"] = partial(_epoch, _loader(folder, None, passes, 2))
    times = {name: gil.measure(job, seconds) for name, job in jobs.items()}
    report.print_table(
        "CPU microseconds an image, on two threads, at 1 bpp unless named",
        ("", "in all", "holding the GIL"),
        [
            (name, f"{each.total * scale:.0f}", f"{each.held * scale:.1f} ± {each.error * scale:.1f}")
            for name, each in times.items()
        ],
    )
    return [
        Target(
            f"{name}, GIL an image", each.held * scale, "at most", 25 if name == "decode_batch" else 50, " µs"
        )
        for name, each in times.items()
    ]


def _ratios(
    first: dict[str, Callable[[], None]], second: dict[str, Callable[[], None]], timer: Timer
) -> dict[str, float]:
    """Each job's time in the first set over its time in the second."""
    timed = timer.race(
        {(name, side): jobs[name] for name in first for side, jobs in enumerate((first, second))}
    )
    return {name: timed[name, 0].seconds / timed[name, 1].seconds for name in first}


def _many_sizes(many: Path, one: Path, passes: int, timer: Timer) -> list[Target]:
    ratios = _ratios(_jobs(many, passes, 1), _jobs(one, passes, 1), timer)
    return [
        Target(f"{name}, time for many sizes over one", ratio, "at most", 1.1)
        for name, ratio in ratios.items()
    ]


def _two_threads(folder: Path, passes: int, timer: Timer) -> list[Target]:
    """Each job is kept to as many cores as it has threads, since a Loader reads on further threads."""

    def confined(threads: int) -> dict[str, Callable[[], None]]:
        return {name: _on_cores(threads)(job) for name, job in _jobs(folder, passes, threads).items()}

    ratios = _ratios(confined(1), confined(2), timer)
    return [Target(f"{name}, two threads over one", ratio, "at least", 1.8) for name, ratio in ratios.items()]


@contextmanager
def _on_cores(count: int) -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def misalignment(folder: Path) -> float:
    """The greatest distance, in source pixels, between what an image and its mask show at one place.

    Both hold their own coordinates, in all eight orientations. Rounding the two accounts for one pixel.
    """
    rows, columns = np.indices((200, 250), np.uint8)
    for orientation, name in product(range(1, 9), ("image", "mask")):
        (folder / name).mkdir(parents=True, exist_ok=True)
        page = Page(np.dstack([rows, columns, rows]), orientation=orientation)
        (folder / name / f"{orientation}.gpc").write_bytes(gpucodec.encode(page))
    fields = {"image": "image/*", "mask": Field("mask/*", labels=True)}
    dataset = Dataset(folder, fields=fields, crop=SIDE, scale=SCALE, flip=True)
    batches = Loader(_repeated(dataset, 16), BATCH)
    return max(float((batch["image"].int() - batch["mask"].int()).abs().max()) for batch in batches)


if __name__ == "__main__":
    sys.exit(main())
