import errno
import json
import os
import threading

import fsspec
import numpy as np
import pytest
import tifffile
from support import emulator
from support.image_files import contents, make, photos, pixels, png, samples, saved

import gpucodec
from gpucodec import compress_collection as compress
from gpucodec import decompress_collection as decompress
from gpucodec._collection.commands import compress as compress_module
from gpucodec._collection.running import batch, workers
from gpucodec._collection.storage import LocalPlace

pytestmark = pytest.mark.filterwarnings("ignore:.*(files failed|stopped early|--originals)")


@pytest.fixture
def src(tmp_path):
    return make(tmp_path / "src", {"a.png": png(0), "sub/b.png": png(1)})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_a_tree_comes_back_under_its_names_and_its_sources_are_untouched(src, out, tmp_path):
    before = contents(src)
    summary = compress(src, out)
    assert (summary.ok, summary.counts) == (True, {"written": 2})
    assert (summary.bytes_in, summary.bytes_out) == tuple(
        sum(map(len, contents(f).values())) for f in (src, out)
    )
    assert list(contents(out)) == ["a.png.gpc", "sub/b.png.gpc"]
    assert np.array_equal(gpucodec.decode((out / "a.png.gpc").read_bytes()), samples(0))
    decompress(out, tmp_path / "back")
    assert list(contents(tmp_path / "back")) == list(before)
    assert np.array_equal(pixels(tmp_path / "back/sub/b.png"), samples(1))
    assert contents(src) == before


def test_one_file_goes_to_a_name_or_into_a_folder(src, tmp_path):
    compress(src / "a.png", tmp_path / "x.gpc")
    compress(src / "a.png", tmp_path / "folder")
    assert (tmp_path / "x.gpc").read_bytes() == (tmp_path / "folder/a.png.gpc").read_bytes()
    for name, read in (("y.png", pixels), ("y.TIF", tifffile.imread), ("y.npy", np.load)):
        assert decompress(tmp_path / "x.gpc", tmp_path / name).ok
        assert np.array_equal(read(tmp_path / name), samples(0))


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_restored_files_never_take_one_anothers_names(tmp_path, out, shards):
    jpegs = {name: saved(samples(seed), "JPEG") for seed, name in enumerate(["b.jpg", "b.jpg.2", "c.png"])}
    src = make(tmp_path / "src", {**jpegs, "b.png": png(7), "b.jpg.png": png(8)})
    compress(src, out, shards=shards)
    assert decompress(out, tmp_path / "back", overwrite=True).counts == {"written": 5}
    names = {"b.jpg": "b.jpg.3.png", "b.jpg.2": "b.jpg.2.png", "c.png": "c.png", "b.jpg.png": "b.jpg.png"}
    for source, restored in names.items():
        assert np.array_equal(pixels(tmp_path / "back" / restored), pixels(src / source))


def test_files_from_the_library_are_restored_in_a_format_that_holds_them(tmp_path, out):
    stack, planes = samples(shape=(5, 6, 7), dtype=np.int16), samples(shape=(3, 6, 7))
    make(out, {"stack.gpc": gpucodec.encode(stack), "planes.GPC": gpucodec.encode(planes)})
    decompress(out, tmp_path / "back")
    assert np.array_equal(np.load(tmp_path / "back/stack.npy"), stack)
    assert np.array_equal(pixels(tmp_path / "back/planes.png"), planes.transpose(1, 2, 0))


def test_pages_of_any_size_and_dtype_come_back_whole_and_reduced(tmp_path, out):
    pages = [samples(n, (9 + n, 20), dtype) for n, dtype in enumerate([np.uint8, np.float32, np.int64] * 20)]
    pages[7][:] = 0
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for page in pages:
            writer.write(page, metadata=None)
    assert compress(tmp_path / "a.tif", out, verify=True).ok
    copy = (out / "a.tif.gpc").read_bytes()
    for reduce in (0, 1):
        decompress(out, tmp_path / str(reduce), reduce=reduce)
        expected = [gpucodec.decode(copy, index=n, reduce=1) for n in range(60)] if reduce else pages
        with tifffile.TiffFile(tmp_path / f"{reduce}/a.tif") as file:
            assert [page.asarray().tobytes() for page in file.pages] == [page.tobytes() for page in expected]


def test_a_second_run_redoes_just_what_changed(src, out):
    compress(src, out)
    assert compress(src, out).counts == {"unchanged": 2}
    times = (src / "a.png").stat()
    assert (src / "a.png").write_bytes(png(5)) == times.st_size
    os.utime(src / "a.png", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert compress(src, out).counts == {"unchanged": 1, "replaced": 1}
    assert np.array_equal(gpucodec.decode((out / "a.png.gpc").read_bytes()), samples(5))
    assert compress(src, out, bpp=4).counts == {"replaced": 2}
    assert compress(src, out, bpp=4.0, threads=1).counts == {"unchanged": 2}


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: data[:-1],
        lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:],
        lambda data: gpucodec.truncate(data, size=500),
    ],
)
def test_a_damaged_or_truncated_output_does_not_pass_for_finished(src, out, spoil):
    compress(src, out)
    whole = contents(out)
    (out / "a.png.gpc").write_bytes(spoil(whole["a.png.gpc"]))
    assert compress(src, out).counts == {"unchanged": 1, "replaced": 1}
    assert contents(out) == whole


@pytest.mark.parametrize("theirs", [b"my notes", gpucodec.encode(samples(9))], ids=["text", "copy"])
def test_a_file_that_we_did_not_write_needs_overwrite(src, out, theirs):
    make(out, {"a.png.gpc": theirs})
    assert "--overwrite" in compress(src, out).failures["a.png"]
    assert (out / "a.png.gpc").read_bytes() == theirs
    assert compress(src, out, overwrite=True).counts == {"replaced": 1, "unchanged": 1}


def test_the_copy_of_another_file_is_not_replaced(src, tmp_path):
    compress(src / "a.png", tmp_path / "x.gpc")
    assert "another file" in compress(src / "sub/b.png", tmp_path / "x.gpc").failures["b.png"]


def test_decompressing_keeps_what_is_there(src, out, tmp_path):
    compress(src, out)
    before = contents(src)
    assert decompress(out, src).counts == {"failed": 2}
    assert contents(src) == before
    decompress(out, tmp_path / "back")
    assert decompress(out, tmp_path / "back").counts == {"unchanged": 2}


def test_a_source_is_never_written_to_even_with_overwrite(tmp_path):
    src = make(tmp_path / "src", {"a.txt": b"outer", "src/a.txt": b"inner", "x.gpc": png()})
    before = contents(src)
    assert (
        "among the sources" in compress(src, tmp_path, copy_others=True, overwrite=True).failures["src/a.txt"]
    )
    assert "source itself" in compress(src / "x.gpc", src / "x.gpc", overwrite=True).failures["x.gpc"]
    assert contents(src) == before


def test_bad_files_are_named_with_their_cause_while_the_rest_go_on(src, out, tmp_path):
    make(
        src,
        {
            "cut.png": png()[:900],
            "empty.jpg": b"",
            "phone.heic": b"....",
            "a.txt": b"1",
            "b.TXT": b"2",
            "c": b"",
        },
    )
    (src / "gone.png").symlink_to("nowhere")
    os.mkfifo(src / "pipe.png")
    with pytest.warns(RuntimeWarning, match="4 of the files failed"):
        summary = compress(src, out, report=tmp_path / "report.jsonl")
    causes = {"cut.png": "cut short", "empty.jpg": "empty", "phone.heic": "HEIC", "gone.png": "nowhere"}
    assert all(cause in summary.failures[name] for name, cause in causes.items())
    assert summary.skipped == {".txt": 2, "": 1}
    assert list(contents(out)) == ["a.png.gpc", "sub/b.png.gpc"]
    report = {
        line["name"]: line for line in map(json.loads, (tmp_path / "report.jsonl").read_text().splitlines())
    }
    assert len(report) == 9
    assert (report["a.png"]["output"], report["cut.png"]["status"]) == ("a.png.gpc", "failed")


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_other_files_are_carried_there_and_back(src, out, tmp_path, shards):
    others = {"sub/labels.csv": b"b,1", "big.bin": bytes(5 << 20), "data.tar": b"no tar"}
    make(src, {**others, "a.png.gpc": b"in the way"})
    assert list(compress(src, out, copy_others=True, shards=shards).failures) == ["a.png.gpc"]
    assert decompress(out, tmp_path / "back").ok
    assert contents(tmp_path / "back").items() >= others.items()
    assert np.array_equal(pixels(tmp_path / "back/a.png"), samples(0))


NAMES = [
    "-rf.png",
    "a b [1]*?.png",
    "new\nline.png",
    "\x1b[31m.png",
    "caf\udce9.png",
    "猫.PNG",
    ".png",
    "100%2E.png",
]
NAMES += [
    "back\\slash.png",
    "__x__/a.png",
    "dots.../...",
    "é" * 125 + "1.png",
    "é" * 125 + "2.png",
    "d" * 200 + "/e.png",
]


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_any_file_name_works(tmp_path, out, shards):
    src = make(tmp_path / "src", {name: png(seed) for seed, name in enumerate(NAMES)})
    assert compress(src, out, shards=shards).counts == {"written": len(NAMES)}
    assert compress(src, out, shards=shards).counts == {"unchanged": len(NAMES)}
    assert decompress(out, tmp_path / "back").ok
    for seed, name in enumerate(NAMES):
        assert np.array_equal(pixels(tmp_path / "back" / name), samples(seed))


def test_links_are_followed_but_loops_end(src, out, tmp_path):
    make(tmp_path / "elsewhere", {"c.png": png(2)})
    for name, target in {"sub/loop": "..", "up": "..", "linked": "../elsewhere", "result": "../out"}.items():
        (src / name).symlink_to(target)
    assert compress(src, out, copy_others=True).ok
    assert list(contents(out)) == ["a.png.gpc", "linked/c.png.gpc", "sub/b.png.gpc"]


def test_a_destination_and_a_report_inside_the_source_are_not_read_back(src):
    for _ in range(2):
        assert compress(src, src / "z/out", copy_others=True, report=src / "report").counts.total() == 2
    assert list(contents(src / "z/out")) == ["a.png.gpc", "sub/b.png.gpc"]


@pytest.mark.parametrize("shards", [None, "10kB"])
@pytest.mark.parametrize("writes", [0, 3, 9])
def test_a_full_disk_stops_the_run_and_leaves_nothing_half_written(
    tmp_path, out, monkeypatch, shards, writes
):
    src = photos(tmp_path / "src", 30)
    compress(src, tmp_path / "whole", shards=shards)
    write, calls = LocalPlace.write, iter(range(10_000))

    def fill(place, pieces, durable=True):
        if next(calls) < writes:
            return write(place, pieces, durable)
        write(place, [b"".join(pieces)[:50]])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(LocalPlace, "write", fill)
        summary = compress(src, out, shards=shards)
    assert (summary.ok, summary.stopped) == (False, "No space left on device")
    assert contents(out).items() <= contents(tmp_path / "whole").items()
    assert summary.counts["written"] <= len(contents(out)) * (3 if shards else 1)
    assert compress(src, out, shards=shards).ok
    assert contents(out) == contents(tmp_path / "whole")


def test_verify_keeps_a_wrong_stream_from_being_written_or_from_counting_as_done(src, out, monkeypatch):
    def wrong(pages, **options):
        return gpucodec.encode_batch([samples(9)] * len(pages), **options)

    with monkeypatch.context() as patch:
        patch.setattr(compress_module, "encode_batch", wrong)
        assert "failed verification" in compress(src, out, verify=True).failures["a.png"]
        assert contents(out) == {}
        compress(src, out)
    assert compress(src, out, verify=True).counts == {"replaced": 2}


def test_an_oversized_image_is_refused_from_its_header(tmp_path, out, monkeypatch):
    src = make(tmp_path / "src", {"bomb.pgm": b"P5 60000 60000 255\n", "a.png": png()})
    np.lib.format.open_memmap(src / "sparse.npy", "w+", np.uint8, (50_000, 50_000))
    read = LocalPlace.read

    def small_reads_only(place, offset=0, size=None):
        assert size or place.stat().size < 1 << 20
        return read(place, offset, size)

    monkeypatch.setattr(LocalPlace, "read", small_reads_only)
    failures = compress(src, out).failures
    assert "--max-samples 3600000000" in failures["bomb.pgm"]
    assert "--max-samples 2500000000" in failures["sparse.npy"]
    assert "--max-samples" in decompress(out, tmp_path / "back", max_samples=100).failures["a.png.gpc"]


def test_large_images_wait_for_one_anothers_memory(tmp_path, out, monkeypatch):
    src = photos(tmp_path / "src", 12, (200, 200, 3))
    monkeypatch.setattr(batch, "LARGE", 100_000)
    monkeypatch.setattr(workers, "_BUDGET", 250_000)
    held, most, lock = set(), [], threading.Lock()
    picture, write = batch.BatchContext.read_image, LocalPlace.write

    def load(self, *arguments):
        loaded = picture(self, *arguments)
        with lock:
            held.add(threading.get_ident())
            most.append(len(held))
        return loaded

    def store(place, *arguments):
        threading.Event().wait(0.01)
        held.discard(threading.get_ident())
        write(place, *arguments)

    monkeypatch.setattr(batch.BatchContext, "read_image", load)
    monkeypatch.setattr(LocalPlace, "write", store)
    assert compress(src, out, threads=4).counts == {"written": 12}
    assert max(most) <= 2


@pytest.mark.emulated
@pytest.mark.skipif(bool(emulator.missing()), reason=str(emulator.missing()))
def test_gpus_are_taken_get_batches_and_all_get_work(tmp_path, out, monkeypatch):
    src, batches = photos(tmp_path / "src", 60, (8, 8, 3)), []
    compress(src, tmp_path / "host")
    with emulator.emulated_gpu(devices=3) as gpu:

        def counted(pages, **options):
            batches.append((gpu.cupy.cuda.Device().id, len(pages)))
            return gpucodec.encode_batch(pages, **options)

        monkeypatch.setattr(compress_module, "encode_batch", counted)
        assert compress(src, out, threads=2).backends == {"cuda"}
        assert decompress(out, tmp_path / "back", threads=2).backends == {"cuda"}
    assert {device for device, _ in batches} == {0, 1, 2}
    assert max(size for _, size in batches) >= 4
    assert contents(out) == contents(tmp_path / "host")
    assert np.array_equal(pixels(tmp_path / "back/0/0000.png"), samples(0, (8, 8, 3)))


def test_targets_and_partial_reads_reach_the_codec(tmp_path, out):
    src = make(tmp_path / "src", {"a.png": png(0, (64, 64, 3))})
    compress(src, out, size="2kB", transform="dct8")
    copy = (out / "a.png.gpc").read_bytes()
    assert (1992 <= len(copy) <= 2000, gpucodec.info(copy).transform) == (True, "dct8")
    decompress(out, tmp_path / "back", bpp=2, reduce=1)
    assert np.array_equal(pixels(tmp_path / "back/a.png"), gpucodec.decode(copy, bpp=2, reduce=1))
    (out / "a.png.gpc").write_bytes(copy[:900])
    assert "--partial" in decompress(out, tmp_path / "cut").failures["a.png.gpc"]
    decompress(out, tmp_path / "cut", partial=True)
    assert np.array_equal(pixels(tmp_path / "cut/a.png"), gpucodec.decode(copy, max_bytes=900))


def test_quality_targets_reach_the_codec(tmp_path, out):
    field = samples(shape=(40, 40), dtype=np.float32)
    np.save(tmp_path / "a.npy", field)
    assert compress(tmp_path / "a.npy", out, max_error=0.01, verify=True).ok
    assert 0 < np.abs(gpucodec.decode((out / "a.npy.gpc").read_bytes()) - field).max() <= 0.01
    assert compress(tmp_path / "a.npy", out, psnr=30).counts == {"replaced": 1}
    error = gpucodec.decode((out / "a.npy.gpc").read_bytes()) - field
    assert 30 <= 10 * np.log10(np.ptp(field) ** 2 / np.mean(error**2)) < 31


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_urls_give_the_same_files_as_paths(src, out, tmp_path, shards):
    make(src, {"odd [1]*.png": png(3), "labels.txt": b"1"})
    memory, root = fsspec.filesystem("memory"), f"/{tmp_path.name}"
    memory.pipe({f"{root}/src/{name}": data for name, data in contents(src).items()})
    compress(src, out, shards=shards, copy_others=True)
    arguments = f"memory://{root}/src", f"memory://{root}/out"
    assert compress(*arguments, shards=shards, copy_others=True).ok
    assert compress(*arguments, shards=shards, copy_others=True).counts == {"unchanged": 4}
    found = {path.removeprefix(f"{root}/out/"): memory.cat_file(path) for path in memory.find(f"{root}/out")}
    assert found == contents(out)
    assert decompress(arguments[1], f"file://{tmp_path}/back").ok
    assert list(contents(tmp_path / "back")) == list(contents(src))
    memory.rm(root, recursive=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bpp": -1}, "bpp"),
        ({"bpp": 1, "size": 100}, "at most one"),
        ({"transform": "dct8"}, "needs a target"),
        ({"shards": "big"}, "1GB"),
        ({"shards": 8}, "size of each shard"),
        ({"threads": 0}, "threads"),
        ({"backend": "gpu"}, "backend"),
        ({"files": "a.png"}, "sequence"),
    ],
)
def test_a_wrong_option_raises_before_anything_is_made(src, out, options, cause):
    with pytest.raises(gpucodec.ArgumentError, match=cause):
        compress(src, out, **options)
    assert not out.exists()
