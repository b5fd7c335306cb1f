"""What a new process waits for, with its bytecode cached."""

import os
import statistics
import subprocess
import sys
import tempfile

from bench.report import Target, print_table
from bench.suites import Setup

_STEPS = {
    "import numpy": "import numpy",
    "import gpucodec": "import gpucodec",
    "the first round trip, which loads the rest": "gpucodec.decode(gpucodec.encode(numpy.uint8([[7]])))",
}
_SCRIPT = """
import sys, time
for step in sys.argv[1:]:
    start = time.perf_counter()
    exec(step)
    print(1000 * (time.perf_counter() - start))
"""


def run(setup: Setup) -> list[Target]:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-P", "-X", f"pycache_prefix={cache}", "-c", _SCRIPT, *_STEPS.values()]
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
        runs = [subprocess.check_output(command, env=environment) for _ in range(1 + setup.timer.repeats)]
    times = [statistics.median(map(float, step)) for step in zip(*map(bytes.split, runs[1:]), strict=True)]
    print_table("Starting", ("step", "ms"), [(s, f"{t:.0f}") for s, t in zip(_STEPS, times, strict=True)])
    return [Target("import gpucodec, after NumPy", times[1], "under", 50, " ms")]
