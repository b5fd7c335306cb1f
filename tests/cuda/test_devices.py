"""Choosing a device, checking it, and doing without one."""

import os
import re
import subprocess
import sys
import textwrap

import imagecodecs
import numpy as np
import pytest
from support import cases
from support.emulator.machine import cuda_error

import gpucodec
from gpucodec import _backends
from gpucodec._backends.cuda.modules import all_modules
from gpucodec._cli import doctor

emulated, slow = pytest.mark.emulated, pytest.mark.slow
IMAGE = cases.photo(45, 70)
DATA = gpucodec.encode(IMAGE)


def wrong_colour(source):
    return source.replace("pixel[1] = orange;", "pixel[1] = orange + 1;")


def wrong_saturation(source):
    return source.replace("min(max(v[c], low_), high_)", "min(max(v[c], low_), high_ / 2)")


def wrong_rounding(source):
    return source.replace("int total = kOne / 2;", "int total = 0;")


@pytest.fixture
def pictures(tmp_path):
    (tmp_path / "in").mkdir()
    for n in range(3):
        imagecodecs.imwrite(tmp_path / "in" / f"{n}.png", cases.photo(40, 50, seed=n))
    return tmp_path / "in"


@pytest.fixture
def short_benchmark(monkeypatch):
    monkeypatch.setattr(doctor, "_PICTURES", 2)
    monkeypatch.setattr(doctor, "_SIDE", 64)


@emulated
def test_auto_follows_the_data(emulate):
    with emulate() as gpu:
        gpucodec.decode(gpucodec.encode(IMAGE))
        assert not gpu.counts.launches
        gpucodec.encode(gpu.cupy.asarray(IMAGE))
        assert gpu.counts.launches["to_maps"] == 1
        assert isinstance(gpucodec.decode(DATA, device="cuda"), gpu.cupy.ndarray)
        assert _backends.choose_for_files("auto") == ("cuda", None)


@emulated
@pytest.mark.parametrize("image", [IMAGE, pytest.param(IMAGE / 3, marks=slow)], ids=["uint8", "float64"])
def test_work_runs_on_the_device_of_the_data_not_the_current_one(emulate, image):
    data = gpucodec.encode(image)
    with emulate(devices=2) as gpu:
        gpu.cupy.cuda.Device(0).use()
        array = gpucodec.decode(data, device="cuda:1")
        assert gpucodec.encode(array) == data
        gpucodec.decode(data, out=array)
        with _backends.on_device(1):
            assert gpucodec.encode(image, backend="cuda") == data
            assert gpucodec.decode(data, device="cuda").device.id == 1
        assert (array.device.id, gpu.counts.devices, gpu.machine.getDevice()) == (1, {1}, 0)
        assert _backends.device_count() == 2
        np.testing.assert_array_equal(array.get(), image)


@emulated
def test_mixing_devices_is_refused(emulate):
    with emulate(devices=2) as gpu:
        first, second = (gpucodec.decode(DATA, device=f"cuda:{n}") for n in range(2))
        for call in (
            lambda: gpucodec.encode_batch([first, second]),
            lambda: gpucodec.encode(second, stream=gpu.cupy.cuda.Stream()),
            lambda: gpucodec.decode(DATA, out=second, device="cuda:0"),
        ):
            with pytest.raises(gpucodec.ArgumentError, match=r"cuda:[01].*cuda:[01]"):
                call()


@emulated
def test_collections_use_the_gpu_and_write_the_cpus_bytes(emulate, pictures, tmp_path):
    gpucodec.compress_collection(pictures, tmp_path / "cpu", transform="cdf53", backend=_backends.host_name())
    with emulate() as gpu:
        gpucodec.compress_collection(pictures, tmp_path / "gpu", transform="cdf53")
        gpucodec.decompress_collection(tmp_path / "gpu", tmp_path / "back")
        assert {"to_maps", "from_maps"} <= set(gpu.counts.launches)
    for name in ("0.png", "1.png", "2.png"):
        assert (tmp_path / "gpu" / f"{name}.gpc").read_bytes() == (
            tmp_path / "cpu" / f"{name}.gpc"
        ).read_bytes()
        np.testing.assert_array_equal(
            *(imagecodecs.imread(each / name) for each in (pictures, tmp_path / "back"))
        )


@emulated
@pytest.mark.parametrize(
    ("fault", "words"),
    [(wrong_colour, "other bytes"), pytest.param(wrong_saturation, "other samples", marks=slow)],
)
def test_a_device_that_fails_its_check_is_never_used(emulate, pictures, tmp_path, fault, words):
    with emulate(edit=fault, checked=False):
        for _ in range(2):
            with pytest.raises(gpucodec.BackendError, match=f"failed its check.*{words}"):
                gpucodec.encode(IMAGE, backend="cuda")
        with pytest.raises(gpucodec.BackendError, match="failed its check"):
            gpucodec.compress_collection(pictures, tmp_path / "out", backend="cuda")
        assert list(tmp_path.glob("out/**/*.*")) == []
        backend, reason = _backends.choose_for_files("auto")
        assert (backend, _backends.device_count()) == (_backends.host_name(), 0)
        assert words in reason


@emulated
def test_a_device_that_is_full_is_passed_over(emulate):
    with emulate(devices=2, checked=False) as gpu:
        gpu.machine.used[0] = gpu.machine.memory
        with pytest.raises(gpucodec.BackendError, match="cuda:0"):
            gpucodec.encode(IMAGE, backend="cuda")
        with _backends.on_device(0):
            assert gpucodec.encode(IMAGE, backend="cuda") == DATA
        assert (gpu.counts.devices, _backends.device_count()) == ({1}, 1)


@emulated
def test_a_module_is_checked_once_and_only_when_it_is_needed(emulate):
    with emulate(checked=False) as gpu:
        gpucodec.decode(DATA, device="cuda")
        assert len(gpu.counts.compiled) == 2
        assert "to_maps" in gpu.counts.launches
        gpu.counts.clear()
        gpucodec.decode(DATA, device="cuda")
        assert "to_maps" not in gpu.counts.launches


@emulated
def test_without_the_extension_arrays_still_go_to_and_from_the_device(emulate, monkeypatch):
    monkeypatch.setattr("gpucodec._backends.cuda.host_name", lambda: "numpy")
    image, options = IMAGE[:12, :14], {"resize": (5, 6)}
    data = gpucodec.encode(image)
    with emulate() as gpu:
        assert gpucodec.encode(gpu.cupy.asarray(image)) == data
        np.testing.assert_array_equal(gpucodec.decode(data, device="cuda").get(), image)
        found = gpucodec.decode(data, device="cuda", **options)
        np.testing.assert_array_equal(found.get(), gpucodec.decode(data, **options))
        assert "to_maps" not in gpu.counts.launches


@emulated
@pytest.mark.parametrize(
    ("status", "driver", "words"),
    [(35, 0, "no NVIDIA driver"), (35, 12040, "12.4.*cuda12"), (100, 13000, "no GPU"), (3, 13000, "spawn")],
)
def test_what_is_missing_is_named(emulate, status, driver, words):
    def fail():
        raise cuda_error(status)

    with emulate(checked=False) as gpu:
        gpu.machine.getDeviceCount, gpu.machine.driverGetVersion = fail, lambda: driver
        with pytest.raises(gpucodec.BackendError, match=words):
            gpucodec.encode(IMAGE, backend="cuda")


@emulated
def test_a_missing_compiler_is_named(emulate):
    def fail(*arguments, **options):
        raise OSError("libnvrtc.so.13: cannot open shared object file")

    with emulate(checked=False) as gpu:
        gpu.cupy.RawModule = fail
        with pytest.raises(gpucodec.BackendError, match=r"libnvrtc.*pip install"):
            gpucodec.decode(DATA, device="cuda")


@emulated
def test_a_forked_process_is_told_to_spawn_but_decodes_on_the_cpu(emulate, monkeypatch):
    with emulate():
        monkeypatch.setattr(os, "getpid", lambda: 1)
        with pytest.raises(gpucodec.BackendError, match="spawn"):
            gpucodec.decode(DATA, device="cuda")
        np.testing.assert_array_equal(gpucodec.decode(DATA), IMAGE)


def test_without_cupy_the_error_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(gpucodec.BackendError, match=r"CuPy is not installed.*gpucodec\[cuda13\]"):
        gpucodec.encode(IMAGE, backend="cuda")
    assert doctor.run() == 0
    assert "not available: CuPy is not installed" in capsys.readouterr().out


@slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_with_cupy_and_no_gpu_the_cpu_works_in_silence_and_never_touches_cuda():
    pytest.importorskip("cupy")
    script = """
        import os, sys, numpy, gpucodec
        from gpucodec import _backends
        data = gpucodec.encode(numpy.ones((9, 9), "uint8"))
        if os.fork() == 0:
            decoded = gpucodec.decode_batch([data] * 3)
            touched = [name for name in sys.modules if "cupy" in name or "cuda" in name]
            os._exit(bool(touched) or int(numpy.sum(decoded)) != 243)
        assert os.wait()[1] == 0
        backend, reason = _backends.choose_for_files("auto")
        assert backend != "cuda" and ("driver" in reason or "no GPU" in reason), reason
    """
    command = [sys.executable, "-W", "ignore:gpucodec is using", "-c", textwrap.dedent(script)]
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": "", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@slow
@pytest.mark.usefixtures("cupy", "short_benchmark")
def test_doctor_checks_every_transform_and_module_and_times_the_device(capsys):
    assert doctor.run() == 0
    report = capsys.readouterr().out
    for name in {*cases.TRANSFORMS, *all_modules(), "wide"} - {"dct"}:
        assert re.search(rf"^  {name} +\d+ of \d+: the same as on the CPU$", report, re.MULTILINE), name
    assert all(words in report for words in ("native", "CuPy", "driver", "cuda:0", "loader", "GPU: encode"))


@slow
@emulated
def test_doctor_names_a_check_before_it_runs_it(emulate, monkeypatch, capsys):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(doctor, "_check_transform", interrupted)
    with emulate(), pytest.raises(KeyboardInterrupt):
        doctor.run()
    assert re.search(r"\n  \w+ +1 of \d+: $", capsys.readouterr().out)


@slow
@emulated
@pytest.mark.parametrize("wrong", [False, True])
def test_doctor_compares_the_loaders_batches(emulate, wrong):
    from support.emulated_libraries import emulated_libraries

    emulate()  # skips if there is no emulator
    with emulated_libraries(devices=2, edit=wrong_rounding if wrong else str):
        assert (doctor._check_loader(1) is not None) == wrong


@slow
@emulated
@pytest.mark.usefixtures("short_benchmark")
def test_doctor_names_the_family_that_is_wrong(emulate, capsys):
    def wrong_dct(source):
        return source.replace("x[0] *= factor(0);", "")

    with emulate(edit=wrong_dct, checked=False):
        assert doctor.run() == 1
    failed = [line.split()[0] for line in capsys.readouterr().out.splitlines() if "FAILED" in line]
    assert failed == ["dct8", "dct16"]
