"""`compress_collection` and `decompress_collection`."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

from .commands.coding import AUTO, Coding
from .commands.compress import CompressOptions, compress
from .commands.decompress import decompress
from .commands.output import Output, parse_size
from .gpc_files import Portion
from .outcomes import Observer, Summary
from .running.job import Settings
from .storage.selection import Patterns, Selection


class _Warner(Observer):
    """Gives a job's notices as Python warnings."""

    def notice(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)


def _warned(summary: Summary) -> Summary:
    """A caller who ignores the result must still hear of a failure, and of a source with faults."""
    if summary.warnings:
        name, faults = next(iter(summary.warnings.items()))
        text = (
            f"{len(summary.warnings):,} of the files were read in spite of faults, first {name}: {faults[0]}"
        )
        warnings.warn(text, stacklevel=3)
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
    exact: str | Iterable[str] | None = None,
    include: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    no_grow: bool = False,
) -> Summary:
    """Compresses an image file, or all those under a folder, as `gpucodec compress` does.

    A second call skips what is finished. The targets, `transform` and `entropy` are those of `encode`, for
    each file. With no `transform`, JPEGs are repacked and the rest take "auto". A copy is exact wherever
    that meets the target.

    Args:
        source: A path or an fsspec URL.
        destination: A folder, where a/b.png becomes a/b.png.gpc. For one file, it may be a .gpc name.
        shards: Write tar files of at most this size, in bytes or such as "1GB".
        files: Take only these paths, which are under the source folder or relative to it.
        verify: Decode each copy and compare it with its source before it counts as done.
        copy_others: Copy the files that are not images.
        overwrite: Replace files that are not an earlier run's.
        max_samples: Refuse an image with more samples than this. By default, 2**31.
        report: A file for one line of JSON about each source.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to do the work.
        backend: "auto" takes the GPUs when they work. Or "cuda", "native" or "numpy".
        threads: Host threads to use. By default, one for each core.
        exact: A pattern such as "masks/*", or several. The matching files stay exact under any target.
        include: Take only the files that match this pattern, or one of these.
        exclude: Leave out the files that match this pattern, or one of these.
        no_grow: Copy an image as it is where its .gpc copy would be larger.

    Returns:
        A `Summary`. A file that fails does not raise: `failures` has its name and cause, `ok` is False, and
        there is a warning.

    Raises:
        ArgumentError: An option or a path is wrong. Nothing has been written.
        BackendError: The back end that was asked for does not work.

    Example:
        >>> gpucodec.compress_collection("photos", "small", bpp=1.5, exact="masks/*").ok
        True
    """
    coding = Coding(
        bpp, parse_size("size", size), psnr, max_error, AUTO if transform is None else transform, entropy
    )
    return _warned(
        compress(
            source,
            Output(destination, overwrite, copy_others, shards),
            CompressOptions(coding, Patterns("exact", exact), no_grow, verify),
            Selection.parse(files, include, exclude),
            Settings(backend, threads, scheduler, max_samples, report, _Warner()),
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
    originals: bool = False,
) -> Summary:
    """Restores a .gpc file, a shard, or a folder of either, as `gpucodec decompress` does.

    PNG, TIFF and .npy files get their names back. The others become PNG or TIFF: b.jpg.png. With
    `originals`, a repacked JPEG comes back as b.jpg, byte for byte. `bpp`, `max_bytes`, `reduce` and
    `partial` are those of `decode`, and the rest those of `compress_collection`.

    Returns:
        A `Summary`. A file that fails gives a warning, and does not raise.

    Raises:
        ArgumentError: An option or a path is wrong. Nothing has been written.
        BackendError: The back end that was asked for does not work.

    Example:
        >>> gpucodec.decompress_collection("packed", "restored", originals=True).ok
        True
    """
    return _warned(
        decompress(
            source,
            Output(destination, overwrite, copy_others),
            Portion(bpp, parse_size("max_bytes", max_bytes), reduce, partial),
            originals,
            Settings(backend, threads, scheduler, max_samples, report, _Warner()),
        )
    )
