import contextlib
import json
import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from support.image_files import contents, handmade_tiff, make, photos, pixels, png, samples, saved
from support.scenes import scene
from typer.testing import CliRunner

import gpucodec
from gpucodec._cli import text
from gpucodec._cli.app import app

COMMANDS = ["compress", "decompress", "verify", "truncate", "transcode", "info", "demo", "doctor"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return make(tmp_path, {"src/a.png": png(0), "src/sub/b.png": png(1), "notes.txt": b"mine"})


def run(line, status=0, **options):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result


def test_a_folder_goes_there_and_back_with_a_summary_and_no_bar(here):
    result = run("compress src out")
    assert all(
        part in result.stdout for part in ("Compressed 2 files", "kB in", "kB out", "MPix/s", "Back end")
    )
    assert result.stderr == ""
    assert "2 already done" in run("compress src out").stdout
    assert "Every original has an exact copy" in run("verify out --against src").stdout
    run("decompress out back")
    assert np.array_equal(pixels("back/sub/b.png"), samples(1))


def test_the_summary_says_why_no_gpu_was_used(monkeypatch):
    host = gpucodec._backends.host_name()
    monkeypatch.setattr(gpucodec._backends, "choose_for_files", lambda name: (host, "there is no driver"))
    assert f"Back end: {host} (no GPU: there is no driver)" in run("compress src out").stdout


def test_a_failed_file_gives_status_1_and_others_are_listed_by_extension(here):
    make(here, {"src/bad.png": b"", "src/a.txt": b"", "src/b.txt": b""})
    result = run("compress src out", 1)
    assert result.stderr == "failed: bad.png: the file is empty\n"
    assert "2 .txt" in result.stdout
    assert "Do not delete" in run("verify out --against src", 1).stdout


def test_verify_names_lossy_copies_and_does_not_call_them_exact():
    run("compress src out --bpp 4")
    result = run("verify out --against src")
    assert "lossy: sub/b.png" in result.stderr
    assert "not all are exact" in result.stdout


def test_the_summary_has_each_type_of_source_and_says_what_grew_and_what_was_dropped(here):
    photo, gray = scene(96, 128), {256: 6, 257: 4, 258: 8, 262: 1}
    tiff = handmade_tiff([bytes(range(24))], gray, gap=b"a microscope's notes" * 20)
    make(here / "mixed", {"a.jpg": saved(photo, "JPEG"), "b.webp": saved(photo, "WEBP"), "c.tif": tiff})
    result = run("compress mixed out")
    for kind in ("JPEG", "WebP", "TIFF"):
        assert re.search(rf"{kind} +1 file .* in .* out .*% +1 exact", result.stdout)
    assert re.search("grew larger, and so did the collection. --no-grow", result.stdout)
    assert "Dropped from 1 file" in result.stdout
    assert "dropped: c.tif" in result.stderr
    assert "loses what was dropped" in run("verify out --against mixed").stdout
    assert "gives its bytes back" in run("verify out --against mixed --include *.jpg").stdout
    assert "grew" not in run("compress mixed kept --no-grow").stdout
    assert "b.webp" in run("info kept").stdout


def test_a_later_run_does_not_judge_the_collection_by_its_own_files(here):
    run("compress src out")
    make(here, {"src/c.webp": saved(scene(32, 48), "WEBP")})
    assert "1 file grew larger. --no-grow" in run("compress src out").stdout


@pytest.mark.parametrize("command", ["decompress", "truncate --size 1MB", "transcode --entropy context"])
def test_a_kept_file_that_a_copy_supersedes_is_not_said_to_need_copy_others(here, command):
    make(here, {"src/c.webp": saved(scene(32, 48), "WEBP")})
    run("compress src out --no-grow")
    run("compress src out")
    assert {path.name for path in here.glob("out/c.*")} == {"c.webp", "c.webp.gpc"}
    assert "--copy-others" not in run(f"{command} out result").stdout


def test_patterns_may_be_repeated_and_originals_gives_a_jpeg_back(here):
    make(here, {"src/c.jpg": saved(scene(96, 128), "JPEG"), "src/d.png": png(3), "src/e.png": png(4)})
    line = "--bpp 2 --exact *.jpg --exact sub --include *.png --include c.* --exclude d.* --exclude e.*"
    run(f"compress src out {line}")
    exact = {name: gpucodec.info(data).exact for name, data in contents("out").items()}
    assert exact == {"a.png.gpc": False, "c.jpg.gpc": True, "sub/b.png.gpc": True}
    assert "--originals" in run("decompress out pixels").stderr
    run("decompress out back --originals")
    assert contents("back")["c.jpg"] == contents("src")["c.jpg"]


def test_a_folder_with_nothing_to_work_on_gives_a_warning():
    assert "holds no .gpc files" in run("decompress src out").stderr


def test_verifying_nothing_is_no_success(here):
    assert "nothing to check" in run("verify src", 1).stderr


def test_flags_reach_the_codec(here):
    run("compress src/a.png a.gpc --size 1kB --transform dct8 --threads 1 --backend numpy")
    run("truncate a.gpc b.gpc --size 600")
    run("decompress b.gpc b.png --reduce 1 --size 400")
    stream = (here / "b.gpc").read_bytes()
    assert stream == gpucodec.truncate((here / "a.gpc").read_bytes(), size=600)
    assert np.array_equal(pixels("b.png"), gpucodec.decode(stream, reduce=1, max_bytes=400))


def test_the_entropy_mode_is_chosen_and_changed(here):
    run("compress src/a.png a.gpc --entropy context")
    run("transcode a.gpc b.gpc --entropy raw")
    assert [gpucodec.info((here / name).read_bytes()).entropy for name in ("a.gpc", "b.gpc")] == [
        "context",
        "raw",
    ]


def test_a_list_of_files_comes_from_a_file_or_standard_input(here):
    (here / "list.txt").write_text("sub\\b.png\r\n", encoding="utf-16")
    run("compress src out --files-from list.txt")
    assert list(contents("out")) == ["sub/b.png.gpc"]
    run("compress src other --files-from -", input=b"src/a.png\0")
    assert list(contents("other")) == ["a.png.gpc"]


def test_an_ascii_locale_reads_the_same_list_and_writes_the_same_shard(here):
    make(here, {"src/café.png": png(), "list.txt": "café.png".encode()})
    line = "compress src {} --files-from list.txt --shards 1MB"
    plain = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    subprocess.run([sys.executable, "-m", "gpucodec", *line.format("ascii").split()], env=plain, check=True)
    run(line.format("utf8"))
    assert contents("ascii") == contents("utf8")


@pytest.mark.parametrize("shards", ["", "--shards 1MB"])
def test_info_describes_a_collection_as_text_and_as_json(shards):
    run(f"compress src out {shards}")
    assert "sub/b.png.gpc: 24 x 32 x 3 uint8 rgb" in run("info out").stdout
    first, second = map(json.loads, run("info out --json").stdout.splitlines())
    assert (first["shape"], first["dtype"], first["exact"]) == ([24, 32, 3], "uint8", True)
    assert (second["name"], second["metadata"]["source"]) == ("sub/b.png.gpc", 3)


def test_info_describes_one_file_and_fails_for_a_cut_or_foreign_one(here):
    run("compress src/a.png a.gpc")
    assert "exact" in run("info a.gpc").stdout
    make(here, {"cut.gpc": (here / "a.gpc").read_bytes()[:100]})
    assert "it has 100 bytes" in run("info cut.gpc", 1).stderr
    assert "PNG" in run("info src/a.png", 1).stderr


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compress src", "DEST"),
        ("compress missing out", "does not exist"),
        ("compress src src", "another destination"),
        ("compress src notes.txt", "must be a folder"),
        ("compress src notes.txt/out", "in the way"),
        ("compress src out.gpc", "must be a folder"),
        ("compress src/a.png b.png", "ends in .gpc"),
        ("compress src out --bpp much", "--bpp"),
        ("compress src out --bpp nan", "positive"),
        ("compress src out --size 1XB", "20kB"),
        ("compress src out --transform haar", "cdf53"),
        ("compress src out --entropy zip", "raw"),
        ("compress src out --files-from missing", "cannot read the list"),
        ("compress src out --report notes.txt", "not a report"),
        ("compress nowhere://a out", "nowhere://a"),
        ("decompress src/a.png a.jpg", ".png, .tif or .npy"),
        ("decompress src out --reduce -1", "reduce"),
        ("decompress src out --originals --bpp 1", "whole files"),
        ("compress src out --include /", "patterns such as"),
        ("verify src --exclude x", "need --against"),
        ("truncate src out", "--bpp or --size"),
        ("transcode src out", "--entropy"),
        ("verify src --against src", "itself"),
        ("verify src --against missing", "does not exist"),
        ("info missing", "does not exist"),
        ("demo missing", "does not exist"),
        ("demo src --output src/a.png", "not the demo's picture"),
    ],
)
def test_a_wrong_call_gives_status_2_names_its_cause_and_changes_nothing(here, line, cause):
    before = contents(here)
    assert cause in run(line, 2).stderr
    assert contents(here) == before


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples(command):
    assert f"gpucodec {command}" in run(f"{command} --help").stdout.partition("Examples")[2]


def test_help_loads_no_image_library():
    command = [sys.executable, "-X", "importtime", "-m", "gpucodec", "compress", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports
    assert not any(name in imports for name in ("PIL", "tifffile", "imagecodecs", "distributed", "cupy"))


def test_on_a_terminal_there_is_a_bar_and_names_are_only_text(here):
    make(photos(here / "src", 5), {"[bold]:smile:\x1b]0;owned\x07\udcff.png": b""})
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "gpucodec", "compress", "src", "out"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with (
        subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment),
        open(ours, "rb", 0) as terminal,
    ):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # how a terminal ends on Linux
            while piece := terminal.read(4096):
                shown += piece
    assert all(part in shown for part in (b"Compressing", b"8/8", b"B/s", b"left"))
    assert rb"failed: [bold]:smile:\x1b]0;owned\x07\xff.png: the file is empty" in shown
    assert b"\x1b]0" not in shown


def test_names_in_other_scripts_print_as_they_are_and_direction_marks_do_not():
    assert text.printable("猫 é\u3000\u202egnp.exe\n") == "猫 é\u3000\\u202egnp.exe\\n"


def test_the_demo_checks_real_photographs_and_draws_them_getting_better():
    result = run("demo")
    rows = {line.split()[0]: line.split() for line in result.stdout.splitlines() if line.endswith("exact")}
    assert len(rows) == 5
    assert [rows[name][2] for name in ("astronaut.png", "retina.jpg", "horse.png")] == [
        "wavelet",
        "JPEG",
        "palette",
    ]
    sheet = pixels("gpucodec-demo.png").astype(float)
    panels = [sheet[12 + n // 3 * 558 :, 12 + n % 3 * 524 :][:512, :512] for n in range(6)]
    errors = [np.abs(panel - panels[-1]).mean() for panel in panels]
    assert errors == sorted(set(errors), reverse=True)


@pytest.mark.parametrize(
    "data",
    [
        png(),
        saved(samples(shape=(9, 7), dtype=np.uint16)),
        saved(Image.new("CMYK", (5, 1)), "TIFF"),
        saved(Image.new("1", (1, 1))),
    ],
    ids=["rgb", "16-bit", "cmyk", "one pixel"],
)
def test_the_demo_takes_the_users_own_images(here, data):
    make(here, {"own/image": data, "own/labels.txt": b""})
    for _ in range(2):
        assert run("demo own").stdout.count("exact") == 1
