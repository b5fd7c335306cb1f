"""Against a real S3 server, through s3fs."""

import threading
import time

import pytest
from support.commands import stored, truncate, verify
from support.image_files import contents, make, photos, png
from support.servers import s3_server

import gpucodec
from gpucodec import compress_collection as compress
from gpucodec import decompress_collection as decompress
from gpucodec._collection.storage import UnreachableError, connections, place_of, s3
from gpucodec._collection.storage.s3 import S3Place

pytestmark = pytest.mark.filterwarnings("ignore:.*(files failed|stopped early)")
slow = pytest.mark.slow


@pytest.fixture
def server():
    with s3_server() as server:
        yield server


def upload(server, prefix, files):
    for name, data in files.items():
        server.put(prefix + name, data)


@pytest.mark.parametrize("shards", [None, pytest.param("10kB", marks=slow)])
def test_credentials_for_one_prefix_write_to_a_new_one_what_a_disk_would_hold(server, tmp_path, shards):
    files = {"a.png": png(0), "sub/b [1]*+ é.png": png(1), "sub.png": png(2), "sub/empty.txt": b""}
    compress(make(tmp_path / "src", files), tmp_path / "out", shards=shards, copy_others=True)
    upload(server, "team/raw/", files)
    server.allowed_prefix = "team/"
    raw, packed = server.url("team/raw"), server.url("team/packed")
    assert compress(raw, packed, shards=shards, copy_others=True).counts == {"written": 3, "copied": 1}
    assert server.contents("team/packed/") == contents(tmp_path / "out")
    assert verify(packed, raw).counts == {"exact": 4}


@slow
@pytest.mark.parametrize("shards", [None, "10kB"])
def test_every_command_works_from_bucket_to_bucket_and_a_second_run_redoes_what_changed(
    server, tmp_path, shards
):
    upload(server, "raw/", contents(photos(tmp_path, 7)))
    raw, packed = server.url("raw/"), server.url("packed/")
    compress(raw, packed, shards=shards)
    server.put("raw/0/0003.png", png(50))
    assert compress(raw, packed, shards=shards).counts == {"unchanged": 6, "replaced": 1}
    assert truncate(packed, server.url("small"), 4).counts == {"written": 7}
    assert verify(server.url("small"), raw).counts == {"lossy": 7}
    assert decompress(packed, server.url("back")).counts == {"written": 7}
    assert decompress(packed, server.url("back")).counts == {"unchanged": 7}
    assert server.contents("back/").keys() == server.contents("raw/").keys()
    assert "--overwrite" in decompress(server.url("small"), server.url("back")).failures["0/0000.png.gpc"]


@slow
@pytest.mark.parametrize("shards", [None, "1MB"])
def test_a_fresh_run_takes_at_most_three_requests_a_file(server, tmp_path, shards):
    upload(server, "raw/", contents(photos(tmp_path, 39)) | {"large.png": png(0, (700, 700, 3))})
    server.put("packed/README", b"not empty")
    server.requests.clear()
    assert compress(server.url("raw"), server.url("packed"), shards=shards, threads=8).counts == {
        "written": 40
    }
    assert len(server.requests) <= 3 * 40
    assert shards or not any("partial" in path for _, path in server.requests)


@slow
def test_a_read_is_one_request(server):
    upload(server, "", {"a": b"0123456789", "empty": b""})
    root = place_of(server.url())
    server.requests.clear()
    assert [(root / "a").read(), (root / "a").read(8, 99), (root / "empty").read()] == [
        b"0123456789",
        b"89",
        b"",
    ]
    assert len(server.requests) == 3


@slow
def test_a_mistyped_bucket_is_an_error_and_is_not_made(server, tmp_path):
    src = photos(tmp_path, 1)
    for arguments in (
        (src, "s3://mistyped/packed"),
        (src, "s3://mistyped"),
        ("s3://mistyped/raw", src / "out"),
    ):
        with pytest.raises(gpucodec.ArgumentError, match="the bucket mistyped does not exist"):
            compress(*arguments)
    assert "mistyped" not in [bucket["Name"] for bucket in server.client.list_buckets()["Buckets"]]


@slow
def test_no_key_is_passed_over(server, tmp_path):
    markers = {"raw": b"", "raw/": b"", "raw/cats": b"", "raw/dogs/": b"", "raw/void//": b""}
    good = {"cats/a.png": png(0), "dogs/b.png": png(1), "c.png": png(2), "c.png/d.png": png(3)}
    odd = {"/e.png": png(4), "dogs//f.png": png(5), "dogs///g/h.png": png(6), "full/": png(7)}
    upload(server, "", markers)
    upload(server, "raw/", good | odd)
    summary = compress(server.url("raw"), tmp_path, copy_others=True)
    assert list(contents(tmp_path)) == sorted((f"{name}.gpc" for name in good), key=lambda n: n.split("/"))
    assert summary.failures.keys() == odd.keys()
    checked = verify(tmp_path, server.url("raw"))
    assert (checked.counts["exact"], checked.failures.keys()) == (4, odd.keys())


@slow
def test_a_source_that_is_an_object_and_a_prefix_must_be_told_apart(server, tmp_path):
    upload(server, "", {"c.png": png(0), "c.png/d.png": png(1)})
    with pytest.raises(gpucodec.ArgumentError, match="both an object and a prefix"):
        compress(server.url("c.png"), tmp_path)
    assert compress(server.url("c.png/"), tmp_path).counts == {"written": 1}


@slow
def test_verify_fails_for_a_key_that_only_its_flat_listing_shows(server, tmp_path, monkeypatch):
    upload(server, "raw/", {"a.png": png(0), "sub/b.png": png(1)})
    entries = S3Place.entries
    monkeypatch.setattr(S3Place, "entries", lambda place: [e for e in entries(place) if e.name != "sub"])
    assert compress(server.url("raw"), tmp_path).counts == {"written": 1}
    assert "second listing" in verify(tmp_path, server.url("raw")).failures["sub/b.png"]


@slow
def test_listings_are_never_stale_and_go_on_past_one_page(server, tmp_path, monkeypatch):
    upload(server, "day/", {f"{n}.png": png(n) for n in range(5)})
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")
    assert compress(server.url("day"), tmp_path / "day").counts == {"written": 5}
    assert any("continuation-token" in path for _, path in server.requests)
    server.put("day/late/b.png", png(9))
    assert compress(server.url("day/late"), tmp_path / "late").counts == {"written": 1}
    assert list(verify(tmp_path / "day", server.url("day")).failures) == ["late/b.png"]


@slow
def test_a_long_file_is_uploaded_in_parts_and_appears_whole_or_not_at_all(server, monkeypatch):
    monkeypatch.setattr(s3, "_PART_BYTES", 5 << 20)
    pieces = [bytes([n]) * (3 << 20) for n in range(5)]

    def failing():
        yield from pieces
        raise OSError("the source is gone")

    place_of(server.url("long")).write(pieces)
    with pytest.raises(OSError, match="gone"):
        place_of(server.url("half")).write(failing())
    assert server.contents("") == {"long": b"".join(pieces)}
    assert not server.client.list_multipart_uploads(Bucket=server.bucket).get("Uploads")


@slow
@pytest.mark.parametrize(("outage", "shards"), [("busy", "20kB"), ("silent", None)])
def test_an_outage_stops_the_run_and_a_second_run_ends_it(server, tmp_path, monkeypatch, outage, shards):
    monkeypatch.setattr(connections, "_RETRY_SECONDS", 0.3)
    monkeypatch.setattr(connections, "SILENCE_SECONDS", 3)
    upload(server, "raw/", contents(photos(tmp_path / "src", 30)))
    compress(tmp_path / "src", tmp_path / "whole")
    server.requests.clear()
    back = threading.Event()

    def away():
        if len(server.requests) > 25 and not back.is_set():
            back.wait(30 if outage == "silent" else 0)
            return "503 Service Unavailable"
        return None

    server.before = away
    summary = compress(server.url("raw"), server.url("packed"), shards=shards, threads=2)
    assert "does not answer" in summary.stopped
    assert len(summary.failures) <= 1
    back.set()
    time.sleep(0.1)
    assert compress(server.url("raw"), server.url("packed"), shards=shards).ok
    assert stored(server.url("packed")) == contents(tmp_path / "whole")


def test_once_a_store_is_given_up_no_request_to_it_is_repeated(monkeypatch):
    monkeypatch.setattr(connections, "_given_up", {})
    monkeypatch.setattr(connections, "_GIVEN_UP_SECONDS", 0)
    tries = []

    def refused():
        raise ConnectionRefusedError

    def waiting_while_another_gives_up():
        tries.append(None)
        with monkeypatch.context() as hasty:
            hasty.setattr(connections, "_RETRY_SECONDS", 0)
            with pytest.raises(UnreachableError):
                connections.request("s3://bucket/packed", refused)
        raise TimeoutError

    with pytest.raises(UnreachableError, match="bucket/raw does not answer"):
        connections.request("s3://bucket/raw", waiting_while_another_gives_up)
    assert len(tries) == 1


@slow
def test_a_passing_fault_is_waited_out(server, tmp_path):
    upload(server, "raw/", contents(photos(tmp_path, 4)))
    server.before = lambda: "503 Slow Down" if len(server.requests) % 4 == 0 else None
    assert compress(server.url("raw"), server.url("packed"), threads=1).counts == {"written": 4}


@slow
def test_a_store_that_refuses_connections_is_named(server, tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "_RETRY_SECONDS", 0.1)
    server.stop()
    with pytest.raises(gpucodec.ArgumentError, match="does not answer"):
        compress(server.url("raw"), tmp_path)
