"""Small image files and folders of them."""

import io
from pathlib import Path

import numpy as np
from PIL import Image


def samples(seed=0, shape=(24, 32, 3), dtype=np.uint8):
    rng = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return rng.normal(size=shape).astype(dtype)
    if dtype is bool:
        return rng.random(shape) < 0.5
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def saved(image, kind="PNG", **options):
    file = io.BytesIO()
    (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(file, kind, **options)
    return file.getvalue()


def png(seed=0, shape=(24, 32, 3)):
    return saved(samples(seed, shape), compress_level=0)


def make(root, files):
    for name, data in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(data)
    return root


def photos(root, count, shape=(24, 32, 3)):
    return make(root, {f"{n % 3}/{n:04}.png": png(n, shape) for n in range(count)})


def contents(root):
    """Every file's bytes by name. An empty folder shows too, so that no leftover goes unseen."""
    paths = [path for path in sorted(Path(root).rglob("*")) if path.is_file() or not any(path.iterdir())]
    return {path.relative_to(root).as_posix(): path.is_file() and path.read_bytes() for path in paths}


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image)
