"""Fuzzes from_jpeg and to_jpeg with atheris: `python -m fuzz.jpeg_files TARGET [libFuzzer's arguments]`.

Any exception but a gpucodec.Error is a finding, and so is any warning.
"""

import contextlib
import sys
import warnings
import zlib

import atheris
import numpy as np
from support.image_files import read
from support.jpeg_files import scans_in_python, with_entries

import gpucodec
from gpucodec._jpeg import remainder

from .parsers import instrument
from .seeds_to_jpeg import FILES

MAX_SAMPLES = 1 << 14


def outcome(function, *arguments, **options):
    with contextlib.suppress(gpucodec.Error):
        return function(*arguments, **options)


def admit(samples, _):
    if samples > MAX_SAMPLES:
        raise gpucodec.LimitError("too many samples")


def is_for_python(data):
    """The scans take a hundred times as long in Python, so only some inputs go there too."""
    return zlib.crc32(data) % 32 == 0


def from_jpeg(jpeg):
    """What is repacked comes back, and has the samples that libjpeg-turbo finds in it."""
    data = outcome(gpucodec.from_jpeg, jpeg, max_samples=MAX_SAMPLES, threads=1)
    if is_for_python(jpeg):
        with scans_in_python():
            assert outcome(gpucodec.from_jpeg, jpeg, max_samples=MAX_SAMPLES, threads=1) == data
    contents = outcome(read, jpeg, admit=admit) if jpeg.startswith(b"\xff\xd8\xff") else None
    if data and contents:
        for index, page in enumerate(contents.pages):
            assert np.array_equal(gpucodec.decode(data, index=index or None, threads=1), page.array)


def to_jpeg(data):
    """The first byte chooses a golden file, and the rest is its remainder before deflating."""
    if not data:
        return
    file = FILES[data[0] % len(FILES)]
    crc = gpucodec.info(file).metadata[remainder.NAME][:4]
    forged = with_entries(file, {remainder.NAME: crc + zlib.compress(data[1:], 0, wbits=-15)})
    with scans_in_python() if is_for_python(data) else contextlib.nullcontext():
        jpeg = outcome(gpucodec.to_jpeg, forged, threads=1)
    assert jpeg is None or jpeg == gpucodec.to_jpeg(file, threads=1)


if __name__ == "__main__":
    instrument()
    warnings.simplefilter("error")
    atheris.Setup([sys.argv[0], *sys.argv[2:]], {"from_jpeg": from_jpeg, "to_jpeg": to_jpeg}[sys.argv[1]])
    atheris.Fuzz()
