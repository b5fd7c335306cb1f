"""Keeping one file's buffers for the next.

glibc hands large blocks back to the system as they are freed. Faulting them in again for each photograph
can cost as much as decoding and encoding it.
"""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_GLIBC = "CS_GNU_LIBC_VERSION" in getattr(os, "confstr_names", ())
_BLOCK = 16 << 20
_DEFAULT = 128 << 10
# mallopt's parameters, with the variables that set them and the values that keep blocks.
_THRESHOLDS = ((-1, "MALLOC_TRIM_THRESHOLD_", 2 * _BLOCK), (-3, "MALLOC_MMAP_THRESHOLD_", _BLOCK))

_lock = threading.Lock()
_users = 0


@contextmanager
def keeping_buffers() -> Iterator[None]:
    global _users
    if not any(name in os.environ for _, name, _ in _THRESHOLDS) or not _GLIBC:
        # Left to itself, glibc raises both thresholds to suit the largest block that it has seen freed.
        np.empty(_BLOCK, np.uint8)
        yield
        return
    # Dask fixes them low for its workers, which get that setting back between batches.
    mallopt = ctypes.CDLL(None).mallopt
    with _lock:
        _users += 1
        for parameter, _, value in _THRESHOLDS:
            mallopt(parameter, value)
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            for parameter, name, _ in () if _users else _THRESHOLDS:
                setting = os.environ.get(name, "")
                mallopt(parameter, min(int(setting), 2**31 - 1) if setting.isdecimal() else _DEFAULT)
