"""What every command does around its work: quiet libraries, plain errors, and the exit status."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import typer

from .._errors import ArgumentError, BackendError, Error
from . import INTERRUPTED, text

if TYPE_CHECKING:
    from .._collection.outcomes import Summary
    from .._collection.running.job import Settings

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


def write_job(doing: str, done: str, work: Callable[["Settings"], "Summary"], *settings: Any) -> None:
    from .summary import show_writing

    summary, cpu_reason = run_job(doing, work, *settings)
    show_writing(summary, done, cpu_reason, "images" if done == "Compressed" else ".gpc files")
    raise typer.Exit(0 if summary.ok else FAILED)


def run_job(doing: str, work: Callable[["Settings"], "Summary"], *settings: Any) -> tuple["Summary", str]:
    """Gives the summary, and why no GPU was used. `settings` are the first fields of Settings."""
    from .._collection.running.job import Settings
    from .progress import Display

    display = Display(doing)
    try:
        with display:
            return work(replace(Settings(*settings), observer=display)), display.cpu_reason
    except KeyboardInterrupt:
        resume = " No file is half written; run the same command to go on." * (doing != "Verifying")
        done = display.counts.total()
        progress = f" after at least {text.files(done)}" if done else ""
        text.complain(f"Interrupted{progress}.{resume}")
        raise
