"""A fast codec for images and arrays: store once, read back at any byte budget, resolution or region."""

from importlib import import_module
from typing import TYPE_CHECKING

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

__version__ = "0.2.0"

__all__ = [
    "ArgumentError",
    "BackendError",
    "ChecksumError",
    "Error",
    "FormatError",
    "LimitError",
    "PageInfo",
    "StreamInfo",
    "Summary",
    "TruncatedError",
    "UnsupportedError",
    "compress_collection",
    "decode",
    "decode_batch",
    "decompress_collection",
    "encode",
    "encode_batch",
    "from_jpeg",
    "info",
    "open_collection",
    "to_jpeg",
    "transcode",
    "truncate",
]

_HOMES = {
    "._api.decoding": ("decode", "decode_batch"),
    "._api.encoding": ("encode", "encode_batch"),
    "._api.jpeg": ("from_jpeg", "to_jpeg"),
    "._collection.opening": ("open_collection",),
    "._api.info": ("PageInfo", "StreamInfo", "info"),
    "._api.truncate": ("truncate",),
    "._api.transcode": ("transcode",),
    "._collection.outcomes": ("Summary",),
    "._collection.api": ("compress_collection", "decompress_collection"),
}
"""Each is imported on first use, so that a program waits only for the parts that it calls."""

if TYPE_CHECKING:
    from ._api.decoding import decode, decode_batch
    from ._api.encoding import encode, encode_batch
    from ._api.info import PageInfo, StreamInfo, info
    from ._api.jpeg import from_jpeg, to_jpeg
    from ._api.transcode import transcode
    from ._api.truncate import truncate
    from ._collection.api import compress_collection, decompress_collection
    from ._collection.opening import open_collection
    from ._collection.outcomes import Summary
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                import_module("._backends", __name__)  # before its modules, or two threads could deadlock
                return globals().setdefault(name, getattr(import_module(home, __name__), name))
        raise AttributeError(f"module 'gpucodec' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
