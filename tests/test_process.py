"""How the library behaves in a process: imports, memory, forks and Ctrl-C."""

import subprocess
import sys
from pathlib import Path

import pytest
from support.tiers import slow_but

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc, fork or signals")
PRELUDE = f"""
import os, sys, threading, numpy as np, gpucodec
sys.path.insert(0, {str(Path(__file__).parent)!r})
from support.cases import noise, photo
"""


def run(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_round_trip_loads_nothing_but_numpy_the_standard_library_and_its_own_parts():
    loaded = run(
        "import sys, numpy; before = set(sys.modules); from gpucodec import decode, encode, info, transcode;"
        "decode(encode(numpy.zeros((9, 9), 'uint8'))); print(*set(sys.modules) - before)"
    )
    assert {name.split(".")[0] for name in loaded} - sys.stdlib_module_names - {"numpy"} == {"gpucodec"}
    unused = {"_backends.cuda", "_backends.numpy", "_coders.numpy", "_collection", "_pages.grid.passes"}
    assert not unused & {name.removeprefix("gpucodec.") for name in loaded}


def test_threads_may_make_the_first_calls_at_once():
    script = """
import sys, numpy as np, gpucodec
from concurrent.futures import ThreadPoolExecutor
sys.setswitchinterval(1e-5)
field = np.arange(900.0).reshape(30, 30)
def use(number):
    getattr(gpucodec, gpucodec.__all__[-number])
    data = gpucodec.encode(field, backend=("native", "numpy")[number % 2], psnr=(40, None)[number % 3 > 0])
    return gpucodec.decode(gpucodec.transcode(data, entropy="context")).shape == field.shape
print(*set(ThreadPoolExecutor(9).map(use, range(1, 10))))
"""
    assert run(script) == ["True"]


def test_without_the_extension_it_works_and_warns_once():
    script = """
import sys, warnings
sys.modules["gpucodec._native"] = None
import numpy as np, gpucodec
image = np.arange(600, dtype=np.uint16).reshape(20, 30)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    assert np.array_equal(gpucodec.decode(gpucodec.encode(image)), image)
try:
    gpucodec.encode(image, backend="native")
except gpucodec.BackendError as error:
    print(len(caught), "compiler" in str(caught[0].message), "compiler" in str(error))
"""
    assert run(script) == ["1", "True", "True"]


@linux_only
@pytest.mark.slow
def test_memory_is_flat_over_calls_threads_and_errors():
    script = """
small, large = [photo(30 + n, 40) for n in range(10)], photo(500, 600)
def calls(count):
    for n in range(count):
        data = gpucodec.encode(small[n % 10], bpp=3 if n % 2 else None)
        gpucodec.decode(data, region=np.s_[n % 29 :, n % 31 :])
        try:
            gpucodec.decode(data[:40] + bytes([data[40] ^ 1]) + data[41:])
        except gpucodec.ChecksumError:
            pass
    gpucodec.decode(gpucodec.encode(large, threads=3), threads=3)
def resident_after(rounds):
    for _ in range(rounds):
        thread = threading.Thread(target=calls, args=(100,))
        thread.start()
        thread.join()
    return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
before = resident_after(15)
print(resident_after(100) - before)
"""
    assert int(run(PRELUDE + script)[0]) < 6 << 20


def test_the_tables_of_large_images_are_not_hoarded():
    script = """
import tracemalloc
from support.forge import flat_image
tracemalloc.start()
for n in range(12):
    gpucodec.decode(flat_image((1, 1, 30000 + n), axis=3))
    print(tracemalloc.get_traced_memory()[0])
"""
    held = list(map(int, run(PRELUDE + script)))
    assert held[-1] < 1.2 * held[3]


@linux_only
def test_threads_work_in_a_child_forked_while_others_run():
    script = """
image = photo(600, 700)
expected, stop = gpucodec.encode(image, threads=2), threading.Event()
def busy():
    while not stop.is_set():
        gpucodec.decode(expected, threads=2)
thread = threading.Thread(target=busy)
thread.start()
for _ in range(10):
    child = os.fork()
    if child == 0:
        os._exit(gpucodec.encode_batch([image] * 2, threads=4) != [expected] * 2)
    print(os.waitpid(child, 0)[1])
stop.set()
"""
    assert run(PRELUDE + script) == ["0"] * 10


@linux_only
@pytest.mark.parametrize(
    "call",
    slow_but(
        ["encode(huge, threads=1)", "encode(huge, threads=2)", "encode_batch([huge] * 4, threads=2)"],
        "encode(huge, threads=2)",
    ),
)
def test_ctrl_c_stops_a_long_call_before_it_ends(call):
    """Judged by the memory that the call has filled, which does not depend on the machine's speed."""
    script = f"""
import resource, signal
huge = np.broadcast_to(noise((1024, 1024)), (2000, 1024, 1024))
gpucodec.encode_batch([huge[0]] * 2, threads=2)  # so that the signal finds the call, and not an import
signal.signal(signal.SIGVTALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
try:
    gpucodec.{call}
except KeyboardInterrupt:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / huge.size, threading.active_count())
"""
    filled, threads = run(PRELUDE + script)
    assert float(filled) < 2
    assert threads == "1"
