import io
import tarfile
import zlib
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support.commands import stored, verify
from support.image_files import contents, make, photos, pixels, png, samples

import gpucodec
from gpucodec import compress_collection as compress
from gpucodec import decompress_collection as decompress
from gpucodec._collection.shards import format as shards
from gpucodec._collection.storage import LocalPlace

pytestmark = pytest.mark.filterwarnings("ignore:.*(files failed|are redone)")

GOLDEN = Path(__file__).parents[1] / "golden" / "shards"


@pytest.fixture
def src(tmp_path):
    return photos(tmp_path / "src", 10)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def index_of(lines, shard_size, version=1):
    return shards.index_head(version, shard_size, zlib.crc32(lines)) + lines


def members(folder):
    found = []
    for path in sorted(folder.glob("*.tar")):
        with tarfile.open(path) as tar:
            found += [(member.name, tar.extractfile(member).read()) for member in tar]
    return found


def test_shards_hold_what_a_folder_would_and_keep_to_their_size(src, out, tmp_path):
    compress(src, tmp_path / "loose")
    compress(src, out, shards="12kB")
    assert stored(out) == stored(tmp_path / "loose") == contents(tmp_path / "loose")
    sizes = [path.stat().st_size for path in sorted(out.glob("*.tar"))]
    assert len(sizes) > 2
    assert all(8000 < size <= 12_000 for size in sizes[:-1])
    assert list(contents(out)) == [f"shard-{n:06}.{end}" for n in range(len(sizes)) for end in ("idx", "tar")]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.slow
def test_webdataset_reads_each_file_as_one_sample(tmp_path, out):
    import webdataset

    sources = sorted(
        ["a.1.png", "a.2.png", "a.png", "a.PNG", ".b.png", "__x__/c.png", "v1.0/猫.png", "e" * 150]
    )
    compress(make(tmp_path / "src", {name: png(n) for n, name in enumerate(sources)}), out, shards="1MB")
    found = list(webdataset.WebDataset(str(out / "shard-000000.tar"), shardshuffle=False))
    assert len(found) == len(sources)
    for seed, sample in enumerate(found):
        assert np.array_equal(gpucodec.decode(sample["gpc"]), samples(seed))


def test_an_update_keeps_files_whose_sources_are_gone_and_no_stale_copy(src, out):
    compress(src, out, shards="12kB")
    before = stored(out)
    (src / "0/0000.png").unlink()
    make(src, {"0/0003.png": png(50), "0/00.png": png(51)})
    assert compress(src, out, shards="12kB").counts == {"unchanged": 8, "replaced": 1, "written": 1}
    after = stored(out)
    assert len(members(out)) == len(after) == 11
    assert after["0/0000.png.gpc"] == before["0/0000.png.gpc"]
    assert np.array_equal(gpucodec.decode(after["0/0003.png.gpc"]), samples(50))
    assert verify(out, src).counts == {"exact": 10, "intact": 1}


@pytest.mark.parametrize("options", [{"bpp": 8, "shards": "1MB"}, {"shards": "12kB"}])
def test_other_options_end_as_a_fresh_run_does(src, out, tmp_path, options):
    compress(src, out, shards="1MB")
    compress(src, out, **options)
    compress(src, tmp_path / "fresh", **options)
    assert contents(out) == contents(tmp_path / "fresh")


@pytest.mark.slow
def test_an_update_that_dies_at_any_step_loses_nothing_and_ends_the_same(src, tmp_path, monkeypatch):
    compress(src, tmp_path / "first", shards="12kB")
    (src / "0/0000.png").unlink()
    make(
        src,
        {name: png(60) for name in ("0/0003.png", "1/0001.png", "1/0004.png", "1/0007.png", "2/0002.png")},
    )
    first = contents(tmp_path / "first")
    compress(src, make(tmp_path / "whole", first), shards="12kB")

    class Died(BaseException):
        pass

    def dying(method):
        def step(place, *arguments, **options):
            if next(steps) == fatal:
                raise Died
            return method(place, *arguments, **options)

        return step

    for fatal in range(100):
        out, steps = make(tmp_path / str(fatal), first), iter(range(1000))
        with monkeypatch.context() as patch:
            patch.setattr(LocalPlace, "move", dying(LocalPlace.move))
            patch.setattr(LocalPlace, "remove", dying(LocalPlace.remove))
            try:
                compress(src, out, shards="12kB")
                break
            except Died:
                pass
        assert len(stored(out)) == 10
        assert compress(src, out, shards="12kB").ok
        assert contents(out) == contents(tmp_path / "whole"), fatal
    assert 15 < fatal < 99


def flip(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "cut shard": lambda out: (out / "shard-000001.tar").write_bytes(
        (out / "shard-000001.tar").read_bytes()[:5000]
    ),
    "lost shard": lambda out: (out / "shard-000001.tar").unlink(),
    "lost pair": lambda out: [path.unlink() for path in out.glob("shard-000001.*")],
    "altered member": lambda out: flip(out / "shard-000001.tar", 900),
    "altered index": lambda out: flip(out / "shard-000001.idx", -8),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_fails_verification_and_a_second_run_repairs_it(src, out, damage):
    compress(src, out, shards="12kB")
    whole = stored(out)
    DAMAGE[damage](out)
    assert not verify(out).ok
    assert not verify(out, src).ok
    assert compress(src, out, shards="12kB").ok
    assert stored(out) == whole
    assert verify(out, src).counts == {"exact": 10}


def test_a_damaged_tar_header_fails_verification(src, out):
    compress(src, out, shards="1MB")
    flip(out / "shard-000000.tar", 3)
    assert "shard-000000.tar" in verify(out).failures


def test_a_shard_is_read_without_its_index_and_alone(src, out, tmp_path):
    compress(src, out, shards="1MB")
    (out / "shard-000000.idx").unlink()
    (out / "shard-000000.tar").rename(out / "train.tar")
    for number, path in enumerate((out, out / "train.tar")):
        assert decompress(path, tmp_path / str(number)).counts == {"written": 10}


def test_somebody_elses_tar_file_is_not_replaced(src, out):
    with tarfile.open(make(out, {"a": b"1"}) / "shard-000000.tar", "w") as tar:
        tar.add(out / "a", "a.jpg")
    before = contents(out)
    with pytest.raises(gpucodec.ArgumentError, match="--overwrite"):
        compress(src, out, shards="1MB")
    assert contents(out) == before
    assert compress(src, out, shards="1MB", overwrite=True).ok


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize(
    "name", ["../evil.gpc", "%2E%2E/evil.gpc", "a/../../evil.gpc", "ABSOLUTE/evil.gpc", "%2E%2E.gpc"]
)
def test_no_name_in_a_shard_or_index_leads_outside(src, tmp_path, name, indexed):
    compress(src / "0/0000.png", tmp_path / "in/x.gpc")
    data, name = (tmp_path / "in/x.gpc").read_bytes(), name.replace("ABSOLUTE", str(tmp_path / "in"))
    with tarfile.open(tmp_path / "in/shard-000000.tar", "w") as tar:
        header = tarfile.TarInfo(name)
        header.size = len(data)
        tar.addfile(header, io.BytesIO(data))
        offset = tar.offset - len(data) - -len(data) % 512
    (tmp_path / "in/x.gpc").unlink()
    if indexed:
        size = (tmp_path / "in/shard-000000.tar").stat().st_size
        make(
            tmp_path,
            {"in/shard-000000.idx": index_of(f"{offset} {len(data)} {name}\n".encode(), size)},
        )
    before = contents(tmp_path)
    summary = decompress(tmp_path / "in", tmp_path / "deep/back", overwrite=True)
    assert any("outside" in cause for cause in summary.failures.values())
    assert contents(tmp_path) == before | {"deep/back": False}


NAME_PARTS = ["a", "b/", "../", "/", ".", "%", "%2e", "%2F", "%00", "é"]
ENTRIES = st.tuples(
    st.sampled_from([0, 512, 512, -1, -600]),
    st.sampled_from([0, 100, 100, 9000]),
    st.lists(st.sampled_from(NAME_PARTS), max_size=3).map("".join),
    st.sampled_from(["x.gpc", "x.gpc", "x.webp", "x.txt"]),
)


@given(st.lists(ENTRIES, min_size=1, max_size=6), st.sampled_from([1, 2]))
@example(
    [(512, 100, "a", "x.gpc"), (-1, 100, "b/", "x.gpc"), (0, 3485, "", "x.gpc"), (0, 3484, "", "x.gpc")], 1
)
def test_an_index_parses_exactly_if_each_member_is_safe_and_in_its_own_place(entries, version):
    """Each line is tried after those that were accepted, so every one of them is judged."""
    lines, accepted, end = b"", [], 0
    for gap, size, start, last in entries:
        line, name = f"{end + gap} {size} {start}{last}\n".encode(), unquote(start + last)
        is_safe = "\0" not in name and not {"", ".", ".."} & set(name.split("/"))
        is_allowed = last == "x.gpc" or (last == "x.webp" and version == 2)
        if is_safe and is_allowed and gap >= 0 and end + gap + size <= 4096:
            lines, accepted, end = lines + line, [*accepted, (name, end + gap, size)], end + gap + size
            assert shards.parse_index(index_of(lines, 4096, version)) == (4096, accepted)
        else:
            with pytest.raises(gpucodec.FormatError):
                shards.parse_index(index_of(lines + line, 4096, version))


def test_an_index_of_a_later_version_is_refused_by_name():
    with pytest.raises(gpucodec.UnsupportedError, match="version 3"):
        shards.parse_index(b"gpucodec-index 3 0 %08x\n" % zlib.crc32(b""))


def test_the_golden_shard_still_opens(tmp_path):
    ramp = np.arange(48, dtype=np.uint8).reshape(4, 4, 3)
    assert verify(GOLDEN).counts == {"intact": 5}
    assert decompress(GOLDEN, tmp_path).ok
    assert np.array_equal(pixels(tmp_path / "a.1.png"), ramp)
    assert np.array_equal(pixels(tmp_path / "__é 100%/b.bmp.png"), ramp)
    assert np.array_equal(pixels(tmp_path / "labels.png"), ramp[..., 0] % 4)
    assert np.array_equal(pixels(tmp_path / "scan.tif"), ramp[..., 0])
    assert np.load(tmp_path / "volume.npy").tobytes() == ramp.astype(">i2").tobytes()


def test_the_golden_shard_is_still_laid_out_the_same():
    _, found = shards.parse_index((GOLDEN / "shard-000000.idx").read_bytes())
    tar = (GOLDEN / "shard-000000.tar").read_bytes()
    parts = [
        shards.member_header(name, size) + tar[at : at + size] + shards.padding(size)
        for name, at, size in found
    ]
    assert b"".join(parts) + shards.END == tar
    assert shards.pack_index(found, len(tar)) == (GOLDEN / "shard-000000.idx").read_bytes()
