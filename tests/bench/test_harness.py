import hashlib
import io
import math
import time

import imagecodecs
import numpy as np
import pytest

import gpucodec
from bench import images, memory, peers, refresh, release
from bench.__main__ import main
from bench.compare import VerificationError, compare
from bench.report import Target
from bench.timing import Timer

ONCE = Timer(repeats=1)


@pytest.fixture(scope="module")
def colour(grey):
    return np.dstack([grey, grey.T, grey // 2])


@pytest.fixture(scope="module")
def image_folder(tmp_path_factory, grey, colour):
    folder = tmp_path_factory.mktemp("data") / "images"
    pictures = {
        "kodak/a": colour,
        "photos/a": colour,
        "screens/a": colour,
        "classic/goldhill": np.tile(grey, (2, 2)),
    }
    for name, picture in (pictures | {"deep/a": grey * np.uint16(16)}).items():
        (folder / name).parent.mkdir(parents=True)
        imagecodecs.imwrite(folder / f"{name}.png", picture)
    np.save(folder / "deep" / "field.npy", np.sin(grey / np.float32(40)))
    (folder.parent / "papers").mkdir()
    rows = [f"goldhill,{method}-mspeck,1,1,1,1,1,99\n" for method in ("dct16", "cdf97")]
    (folder.parent / "papers" / "psnr.csv").write_text(
        "image,method,0.0625,0.125,0.25,0.5,1,2\n" + "".join(rows)
    )
    return folder


def test_jobs_take_turns_and_the_median_counts(monkeypatch):
    clock, calls = [0], []
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def job(name, durations):
        def run():
            calls.append(name)
            clock[0] += durations.pop(0)
            return len(calls)

        return run

    timed = Timer(repeats=3).race({"a": job("a", [9, 1, 2]), "b": job("b", [15, 25, 0])}, patience=30)
    assert calls == ["a", "b", "a", "b", "a"]
    assert timed == {"a": (2, 5), "b": (20, 4)}
    # A short job's second round begins with a call that does not count.
    assert Timer(repeats=2).race({"c": job("c", [0, 7, 0])}) == {"c": (0, 8)}


@pytest.mark.parametrize(
    ("relation", "verdicts"),
    [("at least", [False, True, True]), ("at most", [True, True, False]), ("under", [True, False, False])],
)
def test_a_verdict_follows_its_relation_and_nan_meets_nothing(relation, verdicts):
    assert [Target("", value, relation, 2).met for value in (1, 2, 3, math.nan)] == [*verdicts, False]


@pytest.mark.parametrize(
    ("spoil", "limits", "message"),
    [
        (lambda image: image ^ 1, {}, "exactly"),
        (lambda image: image[1:], {"max_error": math.inf}, r"returned uint8 \(127, 128\)"),
        (lambda image: image ^ 2, {"max_error": 1}, "off by 2"),
        (lambda image: image, {"max_bytes": 3}, "wrote 4 bytes"),
    ],
)
def test_a_codec_that_breaks_its_promise_gets_no_figure(grey, spoil, limits, message):
    with pytest.raises(VerificationError, match=message):
        compare(
            {"cheat": lambda image: peers.Trial(lambda: b"1234", lambda _: spoil(image), **limits)},
            [grey],
            ONCE,
        )


@pytest.mark.parametrize("peer", [peers.openjph_lossy, peers.openjpeg_lossy, peers.jpeg])
def test_a_lossy_peer_runs_near_the_rate_that_was_asked(peer, colour):
    assert compare({"peer": peer(1.5)}, [colour], ONCE)["peer"].bpp == pytest.approx(1.5, rel=0.03)


def test_lossy_openjph_is_not_charged_for_wrapped_samples(colour):
    harsh = np.where(colour > 128, 255, colour // 4).astype(np.uint8)
    psnrs = compare({"OpenJPH": peers.openjph_lossy(4), "OpenJPEG": peers.openjpeg_lossy(4)}, [harsh], ONCE)
    assert psnrs["OpenJPH"].psnr == pytest.approx(psnrs["OpenJPEG"].psnr, abs=3)


@pytest.mark.parametrize(("shape", "pixels"), [((5, 20, 30), 3000), ((20, 30, 13), 600)])
def test_the_peers_take_volumes_and_bands(shape, pixels):
    array = np.random.default_rng(0).integers(-99, 99, shape, np.int16)
    totals = compare({"OpenJPH": peers.openjph, "OpenJPEG": peers.openjpeg}, [array], ONCE)
    assert [total.pixels for total in totals.values()] == [pixels, pixels]


def test_psnr_is_over_all_channels():
    assert images.psnr(np.zeros((1, 1, 4), np.uint8), np.array([[[0, 0, 0, 51]]], np.uint8)) == pytest.approx(
        20
    )


@pytest.mark.skipif(not memory.MEASURABLE, reason="needs Linux's /proc")
def test_memory_is_that_of_the_call_and_not_of_this_process():
    image = np.random.default_rng(0).integers(0, 256, (2048, 2048), np.uint8)
    stream = peers.ours("native")(image).encode()
    ballast = np.ones(200 << 20, np.uint8)
    for held in memory.beside_the_array(image, stream, "native").values():
        assert len(stream) / 2 < held < ballast.nbytes / 2


def test_the_suites_print_verdicts_and_draw_the_plots(image_folder, tmp_path, capsys):
    suites = ["lossless", "lossy", "quality", "transforms", "archive", "arrays", "classic", "small"]
    status = main([*suites, "--images", str(image_folder), "--plots", str(tmp_path), "--repeats", "1"])
    output = capsys.readouterr().out
    assert status == 0, output
    verdicts = [line for line in output.splitlines() if line.startswith("| dct16: PSNR above the 2015 paper")]
    assert [line.split("|")[-2].strip() for line in verdicts[:2]] == ["met", "**missed**"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rate-distortion.png", "speed-size.png"]


def test_missing_images_fail_the_run_and_name_the_flag(tmp_path, capsys):
    assert main(["lossy", "--images", str(tmp_path)]) == 1
    assert "--images" in capsys.readouterr().out


def test_refresh_replaces_only_the_tables_whose_headings_match(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text("## Speed (ms)\n\n| 1 |\n| 2 |\n\nProse.\n\n## Size\n\n| 3 |\n")
    monkeypatch.setattr("sys.stdin", io.StringIO("### Other\n\n| 8 |\n\n### Speed (ms)\n\n| 9 |\n\n"))
    refresh.main([str(page)])
    assert page.read_text() == "## Speed (ms)\n\n| 9 |\n\nProse.\n\n## Size\n\n| 3 |\n"


def test_a_release_is_timed_in_a_process_of_its_own_and_its_results_are_compared(colour):
    data = gpucodec.encode(colour, bpp=1)
    with release.worker(None, [colour], cpu_time=True) as worker:
        assert worker.call("encode", bpp=1) == hashlib.sha1(data).hexdigest()
        assert worker.call("decode") == hashlib.sha1(gpucodec.decode(data)).hexdigest()
        assert worker.seconds > 0
