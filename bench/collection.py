"""`python -m bench.collection`: compress on each kind of source, on Dask, and on many files."""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import warnings
import weakref
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import imagecodecs
import numpy as np

import gpucodec

from . import images
from .report import Target, cores, machine, print_table, print_targets
from .timing import Timer

_SMALL_SIDE = 32
_KINDS = ("kodak", "jpegs", "cameras", "masks", "depth", "flat", "screens")

# A process of its own for each run, whose peak is then the run's alone.
_MEASURE = """
import json, re, sys, gpucodec
summary = gpucodec.compress_collection(sys.argv[1], sys.argv[2], shards=sys.argv[3] or None, backend="native")
peak = int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps([summary.counts["written"], summary.seconds, peak * 1024]))
"""


class _Run:
    """One compressed collection. It is deleted with this object, which the stopwatch does off the clock."""

    def __init__(self, source: Path, **options: object) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=source.parent))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self.summary = gpucodec.compress_collection(source, self.folder, backend="native", **options)


def _fill(folder: Path, files: Sequence[bytes], count: int) -> list[Path]:
    folder.mkdir()
    paths = [folder / f"{number:06}.png" for number in range(count)]
    for path, data in zip(paths, cycle(files)):
        path.write_bytes(data)
    os.sync()  # or the first run would wait for these writes
    return paths


def _bound(files: Sequence[bytes], count: int) -> int:
    """Decoding and encoding alone, in memory, on all cores."""

    def work(data: bytes) -> int:
        return len(gpucodec.encode(imagecodecs.png_decode(data), backend="native", threads=1))

    with ThreadPoolExecutor(cores()) as pool:
        return sum(pool.map(work, islice(cycle(files), count)))


def _throughput(files: Sequence[bytes], count: int, scratch: Path, timer: Timer) -> list[Target]:
    from distributed import Client, LocalCluster

    paths = _fill(scratch / "photos", files, count)
    source = paths[0].parent
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": private}
    with (
        LocalCluster(n_workers=cores(), threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        _Run(source, scheduler=client, files=paths[:16])  # the workers import their libraries
        bound, local, dask = (
            "PNG decoding and encode, in memory",
            "compress",
            f"compress on {cores()} Dask workers",
        )
        timed = timer.race(
            {
                bound: lambda: _bound(files, count),
                local: lambda: _Run(source),
                dask: lambda: _Run(source, scheduler=cluster.scheduler_address),
            }
        )
    for run in (timed[local].result, timed[dask].result):
        assert run.summary.counts == {"written": count}, run.summary
        for path in paths[:: max(1, count // 25)]:
            decoded = gpucodec.decode((run.folder / f"{path.name}.gpc").read_bytes())
            assert np.array_equal(decoded, imagecodecs.imread(path)), path
    pixels = timed[local].result.summary.pixels
    rows = [
        (name, f"{seconds:.2f}", f"{count / seconds:.0f}", f"{pixels / seconds / 1e6:.1f}")
        for name, (seconds, _) in timed.items()
    ]
    print_table("Collections", (f"{count:,} PNG photographs, lossless", "s", "files/s", "MPix/s"), rows)
    return [
        Target("compress, against its bound", timed[bound].seconds / timed[local].seconds, "at least", 0.8),
        Target("Dask, against the local run", timed[local].seconds / timed[dask].seconds, "at least", 0.7),
    ]


def _kinds(folder: Path, scratch: Path) -> list[Target]:
    """Default copies beside their sources, and the masks among photographs under a target."""
    mixed, rows = scratch / "mixed", []
    for name in _KINDS:
        shutil.copytree(folder / name, mixed / name, copy_function=shutil.copyfile)
        (mixed / name).chmod(0o700)
        totals = _Run(mixed, include=f"{name}/*").summary
        ratio = totals.bytes_out / totals.bytes_in
        grown = sum(each["grown"] for each in totals.formats.values())
        rows.append((name, totals.counts["written"], f"{totals.bytes_in:,}", f"{ratio:.3f}", grown))
    print_table("Default copies", ("folder", "files", "bytes", "copies / sources", "files that grew"), rows)
    with warnings.catch_warnings(action="ignore"):
        run = _Run(mixed, include=["kodak", "jpegs", "masks"], bpp=1)
    copies = [path.read_bytes() for path in (run.folder / "masks").iterdir()]
    exact = sum(gpucodec.info(copy).exact for copy in copies) / len(list((mixed / "masks").iterdir()))
    return [Target("masks that are exact after --bpp 1", 100 * exact, "at least", 100, "%")]


def _choosing(files: Sequence[bytes], scratch: Path, repeats: int) -> list[Target]:
    """What the default's choice of a transform adds to the CPU time on photographs, on one thread."""
    source = _fill(scratch / "few", files, 2 * len(files))[0].parent
    timed = Timer(4 * repeats + 1, cpu_time=True).race(
        {name: partial(_Run, source, transform=name, threads=1) for name in ("auto", "cdf53")}
    )
    chosen, named = timed["auto"], timed["cdf53"]
    assert chosen.result.summary.bytes_out == named.result.summary.bytes_out
    return [Target("compress of photographs, choosing / told", chosen.seconds / named.seconds, "under", 1.05)]


def _measure(source: Path, count: int, shards: str) -> tuple[float, float]:
    """Seconds a file, without Python's start, and the peak of resident memory."""
    with tempfile.TemporaryDirectory(dir=source.parent) as out:
        command = [sys.executable, "-c", _MEASURE, source, out, shards]
        written, seconds, peak = json.loads(
            subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        )
    assert written == count
    os.sync()
    return seconds / count, peak


def _scaling(files: Sequence[bytes], few: int, scratch: Path, repeats: int) -> list[Target]:
    tiles = images.crops(map(imagecodecs.png_decode, files), _SMALL_SIDE)
    small = [imagecodecs.png_encode(tile) for tile in tiles[:: max(1, len(tiles) // 500)]]
    folders = {count: _fill(scratch / str(count), small, count)[0].parent for count in (few, 10 * few)}
    rows, targets = [], []
    for output, shards in (("files", ""), ("shards", "1GB")):
        runs: dict[int, list[tuple[float, float]]] = {count: [] for count in folders}
        # The short runs are the noisy ones, so they stand on both sides of each long one.
        for count in [few, *[10 * few, few] * max(1, repeats - 1)]:
            runs[count].append(_measure(folders[count], count, shards))
        medians = [[statistics.median(values) for values in zip(*runs[n], strict=True)] for n in folders]
        for count, (seconds, peak) in zip(folders, medians, strict=True):
            rows.append((f"{count:,} into {output}", f"{seconds * 1e6:.0f}", f"{peak / 1e6:.1f}"))
        for what, before, after in zip(("time per file", "peak memory"), *medians, strict=True):
            targets.append(
                Target(f"{what}, ten times the files, into {output}", after / before, "at most", 1.2)
            )
    header = (f"{_SMALL_SIDE}x{_SMALL_SIDE} PNG files in one folder", "µs a file", "peak MB")
    print_table("Many small files", header, rows)
    return targets


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.collection", description=__doc__)
    images.add_argument(parser)
    parser.add_argument("--repeats", type=int, default=2, help="rounds of each timing (default: %(default)s)")
    parser.add_argument("--photos", type=int, default=2000, help="photographs (default: %(default)s)")
    parser.add_argument(
        "--small", type=int, default=5000, help="the fewer small files (default: %(default)s)"
    )
    parser.add_argument("--scratch", type=Path, help="a folder on the disk to measure, with 5 GB free")
    arguments = parser.parse_args(argv)
    files = [path.read_bytes() for path in sorted((arguments.images / "kodak").glob("*.png"))]
    if not files:
        parser.error(
            f"{arguments.images / 'kodak'} holds no PNG file. Pass --images with the folder above it."
        )
    timer = Timer(arguments.repeats)
    print(f"{machine('imagecodecs', 'distributed')}; {timer}. The photographs are Kodak's, repeated.\n")
    targets = []
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
        targets += _kinds(arguments.images, Path(scratch))
        targets += _choosing(files, Path(scratch), arguments.repeats)
        if arguments.photos:
            targets += _throughput(files, arguments.photos, Path(scratch), timer)
        if arguments.small:
            targets += _scaling(files, arguments.small, Path(scratch), arguments.repeats)
    print_targets(targets, "Collection targets")
    return 0 if all(target.met for target in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
