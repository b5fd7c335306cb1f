"""How much of a job's CPU time is spent holding the GIL, found by sampling.

A profiling timer interrupts whichever thread is using the CPU, and a handler in C asks whether that thread
holds the GIL. So the figure includes what extensions and the kernel do under the GIL, and other programs on
the machine do not disturb it. It needs a C compiler, and Linux, which sends the signal to the running thread.
"""

import ctypes
import math
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

_SAMPLER = """
#include <signal.h>
#include <stdatomic.h>
#include <sys/time.h>

int PyGILState_Check(void);
static atomic_long counts[2];

static void tick(int number) { ++counts[PyGILState_Check() != 0]; }

long count(int held) { return counts[held]; }

void sample_every(long microseconds) {
  const struct sigaction action = {.sa_handler = tick, .sa_flags = SA_RESTART};
  const struct itimerval timer = {{0, microseconds}, {0, microseconds}};
  sigaction(SIGPROF, &action, 0);
  setitimer(ITIMER_PROF, &timer, 0);
}
"""


class GilTime(NamedTuple):
    """CPU seconds of one call of a job."""

    total: float
    held: float
    error: float
    """The standard error of `held`."""


@cache
def _sampler() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "sampler.so")
        command = [os.environ.get("CC", "cc"), "-O2", "-shared", "-fPIC", "-x", "c", "-", "-o", library]
        subprocess.run(command, input=_SAMPLER, text=True, check=True)
        return ctypes.CDLL(str(library))


def measure(job: Callable[[], object], seconds: float) -> GilTime:
    """Repeats the job until it has used `seconds` of CPU time."""
    sampler, calls, free, held = _sampler(), 0, 0, 0
    before = sampler.count(0), sampler.count(1)
    start = time.process_time()
    sampler.sample_every(ctypes.c_long(1000))
    try:
        while time.process_time() - start < seconds or not free + held:
            job()
            calls += 1
            free, held = sampler.count(0) - before[0], sampler.count(1) - before[1]
    finally:
        sampler.sample_every(ctypes.c_long(0))
    total, share = (time.process_time() - start) / calls, held / (free + held)
    return GilTime(total, total * share, total * math.sqrt(share * (1 - share) / (free + held)))
