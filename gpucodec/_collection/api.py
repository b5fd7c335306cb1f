"""`compress_collection` and `decompress_collection`."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

from . import commands
from .outcomes import Observer, Summary
from .running.job import Settings


class _Warner(Observer):
    def notice(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)


def _warned(summary: Summary) -> Summary:
    """A caller who ignores the result must still hear of a failure."""
    if not summary.ok:
        first = next((f"{name}: {why}" for name, why in summary.failures.items()), "")
        text = (
            f"the job stopped early: {summary.stopped}"
            if summary.stopped
            else f"{len(summary.failures):,} of the files failed, first {first}"
        )
        warnings.warn(text, RuntimeWarning, stacklevel=3)
    return summary


def compress_collection(
    source: str | os.PathLike[str],
    destination: str | os.PathLike[str],
    *,
    bpp: float | None = None,
    size: int | str | None = None,
    psnr: float | None = None,
    max_error: float | None = None,
    transform: str | None = None,
    entropy: str = "raw",
    shards: int | str | None = None,
    files: Iterable[str | os.PathLike[str]] | None = None,
    verify: bool = False,
    copy_others: bool = False,
    overwrite: bool = False,
    max_samples: int | None = None,
    report: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    backend: str = "auto",
    threads: int | None = None,
) -> Summary:
    """Compresses an image file, or all those under a folder, as `gpucodec compress` does.

    A second call skips what is finished. A file that fails does not raise: the summary's `failures` has
    its name and cause, `ok` is False, and there is a warning. The targets, `transform` and `entropy` are
    those of `encode`, for each file.

    Args:
        source: A path or an fsspec URL.
        destination: A folder, where a/b.png becomes a/b.png.gpc. For one file, it may be a .gpc name.
        shards: Write tar files of at most this size, in bytes or such as "1GB".
        files: Take only these paths, which are under the source folder or relative to it.
        verify: Decode each stream and compare it with its source before it counts as done.
        copy_others: Copy the files that are not images.
        overwrite: Replace files that are not an earlier run's.
        max_samples: Refuse an image with more samples than this. By default, 2**31.
        report: A file for one line of JSON about each source.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to do the work.
        backend: "auto" takes the GPUs when they work. Or "cuda", "native" or "numpy".
        threads: Host threads to use. By default, one for each core.
    """
    options = {"bpp": bpp, "size": size, "psnr": psnr, "max_error": max_error}
    return _warned(
        commands.compress(
            source,
            commands.Output(destination, overwrite, copy_others, shards),
            {**options, "transform": transform, "entropy": entropy},
            Settings(backend, threads, scheduler, max_samples, report, _Warner()),
            files,
            verify,
        )
    )


def decompress_collection(
    source: str | os.PathLike[str],
    destination: str | os.PathLike[str],
    *,
    bpp: float | None = None,
    max_bytes: int | str | None = None,
    reduce: int = 0,
    partial: bool = False,
    copy_others: bool = True,
    overwrite: bool = False,
    max_samples: int | None = None,
    report: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    backend: str = "auto",
    threads: int | None = None,
) -> Summary:
    """Restores a .gpc file, a shard, or a folder of either, as `gpucodec decompress` does.

    PNG, TIFF and .npy files get their names back. The others become PNG or TIFF: b.jpg.png. `bpp`,
    `max_bytes`, `reduce` and `partial` are those of `decode`, and the rest those of `compress_collection`.
    """
    return _warned(
        commands.decompress(
            source,
            commands.Output(destination, overwrite, copy_others),
            {"bpp": bpp, "max_bytes": max_bytes, "reduce": reduce, "partial": partial},
            Settings(backend, threads, scheduler, max_samples, report, _Warner()),
        )
    )
