"""The command line's arguments and options, each described once."""

from typing import Annotated, Any

import typer

_QUALITY, _FILES, _RUNNING = "Quality", "Files", "Running"


def _option(panel: str, flag: str, metavar: str, text: str, *aliases: str) -> Any:
    return typer.Option(flag, *aliases, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


Images = Annotated[str, _argument("SRC", "An image file or a folder, as a path or an fsspec URL.")]
Copies = Annotated[str, _argument("SRC", "A .gpc file, a shard or a folder, as a path or an fsspec URL.")]
Collection = Annotated[
    str, _argument("PATH", "A .gpc file, a shard or a folder, as a path or an fsspec URL.")
]
CopiesOut = Annotated[str, _argument("DEST", "A folder or, for one file, a name that ends in .gpc.")]
ImagesOut = Annotated[str, _argument("DEST", "A folder or, for one file, a .png, .tif, .npy or .jpg name.")]

Bpp = Annotated[float | None, _option(_QUALITY, "--bpp", "BITS", "At most this many bits a pixel.")]
Size = Annotated[str | None, _option(_QUALITY, "--size", "SIZE", "At most this much a file, such as 50kB.")]
Psnr = Annotated[float | None, _option(_QUALITY, "--psnr", "DB", "At least this PSNR.")]
MaxError = Annotated[float | None, _option(_QUALITY, "--max-error", "ERROR", "No sample changes by more.")]
Transform = Annotated[
    str,
    _option(
        _QUALITY,
        "--transform",
        "NAME",
        "By default auto, which also repacks JPEGs. "
        "Exact: palette, dd137, cdf53, iupilw1, iupilw3, iupilw5, iupilw7. Lossy: cdf97, dct8, dct16.",
    ),
]
Entropy = Annotated[str, _option(_QUALITY, "--entropy", "MODE", "raw is fast; context is smaller.")]
Exact = Annotated[
    list[str] | None,
    _option(_QUALITY, "--exact", "GLOB", "Keep the matching files exact under any target. May be repeated."),
]
NoGrow = Annotated[bool, _option(_QUALITY, "--no-grow", "", "Copy an image as it is if it would get larger.")]
Originals = Annotated[bool, _option(_QUALITY, "--originals", "", "Give repacked JPEGs back byte for byte.")]
ReadBpp = Annotated[float | None, _option(_QUALITY, "--bpp", "BITS", "Decode only this many bits a pixel.")]
MaxBytes = Annotated[
    str | None, _option(_QUALITY, "--max-bytes", "SIZE", "Decode only this much of a file.", "--size")
]
Reduce = Annotated[int, _option(_QUALITY, "--reduce", "N", "Halve each side this many times.")]
Partial = Annotated[bool, _option(_QUALITY, "--partial", "", "Accept files that are cut short.")]

Shards = Annotated[
    str | None, _option(_FILES, "--shards", "SIZE", "Write tar shards of this size, such as 1GB.")
]
FilesFrom = Annotated[
    str | None,
    _option(_FILES, "--files-from", "LIST", "Take only the sources in this file, one a line. - is stdin."),
]
Include = Annotated[
    list[str] | None, _option(_FILES, "--include", "GLOB", "Take only the matching sources. May be repeated.")
]
Exclude = Annotated[
    list[str] | None, _option(_FILES, "--exclude", "GLOB", "Leave the matching sources out. May be repeated.")
]
Verify = Annotated[bool, _option(_FILES, "--verify", "", "Decode and compare each file before it counts.")]
CopyOthers = Annotated[bool, _option(_FILES, "--copy-others", "", "Copy the files that are not images.")]
KeepOthers = Annotated[
    bool,
    _option(_FILES, "--copy-others/--skip-others", "", "Labels and other files are copied by default."),
]
Overwrite = Annotated[bool, _option(_FILES, "--overwrite", "", "Replace files that are in the way.")]
Against = Annotated[
    str | None, _option(_FILES, "--against", "SRC", "The originals: each must have its copy.")
]
MaxSamples = Annotated[
    int | None, _option(_FILES, "--max-samples", "N", "Refuse larger images. By default, 2147483648.")
]
Report = Annotated[str | None, _option(_FILES, "--report", "FILE", "Write a line of JSON about each file.")]

Backend = Annotated[
    str, _option(_RUNNING, "--backend", "NAME", "auto takes the GPU when one works. Or cuda, native, numpy.")
]
Threads = Annotated[int | None, _option(_RUNNING, "--threads", "N", "By default, one for each core.")]
Scheduler = Annotated[str | None, _option(_RUNNING, "--scheduler", "ADDRESS", "Run on this Dask cluster.")]
