"""The last release as a peer: installing it, and calling it in a process of its own."""

import hashlib
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from bench.images import MissingDataError

COMMIT = "a7a4abe"
_ROOT = Path(__file__).resolve().parents[1]


def install() -> Path:
    """Builds the release from this clone's history, once. Returns the folder to import it from."""
    folder = _ROOT / "build" / f"release-{COMMIT}"
    if not any(folder.glob("gpucodec/_native*")):
        with tempfile.TemporaryDirectory() as scratch:
            archive = Path(scratch, "gpucodec.tar")
            pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--upgrade", "--target"]
            for command in (["git", "-C", _ROOT, "archive", "-o", archive, COMMIT], [*pip, folder, archive]):
                done = subprocess.run(command, capture_output=True, text=True)
                if done.returncode:
                    raise MissingDataError(f"release {COMMIT} could not be installed: {done.stderr.strip()}")
    return folder


class Worker:
    """A process that codes one list of images with one version of gpucodec, and times itself."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.seconds = 0.0
        """The time of all its calls so far."""

    def call(self, direction: str, **options: Any) -> str:
        """Encodes the images, or decodes what it encoded last. Returns a digest of the results."""
        self._connection.send((direction, options))
        seconds, digest = self._connection.recv()
        self.seconds += seconds
        return digest


@contextmanager
def worker(folder: Path | None, images: list[np.ndarray], cpu_time: bool) -> Iterator[Worker]:
    """`folder` holds the version to import, or is None for the installed one."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, folder, images, cpu_time))
    process.start()
    theirs.close()
    try:
        yield Worker(ours)
    finally:
        process.terminate()
        process.join()


def _serve(connection: Connection, folder: Path | None, images: list[np.ndarray], cpu_time: bool) -> None:
    if hasattr(os, "sched_setaffinity"):  # one core for both versions: a shared machine's differ in speed
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    gpucodec = _import_from(folder)
    clock = time.process_time if cpu_time else time.perf_counter
    files: list[bytes] = []
    while True:
        direction, options = connection.recv()
        seconds, digest, written = 0.0, hashlib.sha1(), []
        for item in images if direction == "encode" else files:
            start = clock()
            result = getattr(gpucodec, direction)(item, threads=1, **options)
            seconds += clock() - start
            digest.update(result)
            if direction == "encode":
                written.append(result)
            del result  # Freeing it is no part of the next call.
        files = written or files
        connection.send((seconds, digest.hexdigest()))


def _import_from(folder: Path | None) -> Any:
    if folder:
        for name in [name for name in sys.modules if name.partition(".")[0] == "gpucodec"]:
            del sys.modules[name]
        # An editable install finds its package before the path is searched.
        sys.meta_path[:] = [finder for finder in sys.meta_path if "gpucodec" not in type(finder).__module__]
        sys.path.insert(0, str(folder))
    import gpucodec._native

    import gpucodec

    if folder and not Path(gpucodec._native.__file__).is_relative_to(folder):
        raise ImportError(f"expected gpucodec from {folder}, found {gpucodec._native.__file__}")
    return gpucodec
