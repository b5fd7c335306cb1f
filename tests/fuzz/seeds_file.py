"""First inputs for file.cpp: the short golden files of every kind, and then the bytes of its `Choices`."""

from support import golden

from . import seeds_jpeg_pages


def seeds():
    for number, path in enumerate(sorted(golden.FOLDER.parent.rglob("*.gpc"))):
        yield path.read_bytes()[:4000] + bytes([number % 24, number % 3, 0, 0, 0, 0])
    for number, data in enumerate(seeds_jpeg_pages.seeds()):
        yield data + bytes([number % 24, number % 4, 0, 0, 0, 0])
