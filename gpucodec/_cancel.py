"""Stopping a long call on a worker thread, which Ctrl-C never reaches."""

import threading

_own = threading.local()


class Cancelled(BaseException):
    """The thread that started this work has given it up."""


def watch(abandoned: threading.Event) -> None:
    """From now on, this thread's calls raise Cancelled soon after the event is set."""
    _own.abandoned = abandoned


def check() -> None:
    """The extension calls this a few times a second."""
    if hasattr(_own, "abandoned") and _own.abandoned.is_set():
        raise Cancelled
