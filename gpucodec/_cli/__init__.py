"""The `gpucodec` command."""

import os
import sys
from contextlib import suppress

INTERRUPTED = 130


def main() -> None:
    try:
        from .app import app

        app(prog_name="gpucodec")
    except KeyboardInterrupt:
        _leave()
    except SystemExit as ending:
        if ending.code == INTERRUPTED:
            _leave()
        raise


def _leave() -> None:
    """At once: a worker that is inside a huge image would hold up an orderly exit."""
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(INTERRUPTED)
