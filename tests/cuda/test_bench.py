"""The GPU benchmark runs from end to end. What it prints on the emulator is no measure of anything."""

import importlib
import io
import re
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from support import cases

slow = pytest.mark.slow


@pytest.fixture
def bench(monkeypatch, tmp_path):
    for path in (tmp_path / "kodak" / "a.png", tmp_path / "jpegs" / "a.jpg"):
        path.parent.mkdir()
        imagecodecs.imwrite(path, cases.photo(64, 96))
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    flags = ["--images", str(tmp_path), "--repeats", "1", "--copies", "2"]
    return lambda *more: importlib.import_module("bench.cuda").main([*flags, *more])


def peer_library(cupy, asked, lose=lambda results: results):
    """What the benchmark uses of nvImageCodec, done by Pillow. `lose` spoils a list of results."""

    def encode(images, codec, params):
        asked.append(params.jpeg2k_encode_params)
        return lose([imagecodecs.png_encode(image.get()) for image in images])

    def decode(files, params):
        return lose([cupy.asarray(np.asarray(Image.open(io.BytesIO(data)))) for data in files])

    return SimpleNamespace(
        **dict.fromkeys(("EncodeParams", "DecodeParams", "Jpeg2kEncodeParams"), SimpleNamespace),
        BackendKind=SimpleNamespace(HW_GPU_ONLY=0, GPU_ONLY=1, HYBRID_CPU_GPU=2),
        QualityType=SimpleNamespace(LOSSLESS=0),
        Backend=int,
        Encoder=partial(SimpleNamespace, encode=encode),
        Decoder=partial(SimpleNamespace, decode=decode),
        as_image=cupy.asarray,
    )


@slow
def test_whole_calls_are_verified_and_each_stage_is_timed(cupy, bench, capsys, monkeypatch):
    asked = []
    monkeypatch.setitem(sys.modules, "nvidia", SimpleNamespace(nvimgcodec=peer_library(cupy, asked)))
    assert bench() == 0
    printed = capsys.readouterr().out
    assert len(re.findall(r"\| gpucodec, .*\| yes \|", printed)) == 11
    assert len(re.findall(r"\| nv(ImageCodec|JPEG).*\| yes \|", printed)) == 3
    assert {(each.mct_mode, each.ht) for each in asked} == {(1, False), (1, True)}
    stages = "upload", "lift_forward_colour", "dct_inverse_colour", "to_maps", "from_maps", "download"
    assert all(f"| {stage} |" in printed for stage in stages)


@slow
@pytest.mark.emulated
@pytest.mark.parametrize("lose", [lambda some: some[1:], lambda some: [None, *some[1:]]], ids=["old", "new"])
def test_a_peer_that_fails_on_an_item_is_left_out_by_name(emulate, bench, capsys, monkeypatch, lose):
    with emulate() as gpu:
        monkeypatch.setitem(
            sys.modules, "nvidia", SimpleNamespace(nvimgcodec=peer_library(gpu.cupy, [], lose))
        )
        assert bench() == 0
    assert (
        len(re.findall(r"left out: it could \w+ only 1 of 2 items.*nvjpeg2k", capsys.readouterr().out)) == 3
    )


@slow
@pytest.mark.emulated
@pytest.mark.nvrtc
def test_the_tables_of_the_docs_are_made_without_a_gpu(emulate, bench, capsys, monkeypatch):
    emulate()  # skips if there is no emulator
    for module, sizes in {
        "cuda_counts": {"_CHUNKS": 2, "_CHUNK_SIDE": 64, "_print_kernels": lambda: None},
        "cuda_estimate": {"_IMAGES": 4, "_BATCH": 2, "_COUNTED": 1, "_SIDE": 16},
    }.items():
        for name, value in sizes.items():
            monkeypatch.setattr(f"bench.{module}.{name}", value)
    bench("--counts", "--estimate")  # such small pictures miss the targets
    titles = re.findall(r"^### (.*)", capsys.readouterr().out, re.MULTILINE)
    assert titles == ["Calls", "Targets", "Estimate", "Host time"]


@pytest.mark.emulated
def test_without_a_gpu_it_says_why_and_times_nothing(bench, emulate, capsys):
    with emulate(devices=0, checked=False):
        assert bench() == 1
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "sees no GPU" in printed.err
