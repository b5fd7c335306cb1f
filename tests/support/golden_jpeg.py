"""The golden repacked JPEGs. `python -m support.golden_jpeg`, run in tests/, writes the missing ones.

A golden file that a release has shipped must never change: add new ones instead.
"""

import hashlib
from pathlib import Path

import numpy as np

import gpucodec

from .cases import photo
from .golden import write_missing
from .jpeg_files import by_pillow, kinds

FOLDER = Path(__file__).parents[1] / "golden" / "jpeg"
DIGESTS = FOLDER / "digests.json"


def files():
    """Each file's name and its bytes from today's encoder."""
    tiles = by_pillow(np.tile(photo(17, 140), (2, 16, 1)), quality=20)
    for name, jpeg in {**kinds(), "tiles": tiles}.items():
        yield name, gpucodec.from_jpeg(jpeg)
    for name in ("baseline", "gray", "ycck"):
        yield f"{name}-context", gpucodec.from_jpeg(kinds()[name], entropy="context")
    whole = gpucodec.from_jpeg(kinds()["progressive"])
    yield "cut", gpucodec.truncate(whole, size=len(whole) // 2)


def sha(data):
    return hashlib.sha256(data).hexdigest()[:32]


def digest_of_samples(data, backend="auto"):
    """Of what several kinds of read give."""
    info = gpucodec.info(data)
    parts, cut = [repr(sorted(info.metadata.items())).encode()], (info.header_size + len(data)) // 2
    for index, page in enumerate(info.pages):
        parts.append(repr((page.shape, page.colour, page.orientation, info.exact)).encode())
        for read in ({}, {"max_bytes": cut, "reduce": 1}, {"reduce": 2}, {"reduce": 4}):
            parts.append(gpucodec.decode(data, index=index or None, backend=backend, **read).tobytes())
    return sha(b"".join(parts))


def digests_of(data):
    jpeg = sha(gpucodec.to_jpeg(data)) if gpucodec.info(data).exact else None
    return {"samples": digest_of_samples(data), "jpeg": jpeg}


if __name__ == "__main__":
    write_missing(FOLDER, files(), digests_of)
