"""The golden palette pages. `python -m support.golden_palette`, run in tests/, writes the missing ones.

A golden file that a release has shipped must never change: add new ones instead.
"""

from pathlib import Path

import numpy as np

import gpucodec
from gpucodec._api.pages import Page, Pages
from gpucodec._format.page import DTYPES

from .flat import depth, hashed, labels, painted, palette_image, screenshot, text
from .golden import write_missing
from .golden_jpeg import sha

FOLDER = Path(__file__).parents[1] / "golden" / "palette"
DIGESTS = FOLDER / "digests.json"
LARGE = ("patterns", "tiles", "thin", "slabs")
"""NumPy takes seconds for each of these."""


def _arrays():
    for dtype in DTYPES:
        yield dtype, painted(labels(9, 14), dtype, 2), -1
    yield "two-values", labels(30, 41) > 2, None
    yield "mask", labels(45, 37), None
    yield "depth", depth(36, 50), None
    yield "many-values", (hashed((20, 24)) % 90 + 4 * np.arange(480).reshape(20, 24)).astype(np.int16), None
    yield "five-channels", painted(labels(11, 13), channels=5).transpose(2, 0, 1), 0
    for channels in (2, 3, 4):
        yield f"colours-{channels}", screenshot(32, 36, channels), -1
    yield "volume", np.stack([labels(24, 30, shift=z // 2) for z in range(5)]), None
    yield "signal", labels(1, 70)[0], None
    yield "one-value", np.full((5, 6), 7, np.uint8), None
    yield "empty", np.zeros((0, 4), np.uint8), None
    yield "patterns", text(300, 300).astype(np.uint8), None
    tiles = labels(1030, 1100, 2)
    tiles[1024:, :1024], tiles[1024:, 1024:] = tiles[0, 0], 9
    yield "tiles", tiles, None
    yield "thin", (np.arange(3 * 300_000).reshape(3, -1) // 70_001).astype(np.uint8), None
    yield "slabs", np.stack([labels(64, 65, 2, shift=z) for z in range(18)]), None


def files():
    """Each file's name and its bytes from today's encoder."""
    for name, array, axis in _arrays():
        yield name, gpucodec.encode(array, transform="palette", channel_axis=axis)
    yield "cut", gpucodec.encode(depth(36, 50), transform="palette", size=110)
    ramp = np.arange(600, dtype=np.uint16).reshape(20, 30)
    pages = Pages(tuple(map(Page, (labels(30, 40), ramp, depth(40, 40)))))
    for entropy in ("raw", "context"):
        yield f"pages-{entropy}", gpucodec.encode(pages, transform="auto", entropy=entropy)
    for name, colours in (("indices", 7), ("ties", 4)):
        yield name, gpucodec.encode(palette_image(labels(30, 40), colours), transform="palette")


def digest_of_samples(data, backend="auto"):
    """Of what several kinds of read give."""
    info = gpucodec.info(data)
    parts, cut = [], (info.header_size + len(data)) // 2
    for index, page in enumerate(info.pages):
        parts.append(repr((page.shape, str(page.dtype), page.colour, page.transform, info.exact)).encode())
        for read in ({}, {"max_bytes": cut}, {"reduce": 2}):
            index_of_page = index if len(info.pages) > 1 else None
            parts.append(gpucodec.decode(data, index=index_of_page, backend=backend, **read).tobytes())
    if info.palette is not None:
        parts += [info.palette.tobytes(), gpucodec.decode(data, indices=True, backend=backend).tobytes()]
    return sha(b"".join(parts))


if __name__ == "__main__":
    write_missing(FOLDER, files(), digest_of_samples)
