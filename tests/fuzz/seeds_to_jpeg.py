"""First inputs for the fuzzer of to_jpeg: the number of each golden file, and its inflated remainder."""

import zlib

from support.golden_jpeg import FOLDER

from gpucodec._container.file import GpcFile
from gpucodec._jpeg import remainder

FILES = [path.read_bytes() for path in sorted(FOLDER.glob("*.gpc")) if path.stem not in ("cut", "tiles")]


def seeds():
    for number, file in enumerate(map(GpcFile.in_memory, FILES)):
        inflater = zlib.decompressobj(-15, remainder._dictionary(file.header.pages[0].frame))
        yield bytes([number]) + inflater.decompress(file.metadata()[remainder.NAME][4:])
