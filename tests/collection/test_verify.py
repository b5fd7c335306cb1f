"""`verify --against` answers whether the originals may be deleted."""

import json

import numpy as np
import pytest
from PIL import Image
from support.commands import stored, transcode, truncate, verify
from support.image_files import contents, handmade_tiff, make, png, samples, saved

import gpucodec
from gpucodec import compress_collection as compress
from gpucodec._collection.running.batch import BatchContext
from gpucodec._collection.storage import LocalPlace


@pytest.fixture
def src(tmp_path):
    return make(tmp_path / "src", {"a.png": png(0), "sub/b.png": png(1)})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_it_says_which_copies_are_exact(src, out, shards):
    compress(src, out, shards=shards)
    assert verify(out, src).counts == {"exact": 2}
    compress(src, out, shards=shards, bpp=4, files=["a.png"])
    assert verify(out, src).counts == {"exact": 1, "lossy": 1}
    assert verify(out).counts == {"intact": 2}


def test_one_file_is_verified_against_one_source(src, tmp_path):
    compress(src / "a.png", tmp_path / "x.gpc")
    assert verify(tmp_path / "x.gpc", src / "a.png").counts == {"exact": 1}
    assert not verify(tmp_path / "x.gpc", src / "sub/b.png").ok


def test_any_source_with_no_counterpart_fails(src, out):
    compress(src, out)
    new = {"new.png": png(2), "labels.txt": b"1", "phone.heic": b"....", "cut.png": png()[:99]}
    make(src, new)
    assert set(verify(out, src).failures) == set(new)
    make(out, new)
    assert verify(out, src).counts == {"exact": 6}
    make(out, {"labels.txt": b"2"})
    assert set(verify(out, src).failures) == {"labels.txt"}


@pytest.mark.parametrize("options", [{}, {"bpp": 4}])
def test_a_copy_of_what_the_source_once_was_fails(src, out, options):
    compress(src, out, **options)
    make(src, {"a.png": png(5)})
    assert "has changed" in verify(out, src).failures["a.png"]


def test_metadata_that_the_copy_lacks_fails(src, out):
    compress(src, out)
    exif = Image.Exif()
    exif[274] = 3
    make(src, {"a.png": saved(samples(0), exif=exif), "sub/b.png": saved(samples(1), compress_level=9)})
    summary = verify(out, src)
    assert summary.counts == {"failed": 1, "exact": 1}
    assert "exif" in summary.failures["a.png"]


def test_a_link_to_the_source_is_no_copy(src, out):
    compress(src, out)
    (out / "labels.txt").symlink_to(make(src, {"labels.txt": b"1"}) / "labels.txt")
    assert list(verify(out, src).failures) == ["labels.txt"]


def test_a_damaged_copy_fails_with_or_without_its_source(src, out):
    compress(src, out)
    make(out, {"a.png.gpc": (out / "a.png.gpc").read_bytes()[:-1]})
    assert "cut short" in verify(out, src).failures["a.png"]
    (src / "a.png").unlink()
    assert "cut short" in verify(out, src).failures["a.png.gpc"]


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_truncating_a_collection_cuts_each_copy(src, out, tmp_path, shards):
    compress(src, out, shards=shards)
    arguments = out, tmp_path / "small", 4
    assert truncate(*arguments).counts == {"written": 2}
    assert truncate(*arguments).counts == {"unchanged": 2}
    assert stored(tmp_path / "small")["sub/b.png.gpc"] == gpucodec.truncate(
        stored(out)["sub/b.png.gpc"], bpp=4
    )
    assert list(contents(tmp_path / "small")) == list(contents(out))
    assert verify(tmp_path / "small", src).counts == {"lossy": 2}
    backwards = truncate(tmp_path / "small", out, 2)
    assert "is exact" in backwards.failures["a.png.gpc"]
    assert verify(out, src).counts == {"exact": 2}


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_transcoding_there_and_back_gives_the_same_collection(src, out, tmp_path, shards):
    compress(src, out, shards=shards)
    assert transcode(out, tmp_path / "small", "context").ok
    assert gpucodec.info(stored(tmp_path / "small")["a.png.gpc"]).entropy == "context"
    assert verify(tmp_path / "small", src).counts == {"exact": 2}
    transcode(tmp_path / "small", tmp_path / "fast", "raw", shards)
    assert contents(tmp_path / "fast") == contents(out)


def test_a_name_is_never_both_loose_and_in_a_shard(src, out, tmp_path):
    compress(src, out)
    with pytest.warns(RuntimeWarning, match="outside the shards"):
        assert compress(src, out, shards="1MB").counts == {"failed": 2}
    sharded = tmp_path / "sharded"
    compress(src, sharded, shards="1MB")
    with pytest.raises(gpucodec.ArgumentError, match="holds shards"):
        compress(src, sharded)
    make(sharded, {"sub/b.png.gpc": (out / "a.png.gpc").read_bytes()})
    assert "name too" in verify(sharded, src).failures["sub/b.png.gpc"]


def test_a_lossy_copy_of_other_bytes_does_not_replace_an_exact_one(src, out, tmp_path):
    compress(src, out)
    before = contents(out)
    other = make(tmp_path / "other", {"a.png": png(5)})
    with pytest.warns(RuntimeWarning, match="--overwrite"):
        compress(other, out, bpp=4)
    compress(other, tmp_path / "packed")
    assert not truncate(tmp_path / "packed", out, 4).ok
    assert contents(out) == before
    assert compress(other, out, bpp=4, overwrite=True).counts == {"replaced": 1}


def test_a_shortened_name_is_counted_once(tmp_path, out):
    src = make(tmp_path / "src", {"n" * 250 + ".png": png(0)})
    compress(src, out)
    assert verify(out, src).counts == {"exact": 1}


def test_a_renamed_stream_is_restored_with_a_suffix(src, out, tmp_path):
    compress(src / "a.png", tmp_path / "one.gpc")
    gpucodec.decompress_collection(tmp_path / "one.gpc", out)
    assert list(contents(out)) == ["one.png"]


def test_arrays_in_a_lossy_collection_get_a_warning(tmp_path, out):
    src = make(tmp_path / "src", {"a.png": png(0)})
    np.save(src / "labels.npy", np.arange(1000) % 7)
    with pytest.warns(UserWarning, match="labels"):
        compress(src, out, bpp=4)
    with pytest.warns(UserWarning, match="labels"):
        gpucodec.decompress_collection(out, tmp_path / "back", reduce=1)


def test_what_a_copy_lacks_is_named_for_each_file_and_is_not_called_exact(tmp_path, out):
    gray = {256: 6, 257: 4, 258: 8, 262: 1}
    tiff = handmade_tiff([bytes(range(24))], gray, gap=b"a microscope's notes" * 20)
    src = make(tmp_path / "src", {"a.tif": tiff})
    make(src, {"b.png": png()[:-12], "c.npy": b""})
    np.save(src / "c.npy", samples(dtype=np.float32))
    with pytest.warns(UserWarning, match="in spite of faults, first b.png"):
        written = compress(src, out)
    checked = verify(out, src, report=tmp_path / "report")
    assert list(written.dropped) == ["a.tif"]
    assert (checked.dropped, checked.warnings) == (written.dropped, written.warnings)
    lines = [json.loads(line) for line in (tmp_path / "report").read_text().splitlines()]
    assert [(line["status"], line["fidelity"]) for line in lines] == [
        ("incomplete", "exact but for dropped"),
        ("exact", "exact"),
        ("exact", "same bytes"),
    ]
    assert lines[0]["dropped"] == list(written.dropped["a.tif"])


def test_a_lossy_copy_names_the_bytes_after_the_picture_as_dropped(tmp_path, out):
    src = make(tmp_path / "src", {"a.png": png() + b"a video clip"})
    assert (
        compress(src, out, bpp=4).dropped
        == verify(out, src).dropped
        == {"a.png": ("the bytes after the picture",)}
    )


def test_a_file_that_the_walk_misses_fails(src, out, monkeypatch):
    entries = LocalPlace.entries
    monkeypatch.setattr(LocalPlace, "entries", lambda place: [e for e in entries(place) if e.name != "b.png"])
    compress(src, out)
    assert "second listing" in verify(out, src).failures["sub/b.png"]


@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_a_source_that_our_reader_misreads_fails(tmp_path, out, monkeypatch, kind):
    src, read = make(tmp_path / "src", {"a": saved(samples(), kind)}), BatchContext.read_image

    def misread(*arguments):
        image = read(*arguments)
        image.pages[0].array[-1] = 0
        return image

    monkeypatch.setattr(BatchContext, "read_image", misread)
    compress(src, out)
    assert "Pillow" in verify(out, src).failures["a"]
