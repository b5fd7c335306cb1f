"""A fast codec for images and arrays: store once, read back at any byte budget, resolution or region."""

from typing import TYPE_CHECKING

from ._api.decoding import decode, decode_batch
from ._api.encoding import encode, encode_batch
from ._api.streams import PageInfo, StreamInfo, info, truncate
from ._api.transcode import transcode
from ._errors import (
    ArgumentError,
    BackendError,
    ChecksumError,
    Error,
    FormatError,
    LimitError,
    TruncatedError,
    UnsupportedError,
)

__version__ = "0.1.0"

__all__ = [
    "ArgumentError",
    "BackendError",
    "ChecksumError",
    "Error",
    "FormatError",
    "LimitError",
    "PageInfo",
    "StreamInfo",
    "TruncatedError",
    "UnsupportedError",
    "compress_collection",
    "decode",
    "decode_batch",
    "decompress_collection",
    "encode",
    "encode_batch",
    "info",
    "transcode",
    "truncate",
]

if TYPE_CHECKING:
    from ._collection import compress_collection, decompress_collection
else:

    def __getattr__(name: str) -> object:
        # The collections pull in the image libraries, which `import gpucodec` must not wait for.
        if name in ("compress_collection", "decompress_collection"):
            from . import _collection

            return getattr(_collection, name)
        raise AttributeError(f"module 'gpucodec' has no attribute {name!r}")
