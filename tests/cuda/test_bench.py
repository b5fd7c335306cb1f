"""The GPU benchmark runs from end to end. What it prints on the emulator is no measure of anything."""

import importlib
import re
from pathlib import Path

import imagecodecs
import pytest
from support import cases


@pytest.fixture
def bench(monkeypatch, tmp_path):
    (tmp_path / "kodak").mkdir()
    imagecodecs.imwrite(tmp_path / "kodak" / "a.png", cases.photo(128, 192))
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    flags = ["--images", str(tmp_path), "--repeats", "1", "--copies", "1"]
    return lambda: importlib.import_module("bench.cuda").main(flags)


@pytest.mark.slow
@pytest.mark.usefixtures("cupy")
def test_whole_calls_are_verified_and_each_stage_is_timed(bench, capsys):
    assert bench() == 0
    printed = capsys.readouterr().out
    assert len(re.findall(r"\| gpucodec, .*\| yes \|", printed)) == 9
    stages = "upload", "lift_forward_colour", "dct_inverse_colour", "to_maps", "from_maps", "download"
    assert all(f"| {stage} |" in printed for stage in stages)


@pytest.mark.emulated
def test_without_a_gpu_it_says_why_and_times_nothing(bench, emulate, capsys):
    with emulate(devices=0, checked=False):
        assert bench() == 1
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "sees no GPU" in printed.err
