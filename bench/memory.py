"""Peak memory of one call, in a fresh process, where no earlier call has left a heap or a cache to reuse."""

import multiprocessing
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import gpucodec

# getrusage would not do: a child's ru_maxrss starts at its parent's.
_STATUS = Path("/proc/self/status")
MEASURABLE = _STATUS.exists()


def beside_the_array(image: np.ndarray, stream: bytes, backend: str) -> dict[str, int]:
    """Resident bytes at the peak of "encode" and of "decode", with default threads. The stream counts."""
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
    ):
        files = {"encode": Path(folder, "image.npy"), "decode": Path(folder, "image.gpc")}
        np.save(files["encode"], image)
        files["decode"].write_bytes(stream)
        return {way: pool.submit(_peak, file, backend).result() - image.nbytes for way, file in files.items()}


def _peak(file: Path, backend: str) -> int:
    before = _status("VmRSS")
    if file.suffix == ".npy":
        gpucodec.encode(np.load(file), backend=backend)
    else:
        gpucodec.decode(file.read_bytes(), backend=backend)
    return _status("VmHWM") - before


def _status(field: str) -> int:
    (kibibytes,) = re.findall(rf"{field}:\s*(\d+) kB", _STATUS.read_text())
    return int(kibibytes) * 1024
