"""A numcodecs compressor, for Zarr 2 arrays. It is found by its entry point, so readers need no import."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ._api.options import DEFAULT_MAX_SAMPLES
from ._backends.masked import unmasked
from ._errors import ArgumentError, LimitError
from ._integrations import chunks, extra

with extra("zarr"):
    from numcodecs import register_codec
    from numcodecs.abc import Codec
    from numcodecs.compat import ensure_contiguous_ndarray, ensure_ndarray

__all__ = ["GpuCodec"]


@dataclass(frozen=True, kw_only=True)
class GpuCodec(chunks.ChunkOptions, Codec):  # type: ignore[misc]
    """Stores each chunk as a .gpc file: `zarr.create_array(..., zarr_format=2, compressors=GpuCodec())`.

    Takes the options of `gpucodec.zarr.GpuCodec`. A compressor is told nothing of its array, so a lossy one
    needs the array's fill value as its own `fill_value`.

    Raises:
        ArgumentError: An option is wrong.

    Example:
        >>> import numpy as np
        >>> codec = GpuCodec(max_error=2, fill_value=-1)
        >>> int(codec.decode(codec.encode(np.array([[10, 20], [-1, 40]], "int16")))[1, 0])
        -1
    """

    codec_id = chunks.NAME

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls._from_configuration({name: value for name, value in config.items() if name != "id"})

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id, **self._configuration()}

    def encode(self, buf: Any) -> bytes:
        chunk = ensure_ndarray(unmasked(buf) if isinstance(buf, np.ndarray) else buf)
        # Zarr 2 reads what `decode` returns as bare memory, so that must be laid out as this is.
        memory = {}
        if np.isfortran(chunk):
            memory["order"] = "F"
        if chunk.dtype.str.startswith(">"):
            memory["endian"] = ">"
        return chunks.encode_chunk(chunk, self, memory)

    def decode(self, buf: Any, out: Any = None) -> Any:
        stored = chunks.open_chunk(buf)
        if math.prod(length for length in stored.shape if length) > DEFAULT_MAX_SAMPLES:
            raise LimitError(
                f"the chunk has shape {stored.shape}, over the limit of {DEFAULT_MAX_SAMPLES:,} samples"
            )
        chunk = np.empty(stored.shape, stored.dtype)
        stored.decode_into(chunk)
        chunk = chunk.astype(stored.dtype.newbyteorder(stored.endian), order=stored.order, copy=False)
        if out is None:
            return chunk
        target = ensure_contiguous_ndarray(out).view(np.uint8)
        if target.size != chunk.nbytes or not target.flags.writeable:
            raise ArgumentError(
                f"out must be {chunk.nbytes:,} writable bytes, for a chunk of shape {chunk.shape} and dtype "
                f"{chunk.dtype}; it has {target.size:,}{'' if target.flags.writeable else ', read-only'}"
            )
        target[:] = chunk.ravel(stored.order).view(np.uint8)
        return out


register_codec(GpuCodec)
