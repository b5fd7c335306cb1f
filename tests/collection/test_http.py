"""Against a real web server, with and without Range."""

import pytest
from support.commands import stored, verify
from support.image_files import contents, make, photos, png
from support.servers import web_server

import gpucodec
from gpucodec import compress_collection as compress
from gpucodec._collection.storage import http

pytestmark = pytest.mark.filterwarnings("ignore:.*files failed")


@pytest.mark.parametrize("ranges", [True, False])
def test_a_shard_is_read_and_verified_whether_or_not_the_server_knows_ranges(tmp_path, ranges):
    compress(photos(tmp_path / "src", 3), tmp_path / "www", shards="1MB")
    with web_server(tmp_path / "www", ranges) as url:
        assert stored(f"{url}/shard-000000.tar?token=1") == stored(tmp_path / "www")
        assert verify(f"{url}/shard-000000.tar", tmp_path / "src").counts == {"exact": 3}


def test_a_server_that_ignores_range_is_named_where_that_would_be_too_slow(tmp_path, monkeypatch):
    monkeypatch.setattr(http, "_MOST_SKIPPED_BYTES", 1000)
    compress(photos(tmp_path / "src", 2), tmp_path / "www", shards="1MB")
    with web_server(tmp_path / "www", ranges=False) as url:
        assert "ignores Range" in verify(f"{url}/shard-000000.tar").failures["1/0001.png.gpc"]


@pytest.mark.parametrize("folder", ["photos", "photos/"])
def test_a_folder_is_refused_by_name_and_its_page_is_no_source(tmp_path, folder):
    make(tmp_path, {"www/photos/a.png": png()})
    with web_server(tmp_path / "www") as url:
        summary = compress(f"{url}/{folder}", tmp_path / "out", copy_others=True)
        assert "HTTP cannot list" in summary.failures["."]
        assert contents(tmp_path / "out") == {}
        assert not verify(tmp_path / "out", f"{url}/{folder}").ok


def test_files_of_a_folder_are_read_from_a_list_and_nothing_is_written(tmp_path):
    files = {"a #1 é%.png": png(0), "sub/b.png": png(1)}
    compress(make(tmp_path / "www", files), tmp_path / "local")
    with web_server(tmp_path / "www") as url:
        summary = compress(f"{url}/", tmp_path / "out", files=[*files, "gone.png"])
        assert list(summary.failures) == ["gone.png"]
        with pytest.raises(gpucodec.ArgumentError, match="can only be read"):
            compress(tmp_path / "www", f"{url}/packed/")
    assert contents(tmp_path / "out") == contents(tmp_path / "local")
