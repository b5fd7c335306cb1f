import io
import multiprocessing
import pickle
import tarfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import webdataset
from hypothesis import given
from hypothesis import strategies as st
from support.image_files import contents, make, photos, pixels, png, samples

import gpucodec
from gpucodec import compress_collection as compress
from gpucodec import decompress_collection as decompress
from gpucodec._collection import commands, names
from gpucodec._collection.reader import CollectionReader
from gpucodec._collection.running.job import Settings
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


def members(folder):
    found = []
    for path in sorted(folder.glob("*.tar")):
        with tarfile.open(path) as tar:
            found += [(member.name, tar.extractfile(member).read()) for member in tar]
    return found


def stored(folder):
    store = CollectionReader(folder)
    return {name: store.read(item) for item, name in enumerate(store.names)}


def test_shards_hold_what_a_folder_would_and_keep_to_their_size(src, out, tmp_path):
    compress(src, tmp_path / "loose")
    compress(src, out, shards="12kB")
    assert stored(out) == stored(tmp_path / "loose") == contents(tmp_path / "loose")
    sizes = [path.stat().st_size for path in sorted(out.glob("*.tar"))]
    assert len(sizes) > 2
    assert all(8000 < size <= 12_000 for size in sizes[:-1])
    assert list(contents(out)) == [f"shard-{n:06}.{end}" for n in range(len(sizes)) for end in ("idx", "tar")]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_webdataset_reads_each_file_as_one_sample(tmp_path, out):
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
    assert commands.verify(out, src, Settings()).counts == {"exact": 10, "intact": 1}


@pytest.mark.parametrize("options", [{"bpp": 8, "shards": "1MB"}, {"shards": "12kB"}])
def test_other_options_end_as_a_fresh_run_does(src, out, tmp_path, options):
    compress(src, out, shards="1MB")
    compress(src, out, **options)
    compress(src, tmp_path / "fresh", **options)
    assert contents(out) == contents(tmp_path / "fresh")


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
        assert len(CollectionReader(out)) == 10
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
    assert not commands.verify(out, None, Settings()).ok
    assert not commands.verify(out, src, Settings()).ok
    assert compress(src, out, shards="12kB").ok
    assert stored(out) == whole
    assert commands.verify(out, src, Settings()).counts == {"exact": 10}


def test_a_damaged_tar_header_fails_verification(src, out):
    compress(src, out, shards="1MB")
    flip(out / "shard-000000.tar", 3)
    assert "shard-000000.tar" in commands.verify(out, None, Settings()).failures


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
            {"in/shard-000000.idx": shards.pack_index(f"{offset} {len(data)} {name}\n".encode(), size)},
        )
    before = contents(tmp_path)
    summary = decompress(tmp_path / "in", tmp_path / "deep/back", overwrite=True)
    assert any("outside" in cause for cause in summary.failures.values())
    assert contents(tmp_path) == before | {"deep/back": False}


@given(
    st.lists(
        st.sampled_from(
            [b"0", b"512", b"9" * 30, b" ", b"\n", b"a.gpc", b"../", b"%", b"%2e", b"%00", b"\xff", b"-1"]
        )
    )
)
def test_any_index_parses_to_safe_members_or_raises_a_format_error(pieces):
    lines = b"".join(pieces)
    for data in (
        lines,
        shards.INDEX_MAGIC + lines,
        shards.pack_index(lines, 4096),
        shards.pack_index(b"0 9 " + lines, 4096),
    ):
        try:
            size, found = shards.parse_index(data)
        except gpucodec.FormatError:
            continue
        assert all(names.is_safe(member.name) and member.offset + member.size <= size for member in found)


def test_an_index_of_a_later_version_is_refused_by_name():
    with pytest.raises(gpucodec.UnsupportedError, match="version 2"):
        shards.parse_index(b"gpucodec-index 2 0 %08x\n" % zlib.crc32(b""))


def test_the_store_reads_a_prefix_in_one_read(src, out, monkeypatch):
    compress(src, out, shards="12kB")
    store, whole, reads = CollectionReader(out), stored(out), []
    read = LocalPlace.read
    monkeypatch.setattr(LocalPlace, "read", lambda place, *span: reads.append(span[1]) or read(place, *span))
    assert store.read(4, 100) == whole[store.names[4]][:100]
    assert store.read(4, 1 << 30) == whole[store.names[4]]
    assert store.read(4, 100, start=30) == whole[store.names[4]][30:100]
    assert reads == [100, store.sizes[4], 70]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_store_is_shared_by_threads_and_forked_processes(src, out):
    compress(src, out, shards="12kB")
    store, expected = CollectionReader(out), list(stored(out).values())
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(pickle.loads(pickle.dumps(store)).read, range(10))) == expected
    with multiprocessing.get_context("fork").Pool(2) as processes:
        assert processes.map(store.read, range(10)) == expected


def test_the_golden_shard_still_opens(tmp_path):
    ramp = np.arange(48, dtype=np.uint8).reshape(4, 4, 3)
    assert commands.verify(GOLDEN, None, Settings()).counts == {"intact": 5}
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
    lines = b"".join(map(shards.index_line, found))
    assert shards.pack_index(lines, len(tar)) == (GOLDEN / "shard-000000.idx").read_bytes()
