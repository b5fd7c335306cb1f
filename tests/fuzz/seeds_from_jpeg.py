"""First inputs for the fuzzer of from_jpeg: a small JPEG of each kind."""

from support.jpeg_files import kinds


def seeds():
    return kinds().values()
