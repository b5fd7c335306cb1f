"""The coder in NumPy alone."""

from .layers import decode_maps, encode_maps, read_substreams

__all__ = ["decode_maps", "encode_maps", "read_substreams"]
