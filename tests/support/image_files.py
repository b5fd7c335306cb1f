"""Small image files and folders of them."""

import io
import struct
from pathlib import Path

import numpy as np
from PIL import Image

from gpucodec import _files
from gpucodec._files import kinds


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


def read(data, name="nameless", admit=lambda *_: None):
    return _files.read(io.BytesIO(data), kinds.identify(data[: kinds.HEAD_SIZE], name), admit)


def rewritten(data, kind=None):
    """The file that `decompress` writes for an exact copy of the source `data`."""
    source = read(data)
    return _files.write(source, kind or _files.format_for(source))


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def gradient(rows=40, columns=56):
    """Smooth colours, which survive JPEG and tell any two colour spaces apart."""
    down, across = np.mgrid[:rows, :columns]
    return np.dstack([across * 255 // columns, down * 255 // rows, 255 - across * 200 // columns]).astype(
        "u1"
    )


def handmade_tiff(segments, tags, gap=b""):
    """One page, with its directory before its strips. `tags` has bytes, or 16- or 32-bit numbers, by tag.

    A tag whose value is a function gets the strips' offsets. `gap` lies between the header and the directory.
    """
    tags = {273: lambda offsets: offsets, 279: [len(segment) for segment in segments], **tags}
    tags = {tag: value for tag, value in tags.items() if value is not None}
    first = 8 + len(gap) + 6 + 12 * len(tags)

    def head(offsets):
        entries, values = [], b""
        for tag, given in sorted(tags.items()):
            value = given(offsets) if callable(given) else given
            if isinstance(value, bytes):
                kind, count = 7 if tag == 347 else 2, len(value)
            else:
                numbers = np.atleast_1d(value).astype("<u4" if tag in (273, 279, 513, 514) else "<u2")
                kind, count, value = 4 if numbers.itemsize == 4 else 3, len(numbers), numbers.tobytes()
            if len(value) > 4:
                value, values = struct.pack("<I", first + len(values)), values + value + bytes(len(value) % 2)
            entries.append(struct.pack("<HHI4s", tag, kind, count, value))
        directory = struct.pack("<H", len(tags)) + b"".join(entries) + bytes(4)
        return b"II*\0" + struct.pack("<I", 8 + len(gap)) + gap + directory + values

    offsets = np.cumsum([len(head([0] * len(segments))), *map(len, segments[:-1])])
    return head(offsets.tolist()) + b"".join(segments)
