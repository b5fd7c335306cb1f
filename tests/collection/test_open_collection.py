import pickle
import subprocess
import sys

import pytest
from PIL import Image
from support.scenes import scene, write_streams

import gpucodec
from gpucodec._collection import reader
from gpucodec._collection.reader import CollectionReader

NAMES = ["a.png.gpc", "b/c.png.gpc", "b/notes.txt"]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = write_streams(tmp_path_factory.mktemp("open"), {"in/b/notes.txt": b"words"})
    for name in ("a.png", "b/c.png"):
        Image.fromarray(scene(40, 40, seed=len(name))).save(folder / "in" / name)
    for place, shards in ((folder / "loose", None), (folder / "shards", "1MB"), ("memory://opened", "1MB")):
        assert gpucodec.compress_collection(folder / "in", place, shards=shards, copy_others=True).ok
    write_streams(folder / "loose", {"b/._c.png.gpc": b"", ".cache/a.png.gpc": b""})
    return folder


@pytest.mark.parametrize("place", ["loose", "shards", "memory://opened"])
def test_folders_shards_and_urls_give_the_same_files(root, place):
    with gpucodec.open_collection(place if "://" in place else root / place) as files:
        assert (files.names, len(files)) == (NAMES, 3)
        for name in NAMES:
            assert (
                files.read(name)
                == files.read(name, max_bytes=1 << 70)
                == (root / "loose" / name).read_bytes()
            )
        assert pickle.loads(pickle.dumps(files)).read("a.png", max_bytes=300) == files.read("a.png.gpc")[:300]


def test_what_cannot_be_read_is_named(tmp_path):
    files = gpucodec.open_collection(write_streams(tmp_path, {"a.gpc": scene(8, 8)}))
    for name, options, message in (
        ("b", {}, "no file named 'b'"),
        (0, {}, "not 0"),
        ("a", {"max_bytes": 0}, "max_bytes"),
    ):
        with pytest.raises(gpucodec.ArgumentError, match=message):
            files.read(name, **options)
    (tmp_path / "a.gpc").write_bytes(b"less")
    with pytest.raises(gpucodec.TruncatedError, match=r"a\.gpc ends after 4 bytes"):
        files.read("a.gpc")
    with pytest.raises(gpucodec.ArgumentError, match="missing"):
        gpucodec.open_collection(tmp_path / "missing")


@pytest.mark.parametrize("native", [True, False])
def test_a_batch_of_reads_gives_each_file_s_range_or_its_error(tmp_path, monkeypatch, native):
    if not native:
        monkeypatch.setattr(reader, "extension", None)
    contents = {f"é{n:02}": bytes(range(n, n + 99)) for n in range(20)}
    files = CollectionReader(write_streams(tmp_path, contents))
    (tmp_path / "é00").unlink()
    (tmp_path / "é01").write_bytes(b"short")
    (tmp_path / "é02").unlink()
    (tmp_path / "é02").mkdir()
    gone, short, folder, *rest = files.read_many(range(20), range(20), [50] * 20, threads=3)
    assert (type(gone), short, isinstance(folder, OSError)) == (FileNotFoundError, b"hort", True)
    assert rest == [contents[f"é{n:02}"][n:50] for n in range(3, 20)]


@pytest.mark.slow
def test_it_needs_no_pytorch(root):
    script = "import sys, gpucodec; gpucodec.open_collection(sys.argv[1]); sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-P", "-c", script, root / "shards"], check=True)
