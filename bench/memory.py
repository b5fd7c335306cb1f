"""Peak memory of one call, in a fresh process, where no earlier call has left a heap or a cache to reuse."""

import multiprocessing
import re
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpucodec

# getrusage would not do: a child's ru_maxrss starts at its parent's.
_STATUS = Path("/proc/self/status")
MEASURABLE = _STATUS.exists()


def beside_the_array(image: np.ndarray, stream: bytes, backend: str) -> dict[str, int]:
    """Resident bytes at the peak of "encode" and of "decode", with default threads. The file counts."""
    return {
        "encode": peak_of(partial(gpucodec.encode, backend=backend), image) - image.nbytes,
        "decode": peak_of(partial(gpucodec.decode, backend=backend), stream) - image.nbytes,
    }


def peak_of(function: Callable[[Any], Any], argument: np.ndarray | bytes) -> int:
    """Resident bytes at the peak of one call. Its argument and its result count."""
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn) as pool:
        if isinstance(argument, np.ndarray):
            np.save(file := Path(folder, "argument.npy"), argument)
        else:
            (file := Path(folder, "argument")).write_bytes(argument)
        return pool.submit(_peak, function, file).result()


def _peak(function: Callable[[Any], Any], file: Path) -> int:
    before = _status("VmRSS")
    function(np.load(file) if file.suffix == ".npy" else file.read_bytes())
    return _status("VmHWM") - before


def _status(field: str) -> int:
    (kibibytes,) = re.findall(rf"{field}:\s*(\d+) kB", _STATUS.read_text())
    return int(kibibytes) * 1024
