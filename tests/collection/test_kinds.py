"""What `compress` makes of JPEGs, masks and files that would grow, and how the other commands take those."""

import json
import pickle
import tarfile

import numpy as np
import pytest
import tifffile
from PIL import Image
from support.commands import stored, transcode, truncate, verify
from support.image_files import contents, make, pixels, samples, saved
from support.scenes import scene

import gpucodec
from gpucodec import compress_collection as compress
from gpucodec import decompress_collection as decompress
from gpucodec._collection.commands import compress as compressing
from gpucodec._collection.commands.coding import Coding
from gpucodec._collection.running.batch import BatchContext
from gpucodec._collection.storage.selection import Patterns

pytestmark = pytest.mark.filterwarnings("ignore:.*(files failed|--originals)")

PHOTO = scene(96, 128)
JPEG = saved(PHOTO, "JPEG", quality=60, comment=b"a note")
WEBP = saved(PHOTO, "WEBP", quality=50)
CLASSES = np.kron(np.random.default_rng(0).integers(0, 4, (6, 8), np.uint8), np.ones((24, 24), np.uint8))


def voc_mask():
    image = Image.fromarray(CLASSES)
    image.putpalette([0, 0, 0, 128, 0, 0, 0, 128, 0, 128, 128, 0])
    return saved(image)


def lossless_jpeg():
    import imagecodecs

    return bytes(imagecodecs.jpeg8_encode(PHOTO[..., 0].copy(), lossless=True))


@pytest.fixture
def src(tmp_path):
    return make(tmp_path / "src", {"b.jpg": JPEG, "masks/m.png": voc_mask(), "p.png": saved(PHOTO)})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def transforms(folder):
    return {name: gpucodec.info(data).transform for name, data in stored(folder).items()}


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_each_source_gets_its_kind_of_copy_and_jpegs_come_back_byte_for_byte(src, out, tmp_path, shards):
    summary = compress(src, out, shards=shards, verify=True)
    assert transforms(out) == {"b.jpg.gpc": "jpeg", "masks/m.png.gpc": "palette", "p.png.gpc": "cdf53"}
    assert summary.fidelities == {"same bytes": 1, "exact": 2}
    assert (summary.formats["jpeg"]["bytes_in"], summary.formats["png"]["exact"]) == (len(JPEG), 2)
    assert verify(out, src).fidelities == {"same bytes": 1, "exact": 2}
    assert compress(src, out, shards=shards).counts == {"unchanged": 3}
    decompress(out, tmp_path / "back", originals=True)
    assert list(contents(tmp_path / "back")) == list(contents(src))
    assert (tmp_path / "back/b.jpg").read_bytes() == JPEG


def test_without_originals_a_jpeg_is_restored_as_pixels_and_the_flag_is_mentioned(src, out, tmp_path):
    compress(src, out)
    with pytest.warns(UserWarning, match="--originals"):
        decompress(out, tmp_path / "back")
    assert np.array_equal(pixels(tmp_path / "back/b.jpg.png"), pixels(src / "b.jpg"))
    assert decompress(out / "b.jpg.gpc", tmp_path / "one.jpeg", originals=True).ok
    assert (tmp_path / "one.jpeg").read_bytes() == JPEG
    assert "JPEG" in decompress(out / "p.png.gpc", tmp_path / "two.jpg", originals=True).failures["p.png.gpc"]
    with pytest.raises(gpucodec.ArgumentError, match="whole files"):
        decompress(out, tmp_path / "small", originals=True, reduce=1)


def test_a_jpeg_that_would_not_come_back_is_stored_as_pixels_and_counted(tmp_path, out):
    src = make(tmp_path / "src", {"a.jpg": lossless_jpeg()})
    summary = compress(src, out, report=tmp_path / "report")
    ((reason, count),) = summary.fallbacks.items()
    assert (count, json.loads((tmp_path / "report").read_text())["fallback"]) == (1, reason)
    assert np.array_equal(gpucodec.decode(stored(out)["a.jpg.gpc"]), PHOTO[..., 0])
    assert compress(src, out).counts == {"unchanged": 1}
    decompress(out, tmp_path / "back", originals=True)
    assert list(contents(tmp_path / "back")) == ["a.jpg.png"]


def test_a_named_transform_stores_a_jpegs_pixels_with_a_warning(src, out):
    with pytest.warns(UserWarning, match="several times larger"):
        compress(src, out, transform="cdf53")
    assert set(transforms(out).values()) == {"cdf53"}


def test_a_jpeg_whose_bytes_have_changed_fails_verification_though_its_pixels_have_not(src, out):
    compress(src, out)
    make(src, {"b.jpg": JPEG[:2] + b"\xff\xe3\0\4hi" + JPEG[2:]})
    assert "has changed" in verify(out, src).failures["b.jpg"]


@pytest.mark.parametrize("target", [{}, {"bpp": 3}])
def test_a_rerun_replaces_an_older_releases_large_copies_and_no_others(
    src, out, tmp_path, monkeypatch, target
):
    with monkeypatch.context() as older:  # it stamped its files alike, but knew only the wavelets
        stamp = Coding(**target).for_stamp
        older.setattr(Coding, "for_stamp", stamp)
        older.setattr(compressing, "_JPEG_AS_PIXELS", "")
        older.setattr(compressing, "_FLAT_BUT_LOSSY", "")
        compress(src, out, transform="cdf97" if target else "cdf53", **target)
    assert compress(src, out, **target).counts == {"replaced": 2, "unchanged": 1}
    compress(src, tmp_path / "fresh", **target)
    assert contents(out) == contents(tmp_path / "fresh")
    monkeypatch.setattr(compressing, "encode_batch", None)
    assert compress(src, out, **target).counts == {"unchanged": 3}


def test_a_rerun_reads_no_pixel_of_a_finished_photograph(tmp_path, out, monkeypatch):
    src = make(tmp_path / "src", {"a.png": saved(PHOTO), "b.tif": saved(PHOTO, "TIFF"), "c.jpg": JPEG})
    compress(src, out)
    monkeypatch.setattr(BatchContext, "read_image", None)
    monkeypatch.setattr(compressing, "repack", None)
    assert compress(src, out).counts == {"unchanged": 3}


def test_a_rerun_replaces_the_copy_of_a_tiff_that_an_older_release_misread(tmp_path, out, monkeypatch):
    tifffile.imwrite(tmp_path / "dem.tif", PHOTO[..., 0], extratags=[(42113, "s", 0, "255")])
    read = BatchContext.read_image

    def misread(*arguments):
        image = read(*arguments)
        image.pages[0].array[-1] = 0
        return image

    with monkeypatch.context() as older:
        older.setattr(BatchContext, "read_image", misread)
        compress(tmp_path / "dem.tif", out)
    assert compress(tmp_path / "dem.tif", out).counts == {"replaced": 1}
    assert verify(out, tmp_path / "dem.tif").counts == {"exact": 1}


def test_a_long_palette_with_equal_entries_is_kept_in_any_form(tmp_path, out):
    image = Image.fromarray(CLASSES)
    image.putpalette(np.repeat(np.arange(256) // 2, 3).tolist())
    src = make(tmp_path / "src", {"m.png": saved(image)})
    assert compress(src, out).fidelities == verify(out, src).fidelities == {"exact": 1}
    assert np.array_equal(gpucodec.decode(stored(out)["m.png.gpc"], indices=True), CLASSES)


def test_a_mask_that_loses_its_values_or_its_indices_to_a_target_is_named(tmp_path, out):
    image = Image.fromarray(CLASSES)
    image.putpalette(np.random.default_rng(0).bytes(768))
    src = make(tmp_path / "src", {"m.png": saved(image)})
    for size, loss in ((130, "changes its values"), (700, "indices are lost")):
        with pytest.warns(UserWarning, match="--exact"):
            compress(src / "m.png", out, size=size, report=tmp_path / "report")
        assert loss in json.loads((tmp_path / "report").read_text())["message"]


def test_the_stamp_covers_the_options_as_it_did_in_the_first_release():
    assert Coding().for_stamp == b'{"entropy": "raw"}'
    assert (
        Coding(size=5, transform="dct8").for_stamp == b'{"entropy": "raw", "size": 5.0, "transform": "dct8"}'
    )


@pytest.mark.parametrize("target", [{"bpp": 3}, {"size": len(JPEG) + 500}, {"psnr": 55}, {"max_error": 1}])
def test_a_target_never_costs_exactness_for_nothing(src, out, target):
    summary = compress(src, out, **target)
    assert summary.fidelities == {"same bytes": 1, "exact": 1, "lossy": 1}
    assert gpucodec.to_jpeg(stored(out)["b.jpg.gpc"]) == JPEG
    assert np.array_equal(gpucodec.decode(stored(out)["masks/m.png.gpc"], indices=True), CLASSES)
    assert verify(out, src).counts == {"exact": 2, "lossy": 1}


def test_a_tight_target_is_kept_and_exact_lifts_it_for_some(src, out):
    with pytest.warns(UserWarning, match="--exact"):
        assert compress(src, out, size=130, exclude="*.jpg").fidelities == {"lossy": 2}
    assert compress(src, out, size=500, transform="dct8", exact="masks").fidelities == {
        "exact": 1,
        "lossy": 2,
    }
    assert all(len(data) <= 500 for name, data in stored(out).items() if "masks" not in name)
    assert transforms(out)["masks/m.png.gpc"] == "palette"


def test_declared_nodata_survives_a_lossy_target(tmp_path, out):
    heights = (scene(64, 64, 0).astype(np.int16) - 50) * 9
    heights[10:30, 5:20] = -9999
    tifffile.imwrite(tmp_path / "dem.tif", heights, extratags=[(42113, "s", 0, "-9999")])
    assert compress(tmp_path / "dem.tif", out, bpp=3).fidelities == {"lossy": 1}
    assert np.array_equal(gpucodec.decode(stored(out)["dem.tif.gpc"]) == -9999, heights == -9999)


@pytest.mark.parametrize(
    ("pattern", "matches"),
    [
        ("*.png", "a.png masks/b.png x/masks/c.png x/masks.png"),
        ("masks", "masks/b.png x/masks/c.png"),
        ("masks/", "masks/b.png x/masks/c.png"),
        ("masks/*", "masks/b.png"),
        ("./a.png", "a.png"),
        ("**/masks/*.png", "masks/b.png x/masks/c.png"),
        ("[ab].*", "a.png masks/b.png"),
        ("*.PNG", ""),
    ],
)
def test_a_pattern_matches_names_and_folders(pattern, matches):
    patterns = pickle.loads(pickle.dumps(Patterns("include", pattern)))
    names = ["a.png", "masks/b.png", "x/masks/c.png", "x/masks.png", "x/d.jpg"]
    assert [name for name in names if patterns.matching(name)] == matches.split()


def test_include_and_exclude_choose_files_and_a_pattern_that_matches_none_gives_a_warning(src, out):
    with pytest.warns(UserWarning, match=r"'mask/\*' of --exact matches no file"):
        summary = compress(src, out, include=["*.png", "*.jpg"], exclude=["p.*"], exact="mask/*")
    assert (list(contents(out)), summary.excluded) == (["b.jpg.gpc", "masks/m.png.gpc"], 1)


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_no_grow_keeps_a_source_as_it_is_and_every_command_takes_it(tmp_path, out, shards):
    src = make(tmp_path / "src", {"v.1/a.b.webp": WEBP, "v.1/a.b.webp.png": saved(PHOTO), "nameless": WEBP})
    summary = compress(src, out, no_grow=True, shards=shards)
    assert list(stored(out)) == ["nameless.gpc", "v.1/a.b.webp", "v.1/a.b.webp.png.gpc"]
    assert (summary.formats["webp"]["files"], summary.formats["webp"]["grown"]) == (2, 1)
    assert compress(src, out, no_grow=True, shards=shards).counts == {"unchanged": 3}
    assert verify(out, src).counts == {"exact": 3}
    assert truncate(out, tmp_path / "small", 4).ok
    assert transcode(out, tmp_path / "archive", "context").ok
    assert decompress(out, tmp_path / "back", copy_others=False).ok
    for folder in ("out", "small", "archive", "back"):
        assert stored(tmp_path / folder)["v.1/a.b.webp"] == WEBP


@pytest.mark.parametrize("shards", [None, "1MB"])
def test_no_grow_takes_the_place_of_an_earlier_large_copy(tmp_path, out, shards):
    src = make(tmp_path / "src", {"a.webp": WEBP})
    compress(src, out, shards=shards)
    assert compress(src, out, no_grow=True, shards=shards).counts == {"copied": 1}
    assert stored(out) == {"a.webp": WEBP}
    assert compress(src, out, no_grow=True, size=300, shards=shards).fidelities == {"lossy": 1}
    assert list(stored(out)) == (["a.webp.gpc"] if shards else ["a.webp", "a.webp.gpc"])


def test_a_kept_source_is_a_member_that_the_first_releases_index_could_not_list(tmp_path, out):
    compress(make(tmp_path / "src", {"a.1.webp": WEBP}), out, no_grow=True, shards="1MB")
    assert (out / "shard-000000.idx").read_bytes().startswith(b"gpucodec-index 2 ")
    with tarfile.open(out / "shard-000000.tar") as tar:
        assert tar.extractfile("a%2E1.webp").read() == WEBP
    (out / "shard-000000.idx").unlink()
    assert verify(out).counts == {"intact": 1}


def test_verify_decodes_the_kept_sources_that_lie_among_loose_copies(tmp_path, out):
    compress(make(tmp_path / "src", {"a.webp": WEBP, "b.png": saved(PHOTO)}), out, no_grow=True)
    assert verify(out).counts == {"intact": 2}
    make(out, {"a.webp": WEBP[:-200]})
    assert list(verify(out).failures) == ["a.webp"]


def test_no_grow_loses_nothing_that_is_in_the_way(tmp_path, out):
    src = make(tmp_path / "src", {"a.webp": WEBP, "b.webp": WEBP})
    theirs = {"a.webp": b"mine", "b.webp.gpc": gpucodec.encode(samples())}
    failures = compress(src, make(out, theirs), no_grow=True).failures
    assert ["--overwrite" in cause for cause in failures.values()] == [True, True]
    assert contents(out) == theirs
    assert "give a folder" in compress(src / "a.webp", tmp_path / "x.gpc", no_grow=True).failures["a.webp"]


def test_the_new_kinds_are_cut_and_transcoded(src, out, tmp_path):
    compress(src, out)
    assert transcode(out, tmp_path / "archive", "context").fidelities == {"same bytes": 1, "exact": 2}
    assert verify(tmp_path / "archive", src).fidelities == {"same bytes": 1, "exact": 2}
    assert truncate(out, tmp_path / "small", 0.5).fidelities == {"exact": 1, "lossy": 2}
    assert verify(tmp_path / "small", src).counts == {"exact": 1, "lossy": 2}


def test_what_macos_leaves_beside_a_copy_is_no_copy(src, out, tmp_path):
    compress(src, out)
    make(out, dict.fromkeys(["._p.png.gpc", "__MACOSX/masks/._m.png.gpc"], b"\0\5\x16\7".ljust(99, b"\0")))
    assert verify(out).counts == {"intact": 3, "skipped": 2}
    assert decompress(out, tmp_path / "back").skipped == {"._*": 2}
    assert truncate(out, tmp_path / "small", 4).ok
