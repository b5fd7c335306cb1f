import pytest
import torch
from PIL import Image
from support.scenes import scene

from bench import loader
from bench.compare import VerificationError


def test_the_benchmark_prints_every_loader_and_its_targets(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(loader.report, "cores", lambda: 1)
    assert loader.main(["--images", str(tmp_path)]) == 1
    (tmp_path / "kodak").mkdir()
    Image.fromarray(scene(240, 256)).save(tmp_path / "kodak" / "a.png")
    assert loader.main(["--images", str(tmp_path), "--repeats", "1", "--samples", "3"]) == 0
    output = capsys.readouterr().out
    assert all(f"| {name} |" in output for name in (loader.PNG, loader.JPEG, loader.WHOLE, loader.CUT))
    assert "### Targets: loader" in output


def test_a_wrong_crop_is_caught():
    picture = scene(240, 256)
    crop = torch.from_numpy(picture[5:229, 9:233].copy()).permute(2, 0, 1)
    loader._verify("right", (crop[None], torch.tensor([0])), [picture])
    crop[1, 100, 7] += 1
    with pytest.raises(VerificationError, match="no crop of picture 0"):
        loader._verify("wrong", (crop[None], torch.tensor([0])), [picture])
