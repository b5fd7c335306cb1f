import hashlib
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from PIL import Image
from support.scenes import scene

from bench import gil, loader

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc"
)
SMALL = ["--repeats", "1", "--sizes", "2", "--passes", "1", "--gil-seconds", "0", "--cpu-time"]


@pytest.fixture
def photos(tmp_path):
    (tmp_path / "jpegs").mkdir()
    Image.fromarray(scene(240, 256)).save(tmp_path / "jpegs" / "a.jpg")
    return ["--images", str(tmp_path)]


@pytest.mark.slow
def test_the_benchmark_prints_every_loader_and_its_targets(photos, tmp_path, capsys):
    assert loader.main(["--images", str(tmp_path / "jpegs")]) == 1
    assert loader.main(photos + SMALL[:-1]) == 0
    output = capsys.readouterr().out
    assert all(f"| {name} |" in output for name in (loader.PILLOW, loader.OPENCV, loader.EXACT, loader.CUT))
    assert all(words in output for words in ("### Targets: loader", "GIL an image", "many sizes", "mask"))


def test_a_wrong_crop_is_caught(photos, monkeypatch, capsys):
    right = loader.choose_frames
    monkeypatch.setattr(loader, "choose_frames", lambda *a: right(*a)._replace(flipped=~right(*a).flipped))
    assert loader.main(photos + SMALL) == 1
    assert "the Loader's crops are not Pillow's" in capsys.readouterr().out


@pytest.mark.slow
def test_the_sampler_tells_work_under_the_gil_from_work_without_it_on_any_thread():
    data = bytes(1 << 24)
    with ThreadPoolExecutor(1) as pool:
        holding = gil.measure(lambda: pool.submit(sum, range(1 << 20)).result(), 0.3)
        released = gil.measure(lambda: pool.submit(hashlib.sha256, data).result(), 0.3)
    assert holding.held / holding.total > 0.8
    assert released.held / released.total < 0.2
