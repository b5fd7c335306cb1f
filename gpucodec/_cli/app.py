"""The commands. Each imports what it needs when it runs, so that --help answers at once."""

from typing import Annotated

import typer

from .. import __version__
from . import options as o
from .running import FAILED, exit_status, plain_errors, read_list, watched


def _examples(*lines: str) -> str:
    return "Examples:\n\n" + "\n\n".join(f"gpucodec {line}" for line in lines)


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=_examples(
        "demo",
        "compress photos/ packed/",
        "verify packed/ --against photos/",
        "decompress packed/ restored/",
    ),
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gpucodec {__version__}")
        raise typer.Exit


@app.callback()
def _gpucodec(
    version: Annotated[
        bool,
        typer.Option(
            "--version", metavar="", callback=_show_version, is_eager=True, help="Show the version."
        ),
    ] = False,
) -> None:
    """Compress images and arrays once; read them back at any byte budget or resolution.

    The exit status is 0 when all went well, 1 when a file failed, and 2 for a wrong call.
    """


@app.command(
    epilog=_examples(
        "compress photo.png photo.gpc",
        "compress scans/ packed/ --verify --copy-others",
        "compress train/ shards/ --bpp 2 --exact 'masks/*' --shards 1GB",
        "compress s3://in/raw s3://out/packed --scheduler tcp://head:8786",
    )
)
def compress(
    source: o.Images,
    destination: o.CopiesOut,
    bpp: o.Bpp = None,
    size: o.Size = None,
    psnr: o.Psnr = None,
    max_error: o.MaxError = None,
    exact: o.Exact = None,
    no_grow: o.NoGrow = False,
    transform: o.Transform = "auto",
    entropy: o.Entropy = "raw",
    shards: o.Shards = None,
    files_from: o.FilesFrom = None,
    include: o.Include = None,
    exclude: o.Exclude = None,
    verify: o.Verify = False,
    copy_others: o.CopyOthers = False,
    overwrite: o.Overwrite = False,
    max_samples: o.MaxSamples = None,
    report: o.Report = None,
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Compress images: losslessly, unless you give a target.

    Reads PNG, JPEG, TIFF, WebP, AVIF, BMP, GIF, PNM and .npy.
    SRC/a/b.png becomes DEST/a/b.png.gpc. A second run skips what is finished.
    """
    with plain_errors():
        from .._collection.commands import compress as command
        from .._collection.commands.coding import Coding
        from .._collection.commands.output import Output, parse_size
        from .._collection.running.job import Settings
        from .._collection.storage.selection import Patterns, Selection
        from .summary import show_compression

        coding = Coding(bpp, parse_size("size", size), psnr, max_error, transform, entropy)
        options = command.CompressOptions(coding, Patterns("exact", exact), no_grow, verify)
        output = Output(destination, overwrite, copy_others, shards)
        selection = Selection.parse(read_list(files_from), include, exclude)
        with watched("Compressing") as display:
            settings = Settings(backend, threads, scheduler, max_samples, report, display)
            summary = command.compress(source, output, options, selection, settings)
        show_compression(summary, display.cpu_reason, no_grow)
        raise exit_status(summary)


@app.command(
    epilog=_examples(
        "decompress photo.gpc photo.png",
        "decompress packed/ restored/ --originals",
        "decompress packed/ thumbnails/ --reduce 3",
    )
)
def decompress(
    source: o.Copies,
    destination: o.ImagesOut,
    bpp: o.ReadBpp = None,
    max_bytes: o.MaxBytes = None,
    reduce: o.Reduce = 0,
    partial: o.Partial = False,
    originals: o.Originals = False,
    copy_others: o.KeepOthers = True,
    overwrite: o.Overwrite = False,
    max_samples: o.MaxSamples = None,
    report: o.Report = None,
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Restore images, whole or at a lower quality or resolution.

    PNG, TIFF and .npy files get their names back.
    The others become PNG or TIFF: b.jpg.png. With --originals, a JPEG comes back as b.jpg.
    """
    with plain_errors():
        from .._collection.commands import decompress as command
        from .._collection.commands.output import Output, parse_size
        from .._collection.gpc_files import Portion
        from .._collection.running.job import Settings
        from .summary import show_writing

        portion = Portion(bpp, parse_size("max_bytes", max_bytes), reduce, partial)
        output = Output(destination, overwrite, copy_others)
        with watched("Decompressing") as display:
            settings = Settings(backend, threads, scheduler, max_samples, report, display)
            summary = command.decompress(source, output, portion, originals, settings)
        show_writing(summary, "Restored", display.cpu_reason)
        raise exit_status(summary)


@app.command(epilog=_examples("verify packed/", "verify packed/ --against photos/ --report check.jsonl"))
def verify(
    path: o.Collection,
    against: o.Against = None,
    files_from: o.FilesFrom = None,
    include: o.Include = None,
    exclude: o.Exclude = None,
    max_samples: o.MaxSamples = None,
    report: o.Report = None,
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Decode every file, and say whether the originals may be deleted.

    With --against, it fails for any source file that has no copy,
    and says what each copy is: the same bytes, exact, exact but for named things, or lossy.
    """
    with plain_errors():
        from .._collection.commands import verify as command
        from .._collection.running.job import Settings
        from .._collection.storage.selection import Selection
        from .summary import show_verification

        selection = Selection.parse(read_list(files_from), include, exclude)
        with watched("Verifying", resumable=False) as display:
            settings = Settings(backend, threads, scheduler, max_samples, report, display)
            summary = command.verify(path, against, selection, settings)
        show_verification(summary, display.cpu_reason, None if against is None else selection)
        checked = summary.counts.total() - summary.counts["skipped"]
        raise typer.Exit(0 if summary.ok and checked else FAILED)


@app.command(
    epilog=_examples("truncate packed/ small/ --bpp 1", "truncate photo.gpc preview.gpc --size 20kB")
)
def truncate(
    source: o.Copies,
    destination: o.CopiesOut,
    bpp: o.Bpp = None,
    size: o.Size = None,
    shards: o.Shards = None,
    copy_others: o.KeepOthers = True,
    overwrite: o.Overwrite = False,
    report: o.Report = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Make smaller copies of .gpc files, with no decoding."""
    with plain_errors():
        from .._collection.commands.output import Output, parse_size
        from .._collection.commands.recode import Truncation, recode
        from .._collection.running.job import Settings
        from .summary import show_writing

        change = Truncation(bpp, parse_size("size", size))
        with watched("Truncating") as display:
            settings = Settings(threads=threads, scheduler=scheduler, report=report, observer=display)
            summary = recode(source, Output(destination, overwrite, copy_others, shards), change, settings)
        show_writing(summary, "Truncated")
        raise exit_status(summary)


@app.command(
    epilog=_examples(
        "transcode packed/ archive/ --entropy context", "transcode archive/ train/ --entropy raw"
    )
)
def transcode(
    source: o.Copies,
    destination: o.CopiesOut,
    entropy: o.Entropy,
    shards: o.Shards = None,
    copy_others: o.KeepOthers = True,
    overwrite: o.Overwrite = False,
    max_samples: o.MaxSamples = None,
    report: o.Report = None,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Move .gpc files between the fast coder and the small one, with no loss."""
    with plain_errors():
        from .._collection.commands.output import Output
        from .._collection.commands.recode import Transcoding, recode
        from .._collection.running.job import Settings
        from .summary import show_writing

        change = Transcoding(entropy)
        with watched("Transcoding") as display:
            settings = Settings("auto", threads, scheduler, max_samples, report, display)
            summary = recode(source, Output(destination, overwrite, copy_others, shards), change, settings)
        show_writing(summary, "Transcoded")
        raise exit_status(summary)


@app.command(epilog=_examples("info photo.gpc", "info packed/ --json"))
def info(
    path: o.Collection,
    as_json: Annotated[
        bool, typer.Option("--json", metavar="", help="Print a line of JSON for each file.")
    ] = False,
) -> None:
    """Describe .gpc files from their headers."""
    with plain_errors():
        from . import describe

        raise typer.Exit(describe.run(path, as_json))


@app.command(epilog=_examples("demo", "demo ~/Pictures --output budgets.png"))
def demo(
    folder: Annotated[
        str | None,
        typer.Argument(metavar="[FOLDER]", help="Your own images, of which it takes the first eight."),
    ] = None,
    output: Annotated[str, typer.Option(metavar="FILE", help="The picture to write.")] = "gpucodec-demo.png",
    backend: o.Backend = "auto",
) -> None:
    """Compress photographs, JPEGs and a mask, check them, and draw one at growing budgets."""
    with plain_errors():
        from .demo import run

        raise typer.Exit(run(folder, output, backend))


@app.command(epilog=_examples("doctor"))
def doctor() -> None:
    """Report the back ends and the GPUs, and check each GPU against the CPU."""
    with plain_errors():
        from .doctor import run

        raise typer.Exit(run())
