import io

import numpy as np
import pytest
from PIL import Image
from support.scenes import scene

import gpucodec
from bench import resize


def jpeg(height, width):
    Image.fromarray(scene(height, width)).save(file := io.BytesIO(), "JPEG", quality=90)
    return file.getvalue()


def test_every_kind_of_file_resizes_as_pillow_does():
    assert all(target.met for target in resize.targets(resize.measure([jpeg(200, 240)], (0.9, 3, 6))))


def test_a_shift_of_a_fifth_of_a_pixel_is_caught(monkeypatch):
    def shifted(data, *, region=None, resize=None, **options):
        full = decode(data)
        if region is None:
            return full
        box = region[1].start, region[0].start + 0.4, region[1].stop, region[0].stop + 0.4
        return np.asarray(Image.fromarray(np.vstack([full, full])).resize(resize[::-1], Image.BILINEAR, box))

    decode = gpucodec.decode
    monkeypatch.setattr(gpucodec, "decode", shifted)
    _, shift, nearest = resize.targets(resize.measure([jpeg(64, 80)], (2,)))
    assert 0.15 < shift.value < 0.3
    assert not nearest.met


@pytest.mark.slow
def test_photographs_meet_the_targets_at_every_scale(shared_images, capsys):
    assert resize.main(["--images", str(shared_images), "--count", "4"]) == 0
    output = capsys.readouterr().out
    assert output.count("| met |") == 3, output
