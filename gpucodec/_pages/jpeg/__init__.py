"""The kind of page that holds a JPEG's quantised DCT coefficients. docs/format-jpeg.md describes it."""

from .coefficients import decode_blocks, encode_blocks
from .page import JpegPage

__all__ = ["JpegPage", "decode_blocks", "encode_blocks"]
