"""What every command does around its work: quiet libraries, plain errors, and the exit status."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from .._errors import ArgumentError, BackendError, Error
from . import INTERRUPTED, text

if TYPE_CHECKING:
    from .._collection.outcomes import Summary
    from .progress import Display

FAILED, WRONG_CALL = 1, 2


@contextmanager
def plain_errors() -> Iterator[None]:
    """The libraries' logs are off: they name no file, and each fault reaches the user as a failure."""
    logging.disable()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: text.complain(f"warning: {message}")
            warnings.filterwarnings("ignore", module="PIL")
            yield
    except Error as error:
        text.complain(f"error: {error}")
        raise typer.Exit(WRONG_CALL if isinstance(error, ArgumentError | BackendError) else FAILED) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        text.complain(f"error: {error}")
        raise typer.Exit(FAILED) from None
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    finally:
        logging.disable(logging.NOTSET)


def read_list(path: str | None) -> list[str] | None:
    """The paths in the file that --files-from names."""
    if path is None:
        return None
    from .._collection import outcomes, storage
    from .._collection.storage import lists

    try:
        data = sys.stdin.buffer.read() if path == "-" else storage.place_of(path).read()
    except OSError as error:
        raise ArgumentError(f"cannot read the list {path}: {outcomes.cause(error)}") from None
    paths = lists.parse(data)
    if not paths:
        raise ArgumentError(f"the list {path} names no file")
    return paths


@contextmanager
def watched(doing: str, resumable: bool = True) -> Iterator["Display"]:
    """Show a job's progress, and say how far it came if the user interrupts it."""
    from .progress import Display

    display = Display(doing)
    try:
        with display:
            yield display
    except KeyboardInterrupt:
        resume = " No file is half written; run the same command to go on." if resumable else ""
        done = display.counts.total()
        progress = f" after at least {text.files(done)}" if done else ""
        text.complain(f"Interrupted{progress}.{resume}")
        raise


def exit_status(summary: "Summary") -> typer.Exit:
    return typer.Exit(0 if summary.ok else FAILED)
