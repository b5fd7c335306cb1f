"""Fuzzes the Python parsers with atheris: `python -m fuzz.parsers TARGET [libFuzzer's arguments]`.

Any exception but a gpucodec.Error is a finding, and so is any warning.
"""

import contextlib
import gc
import sys
import warnings
import zlib
from types import FunctionType

import atheris
from support.forge import header_of

import gpucodec
from gpucodec._collection import names
from gpucodec._collection.shards import format as shards
from gpucodec._format import checkpoints, varint


def instrument():
    """atheris.instrument_imports cannot see through the loader of an editable install."""
    for function in gc.get_objects():
        if type(function) is FunctionType and str(function.__module__).startswith("gpucodec"):
            atheris.instrument_func(function)


def repaired(data):
    """A file with right lengths and CRCs.

    Bit 6 of byte 0 chooses format version 2. Bytes 1 to 3 are the flags and the sizes of pages and metadata.
    """
    version = 2 if data[0] & 64 else 1
    flags, pages_size, metadata_size = data[1:4]
    pages, rest = data[4 : 4 + pages_size], data[4 + pages_size :]
    tail, payload = checkpoints.with_crc(rest[:metadata_size]) * bool(flags & 4), rest[metadata_size:]
    lengths = varint.pack(len(payload)) + varint.pack(len(tail)) * bool(tail)
    return b"".join([header_of(bytes([flags]) + lengths + pages, version), *checkpoints.seal(payload), tail])


def header(data):
    if len(data) < 4:
        return
    choice, limit = data[0], {"max_samples": 1 << 14}
    file = data[1:] if choice == 255 else repaired(data)
    with contextlib.suppress(gpucodec.Error):
        info = gpucodec.info(file)
        assert info.bpp > 0
        index = choice % len(info.pages) if len(info.pages) > 1 else None
        region = (slice(1, None), slice(None, -1)) if choice & 8 else None
        array = gpucodec.decode(file, index=index, reduce=choice & 7, region=region, partial=True, **limit)
        assert array.dtype == info.pages[index or 0].dtype
        if choice & 16:
            assert gpucodec.info(gpucodec.truncate(file, size=len(file) - 3)).size <= len(file) - 3
        if choice & 32:
            gpucodec.transcode(file, entropy="raw" if info.entropy == "context" else "context", **limit)
        if choice & 128 and info.transform == "jpeg":
            gpucodec.to_jpeg(file, **limit)
        elif choice & 128:
            assert info.palette is None or info.palette.ndim == 2
            gpucodec.decode(file, index=index, indices=True, partial=True, **limit)


def index(data):
    head, _, lines = data[1:].partition(b"\n")
    if data[:1] != b"\xff":
        head = head[:-8] + b"%08x" % zlib.crc32(lines)
    with contextlib.suppress(gpucodec.FormatError):
        size, members = shards.parse_index(head + b"\n" + lines)
        for member in members:
            assert 0 <= member.offset <= member.offset + member.size <= size
            assert names.is_safe(member.name)
            assert not {"", ".."} & set(member.name.split("/"))


if __name__ == "__main__":
    instrument()
    warnings.simplefilter("error")
    atheris.Setup([sys.argv[0], *sys.argv[2:]], {"header": header, "index": index}[sys.argv[1]])
    atheris.Fuzz()
