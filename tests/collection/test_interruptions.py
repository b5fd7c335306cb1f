"""Real processes, really killed."""

import os
import random
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import contextmanager

import pytest
from distributed import Client, LocalCluster
from support import emulator
from support.commands import truncate, verify
from support.image_files import contents, photos

import gpucodec
from gpucodec._collection.running import executors
from gpucodec._collection.storage import place_of
from gpucodec._collection.storage.destination import Destination

FILES = 400


@pytest.fixture(scope="module")
def src(tmp_path_factory):
    return photos(tmp_path_factory.mktemp("src"), FILES, (64, 64, 3))


@pytest.fixture(scope="module", params=[None, "100kB"])
def undisturbed(request, src, tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    gpucodec.compress_collection(src, out, shards=request.param)
    return request.param, contents(out)


def finished(out):
    """By os.walk, which does not mind files that vanish."""
    return [name for _, _, names in os.walk(out) for name in names if name.endswith((".gpc", ".tar"))]


def wait_for(out, count, running):
    deadline = time.monotonic() + 120
    while len(finished(out)) < count and running():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def start(src, out, shards):
    command = [
        sys.executable,
        "-m",
        "gpucodec",
        "compress",
        src,
        out,
        *(["--shards", shards] if shards else []),
    ]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


@pytest.mark.slow
def test_after_kills_at_random_moments_a_second_run_ends_the_same(src, undisturbed, tmp_path):
    (shards, expected), rng = undisturbed, random.Random(1)
    step, endings = (10 if shards else FILES // 6), []
    for _ in range(4):
        with start(src, tmp_path, shards) as process:
            wait_for(tmp_path, len(finished(tmp_path)) + rng.randint(1, step), lambda: process.poll() is None)
            time.sleep(rng.random() / 200)
            process.kill()
        endings.append(process.returncode)
        visible = {name: data for name, data in contents(tmp_path).items() if data and name[0] != "."}
        assert visible.items() <= expected.items()
    assert -signal.SIGKILL in endings
    summary = gpucodec.compress_collection(src, tmp_path, shards=shards)
    assert summary.counts["unchanged"]
    assert contents(tmp_path) == expected


@pytest.fixture
def _ctrl_c_works():
    """A background job ignores SIGINT, and so would its children."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_ctrl_c_works")
@pytest.mark.slow
def test_ctrl_c_ends_in_a_plain_message_and_leaves_only_whole_files(src, undisturbed, tmp_path):
    shards, expected = undisturbed
    with start(src, tmp_path, shards) as process:
        wait_for(tmp_path, 1, lambda: process.poll() is None)
        process.send_signal(signal.SIGINT)
        message = process.stderr.read()
    assert (process.returncode, "Interrupted" in message, "Traceback" in message) == (130, True, False)
    assert {name: data for name, data in contents(tmp_path).items() if data}.items() < expected.items()


def test_a_live_runs_scratch_folder_is_left_alone(tmp_path_factory, tmp_path):
    src = photos(tmp_path_factory.mktemp("one"), 1)
    running = Destination(place_of(tmp_path))
    with running.opened():
        assert gpucodec.compress_collection(src, tmp_path, files=["0/0000.png"]).ok
        with pytest.raises(gpucodec.ArgumentError, match="another run"):
            gpucodec.compress_collection(src, tmp_path, shards="1MB")
        assert (tmp_path / running.scratch_name).is_dir()


@contextmanager
def cluster_of(workers, **options):
    options |= {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 60}
    # Even with no dashboard a scheduler serves HTTP, by default on a fixed port.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, protocol="tcp", scheduler_kwargs=quiet, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster_of(2) as client:
        yield client


@pytest.mark.slow
def test_dask_ends_the_same_though_a_worker_is_killed(src, undisturbed, tmp_path, client):
    shards, expected = undisturbed
    client.wait_for_workers(2)
    victim, over = min(client.run(os.getpid).values()), threading.Event()
    seen = []

    def kill():
        wait_for(tmp_path, 3, lambda: not over.is_set())
        os.kill(victim, signal.SIGKILL)
        seen.append(over.is_set())

    killer = threading.Thread(target=kill)
    killer.start()
    try:
        summary = gpucodec.compress_collection(
            src, tmp_path, shards=shards, scheduler=client.scheduler.address
        )
    finally:
        over.set()
        killer.join()
    assert (summary.ok, summary.counts.total(), seen) == (True, FILES, [False])
    assert contents(tmp_path) == expected
    assert gpucodec.compress_collection(src, tmp_path, shards=shards, scheduler=client).counts == {
        "unchanged": FILES
    }


@pytest.mark.slow
def test_the_workers_do_the_reading_and_writing_for_every_command(tmp_path, client, monkeypatch):
    src = photos(tmp_path / "src", 6)
    monkeypatch.setattr(
        "gpucodec._collection.running.operation.Operation._load", None
    )  # in this process only
    assert gpucodec.compress_collection(f"file://{src}", tmp_path / "out", shards="10kB", scheduler=client).ok
    assert verify(tmp_path / "out", src, scheduler=client).counts == {"exact": 6}
    assert truncate(tmp_path / "out", tmp_path / "cut", 4, scheduler=client).ok
    assert gpucodec.decompress_collection(tmp_path / "cut", tmp_path / "back", scheduler=client).ok
    assert list(contents(tmp_path / "back")) == list(contents(src))


def test_when_the_last_worker_goes_the_job_says_so_and_goes_on_with_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_POLL_SECONDS", 0.02)
    src, said, run = photos(tmp_path / "src", 3), [], executors.DaskExecutor.run
    with cluster_of(1, processes=False) as client, warnings.catch_warnings():

        def run_with_no_worker(executor, *arguments):
            client.cluster.scale(0)
            while client.nthreads():
                time.sleep(0.01)
            monkeypatch.setattr(executors.DaskExecutor, "run", run)
            return run(executor, *arguments)

        def hear(message, *_):
            said.append(str(message))
            client.cluster.scale(1)

        monkeypatch.setattr(executors.DaskExecutor, "run", run_with_no_worker)
        warnings.showwarning = hear
        summary = gpucodec.compress_collection(src, tmp_path / "out", scheduler=client, backend="native")
    assert (summary.stopped, summary.counts) == ("", {"written": 3})
    assert sum("last worker has gone" in each for each in said) == 1


@pytest.mark.slow
@pytest.mark.emulated
@pytest.mark.skipif(bool(emulator.missing()), reason=str(emulator.missing()))
@pytest.mark.parametrize(("busy", "contexts"), [([], {0}), ([0], set())])
def test_a_dask_worker_opens_its_own_gpu_and_never_a_neighbours(tmp_path, busy, contexts):
    src = photos(tmp_path / "src", 9, (8, 8, 3))
    executors._backend_of_worker.cache_clear()
    try:
        with (
            emulator.emulated_gpu(devices=8, exclusive=busy, checked=not busy) as gpu,
            cluster_of(1, processes=False) as client,
        ):
            summary = gpucodec.compress_collection(src, tmp_path / "out", scheduler=client)
            assert gpu.counts.contexts == contexts
    finally:
        executors._backend_of_worker.cache_clear()
    assert (summary.counts, summary.backends) == ({"written": 9}, {"native" if busy else "cuda"})
