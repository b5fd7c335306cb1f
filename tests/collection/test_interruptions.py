"""Real processes, really killed."""

import os
import random
import signal
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client, LocalCluster
from support.image_files import contents, photos

import gpucodec
from gpucodec._collection import commands
from gpucodec._collection.running.job import Settings
from gpucodec._collection.storage import place_of
from gpucodec._collection.storage.destination import scratch_folder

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
def test_ctrl_c_ends_in_a_plain_message_and_leaves_only_whole_files(src, undisturbed, tmp_path):
    shards, expected = undisturbed
    with start(src, tmp_path, shards) as process:
        wait_for(tmp_path, 1, lambda: process.poll() is None)
        process.send_signal(signal.SIGINT)
        message = process.stderr.read()
    assert (process.returncode, "Interrupted" in message, "Traceback" in message) == (130, True, False)
    assert {name: data for name, data in contents(tmp_path).items() if data}.items() < expected.items()


def test_a_live_runs_scratch_folder_is_left_alone(src, tmp_path):
    with scratch_folder(place_of(tmp_path), exclusive=False) as scratch:
        assert gpucodec.compress_collection(src, tmp_path, files=["0/0000.png"]).ok
        with pytest.raises(gpucodec.ArgumentError, match="another run"):
            gpucodec.compress_collection(src, tmp_path, shards="1MB")
        assert scratch.stat()


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 60}
    # Even with no dashboard a scheduler serves HTTP, by default on a fixed port.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, scheduler_kwargs=quiet, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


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


def test_the_workers_do_the_reading_and_writing_for_every_command(tmp_path, client, monkeypatch):
    src = photos(tmp_path / "src", 6)
    monkeypatch.setattr(
        "gpucodec._collection.running.operation.Operation._load", None
    )  # in this process only
    settings = Settings(scheduler=client)
    assert gpucodec.compress_collection(f"file://{src}", tmp_path / "out", shards="10kB", scheduler=client).ok
    assert commands.verify(tmp_path / "out", src, settings).counts == {"exact": 6}
    assert commands.truncate(tmp_path / "out", commands.Output(tmp_path / "cut"), {"bpp": 4}, settings).ok
    assert gpucodec.decompress_collection(tmp_path / "cut", tmp_path / "back", scheduler=client).ok
    assert list(contents(tmp_path / "back")) == list(contents(src))
