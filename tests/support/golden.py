"""The recipes of the golden streams. `python -m support.golden`, run in tests/, writes the missing ones.

A golden file that a release has shipped must never change: add new ones instead.
"""

import hashlib
import json
from pathlib import Path

import numpy as np

import gpucodec
from gpucodec._api.pages import Page, Pages

from .cases import LOSSY, TRANSFORMS, photo

FOLDER = Path(__file__).parents[1] / "golden" / "streams"
DIGESTS = FOLDER / "digests.json"
INTEGERS = ("bool", "uint8", "int8", "uint16", "int16")
WIDE = ("uint32", "int32", "uint64", "int64", "float16", "float32", "float64")


def field(dtype):
    if dtype in INTEGERS:
        return photo(21, 26, 0, dtype)
    base = photo(21, 26, 0, "uint16").astype(np.int64)
    if "float" not in dtype:
        return (base**2 * (1 << 31 if "64" in dtype else 1) // 2 + base).astype(dtype)
    values = ((base - 20000) / 7).astype(dtype)
    values[3:6, 4:9], values[10, :3] = np.nan, (np.inf, -np.inf, -0.0)
    return values


def recipes():
    """Each file's name, array and options."""
    for entropy in ("raw", "context"):
        mode = {"entropy": entropy}
        for name in TRANSFORMS:
            yield (
                f"{name}-{entropy}",
                photo(35, 67),
                {**mode, "transform": name, "bpp": 4 if name in LOSSY else None},
            )
        for dtype in INTEGERS + WIDE:
            yield f"{dtype}-{entropy}", field(dtype), mode
        yield f"float32-bounded-{entropy}", field("float32"), {**mode, "max_error": 2.5}
        yield f"float64-lossy-{entropy}", field("float64"), {**mode, "bpp": 4}
        yield f"uint16-bounded-{entropy}", field("uint16"), {**mode, "max_error": 40}
        yield f"tiles-{entropy}", photo(530, 1050), {**mode, "transform": "cdf53", "bpp": 0.4}
        yield f"tiles-gray-{entropy}", photo(300, 2100, 0, "uint16"), {**mode, "bpp": 0.15}
        yield f"bands-{entropy}", photo(40, 2100, 13), {**mode, "bpp": 0.6}
        yield (
            f"stack-{entropy}",
            photo(800, 90, 0).reshape(4, 10, 20, 90),
            {**mode, "bpp": 0.5, "channel_axis": None},
        )
    pages = Page(photo(9, 14, 4), colour="cmyk", orientation=6), Page(photo(1, 70, 0, "int16")[0])
    yield "pages", Pages(pages), {"metadata": {"icc": b"profile", "note": b""}}
    yield "empty", np.zeros((0, 5), np.uint8), {}
    yield "psnr", photo(35, 67, 4), {"psnr": 38}


def streams():
    """Each file's name and its bytes from today's encoder."""
    for name, array, options in recipes():
        data = gpucodec.encode(array, **options)
        yield name, data
        if name.startswith("cdf97"):  # a cut stream in the other coder has stop marks
            other = "raw" if options["entropy"] == "context" else "context"
            yield f"{name}-to-{other}", gpucodec.transcode(data, entropy=other)


def digest(data, backend="auto"):
    """Of what several kinds of read give."""
    info, sha = gpucodec.info(data), hashlib.sha256()
    cut = (info.header_size + len(data)) // 2
    for index, page in enumerate(info.pages):
        sha.update(repr((page.colour, page.orientation, info.exact, dict(info.metadata))).encode())
        for read in ({}, {"max_bytes": cut, "reduce": 1}, {"reduce": 7}):
            array = gpucodec.decode(
                data, index=index if len(info.pages) > 1 else None, backend=backend, **read
            )
            sha.update(f"{array.shape} {array.dtype}".encode())
            sha.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return sha.hexdigest()[:32]


def write_missing(folder, files, digest_of):
    """Adds the files that the folder's digests lack, and leaves the others as they are."""
    folder.mkdir(exist_ok=True)
    path = folder / "digests.json"
    digests = json.loads(path.read_text()) if path.exists() else {}
    for name, data in files:
        if name not in digests:
            (folder / f"{name}.gpc").write_bytes(data)
            digests[name] = digest_of(data)
    path.write_text(json.dumps(digests, indent=1) + "\n")


if __name__ == "__main__":
    write_missing(FOLDER, streams(), digest)
