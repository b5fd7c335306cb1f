"""First inputs for file.cpp: the short golden files of every kind, and then the bytes of its `Choices`."""

from support import golden


def seeds():
    for number, path in enumerate(sorted(golden.FOLDER.parent.rglob("*.gpc"))):
        yield path.read_bytes()[:4000] + bytes([number % 24, number % 3, 0, 0, 0, 0])
