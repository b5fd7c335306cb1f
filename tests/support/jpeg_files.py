"""Small JPEG files of every kind that can be repacked, made from synthetic pictures."""

import io
import struct
from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np
from PIL import Image

from gpucodec._container import metadata
from gpucodec._container.file import GpcFile
from gpucodec._container.writing import cut_file
from gpucodec._files import jpeg
from gpucodec._jpeg import scans

from .cases import photo
from .jpeg_writer import JFIF, ODDITIES, Recipe, adobe, random_script, segment, write_jpeg

FULL = (1, 1)
XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
PROFILE = bytes(range(256))
CLIP = b"\0\0\0\x18ftypmp42\xff\xd8\xff\xd9" + bytes(range(200))


def by_pillow(array=None, kind="JPEG", mode=None, **options):
    file, image = io.BytesIO(), Image.fromarray(photo(21, 35) if array is None else array)
    image.convert(mode or image.mode).save(file, kind, **options)
    return file.getvalue()


def by_recipe(**fields):
    return write_jpeg(Recipe(**fields))


def libjpeg_pages(data):
    """The samples that are stored for a JPEG that is not repacked."""
    return [page.array for page in jpeg.read(io.BytesIO(data), lambda *_: None).pages]


@contextmanager
def scans_in_python():
    with mock.patch.object(scans, "extension", None):
        yield


def exif_block(orientation):
    return b"II*\0" + struct.pack("<IHHHIII", 8, 1, 274, 3, 1, orientation, 0)


def with_segments(data, *segments):
    return data[:2] + b"".join(segments) + data[2:]


def without_segments(data, marker):
    while (start := data.find(bytes([0xFF, marker]))) >= 0:
        data = data[:start] + data[start + 2 + int.from_bytes(data[start + 2 : start + 4]) :]
    return data


def multi_picture(*roles):
    """An MPO file with a further, smaller picture for each role."""
    entries = b"".join(struct.pack("<IIIHH", role, 0, 0, 0, 0) for role in (0x030000, *roles))
    index = b"MPF\0II*\0" + struct.pack("<IHHHIII", 8, 1, 0xB002, 7, len(entries), 26, 0) + entries
    others = (b"\0\0" + by_recipe(height=9, width=10, seed=seed) for seed in range(len(roles)))
    return by_recipe(header=segment(0xE2, index)) + b"".join(others)


def with_metadata(data):
    segments = [
        segment(0xE1, b"Exif\0\0" + exif_block(6)),
        segment(0xE2, b"ICC_PROFILE\0\2\2" + PROFILE[100:]),
        segment(0xE2, b"ICC_PROFILE\0\1\2" + PROFILE[:100]),
        segment(0xE1, XMP_PREFIX + b"<x:xmpmeta/>"),
        *(segment(0xFE, comment) for comment in (b"the first comment", b"two", b"the third comment")),
        segment(0xE1, b"FLIR\0 thermal data"),
        segment(0xED, b"Photoshop 3.0\x008BIM a caption"),
    ]
    return with_segments(data, *segments) + CLIP


def progressive(seed=3, **fields):
    script = random_script(np.random.default_rng(seed), Recipe.factors, True)
    return by_recipe(progressive=True, script=script, **fields)


@cache
def kinds():
    """Each kind's name and file. Pillow's have the tables and the habits of libjpeg."""
    plain, odd = by_pillow(), {"oddities": frozenset(ODDITIES), "restart_interval": 2}
    one_by_one = tuple(((c,), 0, 63, 0, 0) for c in (2, 0, 1))
    return {
        "baseline": plain,
        "optimised": by_pillow(optimize=True, subsampling=0),
        "progressive": by_pillow(progressive=True, quality=95),
        "restarts": by_pillow(restart_marker_blocks=1, subsampling=1),
        "extended": by_recipe(wide_quantisers=True),
        "huge-steps": by_pillow(qtables=[[9] + [700] * 63]),
        "gray": by_pillow(mode="L"),
        "gray-sampled": by_recipe(factors=((2, 3),)),
        "rgb": by_recipe(factors=(FULL,) * 3, header=adobe(0)),
        "rgb-by-names": by_recipe(factors=(FULL,) * 3, header=b"", names=b"RGB"),
        "jfif-over-adobe": by_recipe(header=JFIF + adobe(0)),
        "cmyk": by_pillow(mode="CMYK"),
        "cmyk-bare": by_recipe(factors=(FULL,) * 4, header=b""),
        "ycck": by_recipe(factors=((2, 2), FULL, FULL, (2, 2)), header=adobe(2)),
        "several-scans": by_recipe(factors=((4, 1), (2, 3), FULL), script=one_by_one),
        "equal-names": by_recipe(names=b"\1\1\1"),
        "no-tables": without_segments(plain, 0xC4),
        "no-end": plain[:-2],
        "half-an-end": plain[:-1],
        "no-end-progressive": progressive(ending=b""),
        "padded": plain + bytes(99),
        "two-files": plain + by_recipe(),
        "odd-sequential": by_recipe(**odd),
        "odd-progressive": progressive(longest_run=3, **odd),
        "short-runs": progressive(longest_run=2),
        "metadata": with_metadata(plain),
        "views": multi_picture(0x020002, 0x020002),
        "gain-map": multi_picture(0),
        "cut-preview": multi_picture(0x010001)[: len(multi_picture()) + 40],
    }


def with_entries(data, entries):
    """A .gpc file with some of its metadata replaced, or removed by None, and with right CRCs."""
    file = GpcFile.in_memory(data)
    merged = {name: value for name, value in {**file.metadata(), **entries}.items() if value is not None}
    return cut_file(file.header, file.checked_payload(""), file.header.payload_length, metadata.pack(merged))
