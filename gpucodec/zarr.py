"""An array-to-bytes codec for Zarr 3. Zarr finds it by its entry point, so readers need no import."""

import asyncio
from dataclasses import dataclass
from typing import Any, Self

from ._errors import ArgumentError, Error, FormatError
from ._integrations import chunks, extra

with extra("zarr"):
    from zarr.abc.buffer import Buffer, NDBuffer
    from zarr.abc.codec import ArrayBytesCodec
    from zarr.core.array_spec import ArraySpec
    from zarr.registry import register_codec

__all__ = ["GpuCodec"]


@dataclass(frozen=True, kw_only=True)
class GpuCodec(chunks.ChunkOptions, ArrayBytesCodec):
    """Stores each chunk as a .gpc file: `zarr.create_array(..., serializer=GpuCodec(), compressors=None)`.

    Lossless, unless one of `bpp`, `psnr` and `max_error` is given. Those, `fill_value`, `transform` and
    `entropy` are as in `gpucodec.encode`, for each chunk. `fill_value` defaults to the array's own, unless
    that is 0. `channel_axis="auto"` takes only a short last axis for channels.

    Raises:
        ArgumentError: An option is wrong, or the array's dtype is not one of bools, integers and floats.

    Example:
        >>> import numpy as np, zarr
        >>> codec = GpuCodec(max_error=2)
        >>> data = np.array([[10, 20], [-1, 40]], "int16")
        >>> int(zarr.create_array({}, data=data, fill_value=-1, serializer=codec, compressors=None)[1, 0])
        -1
    """

    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        configuration = data.get("configuration", {})
        if data.get("name") != chunks.NAME or not isinstance(configuration, dict):
            raise ArgumentError(
                f"expected {{'name': {chunks.NAME!r}, 'configuration': {{...}}}}, not {data!r}"
            )
        return cls._from_configuration(configuration)

    def to_dict(self) -> dict[str, Any]:
        return {"name": chunks.NAME, "configuration": self._configuration()}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        # Unlike `validate`, this is called inside a shard too.
        chunks.check_array(self, array_spec.dtype.to_native_dtype(), len(array_spec.shape))
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size of a .gpc file depends on its samples")

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        return await asyncio.to_thread(self._encode_sync, chunk_data, chunk_spec)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        return await asyncio.to_thread(self._decode_sync, chunk_data, chunk_spec)

    def _encode_sync(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        _require_match(chunk_data, chunk_spec, ArgumentError, "Check the filters before the codec.")
        data = chunks.encode_chunk(chunk_data.as_ndarray_like(), self, array_fill=chunk_spec.fill_value)
        return chunk_spec.prototype.buffer.from_bytes(data)

    def _decode_sync(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        stored = chunks.open_chunk(chunk_data.as_numpy_array())
        _require_match(
            stored, chunk_spec, FormatError, "It belongs to another array, or zarr.json was altered."
        )
        result = chunk_spec.prototype.nd_buffer.empty(stored.shape, stored.dtype)
        stored.decode_into(result.as_ndarray_like())
        return result


def _require_match(
    chunk: NDBuffer | chunks.StoredChunk, spec: ArraySpec, kind: type[Error], why: str
) -> None:
    dtype = spec.dtype.to_native_dtype()
    if chunk.shape != spec.shape or chunk.dtype.name != dtype.name:
        raise kind(
            f"the chunk has shape {chunk.shape} and dtype {chunk.dtype.name}, but the array's chunks have "
            f"shape {spec.shape} and dtype {dtype.name}. {why}"
        )


register_codec(chunks.NAME, GpuCodec)
