"""The kernels' tests again, in a process that has AddressSanitizer."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import emulator

HERE = Path(__file__).parent
pytestmark = [
    pytest.mark.slow,
    pytest.mark.emulated,
    pytest.mark.skipif(bool(emulator.missing()), reason=str(emulator.missing())),
]

OVERRUN = """
import numpy, gpucodec
from support.emulator import emulated_gpu
with emulated_gpu(build="sanitised", edit=lambda source: source.replace({!r}, {!r})):
    gpucodec.encode(numpy.ones((9, 9), "uint8"), backend="cuda")
"""


def run(*arguments):
    environment = {**emulator.sanitiser_environment(), "GPUCODEC_EMULATOR_BUILD": "sanitised"}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=HERE.parent, env=environment, capture_output=True, text=True)


def test_no_kernel_leaves_its_buffers():
    files = [HERE / name for name in ("test_kernels.py", "test_forged_payloads.py", "test_modules.py")]
    # Each wavelet is a build of its own. The defaults and iupilw7, which has the longest halo, stand for all.
    wanted = "alone or tiles or regions or forged or own_check"
    choice = f"shuffled and ({wanted}) and not (iupilw1 or iupilw3 or iupilw5 or dd137)"
    done = run(
        "-m", "pytest", "--all", "-qxs", "-p", "no:cacheprovider", "-m", "emulated", "-k", choice, *files
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[:3000]
    assert "skipped" not in done.stdout


@pytest.mark.parametrize(
    ("right", "wrong", "report"),
    [
        ("warp_bits[kWarps]", "warp_bits[kWarps - 1]", "out of bounds|global-buffer-overflow"),
        ("infos[view.number] =", "infos[view.number + 8] =", "to the right of|bytes after"),
    ],
)
def test_the_sanitiser_sees_an_overrun_of_shared_or_global_memory(right, wrong, report):
    done = run("-c", OVERRUN.format(right, wrong))
    assert done.returncode != 0
    assert any(words in done.stderr for words in report.split("|")), done.stderr[-3000:]
