"""NVIDIA's codecs, by way of nvImageCodec: nvJPEG2000 for lossless pictures, and nvJPEG for JPEG files."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

INSTALL = "pip install 'nvidia-nvimgcodec-cu13[nvjpeg,nvjpeg2k]', or -cu12 for CUDA 12"

Codec = tuple[Callable[[], Any], Callable[[Any], Any]]
"""Encodes the batch; decodes what that gave."""


class PeerError(Exception):
    """A peer is not installed, or did not do every item."""


def _all_of(results: Sequence[Any] | None, count: int, verb: str) -> list[Any]:
    """An item that fails is None in newer releases of nvImageCodec, and is left out in older ones."""
    done = [result for result in results or () if result is not None]
    if len(done) != count:
        raise PeerError(f"it could {verb} only {len(done)} of {count} items. It needs {INSTALL}")
    return done


class NvImageCodec:
    """One encoder and one decoder on the current device, neither of which may fall back to the CPU."""

    def __init__(self, cupy: Any) -> None:
        try:
            from nvidia import nvimgcodec
        except ImportError:
            raise PeerError(f"it is not installed. Run {INSTALL}") from None
        kinds = nvimgcodec.BackendKind
        backends = [nvimgcodec.Backend(k) for k in (kinds.HW_GPU_ONLY, kinds.GPU_ONLY, kinds.HYBRID_CPU_GPU)]
        self._cupy, self._library = cupy, nvimgcodec
        self._encoder = nvimgcodec.Encoder(backends=backends)
        self._decoder = nvimgcodec.Decoder(backends=backends)

    def decode(self, files: Sequence[bytes]) -> list[Any]:
        """Gives CuPy arrays of RGB, as they are stored, once the device has finished."""
        parameters = self._library.DecodeParams(apply_exif_orientation=False)
        decoded = _all_of(self._decoder.decode(list(files), params=parameters), len(files), "decode")
        arrays = [self._cupy.asarray(image) for image in decoded]
        self._cupy.cuda.runtime.deviceSynchronize()
        return arrays

    def lossless_codecs(self, batch: Sequence[Any]) -> dict[str, Codec]:
        wrapped = [self._library.as_image(picture) for picture in batch]
        return {
            f"nvImageCodec {name}": (partial(self._encode, wrapped, high_throughput), self.decode)
            for name, high_throughput in (("JPEG 2000", False), ("HTJ2K", True))
        }

    def _encode(self, images: Sequence[Any], high_throughput: bool) -> list[bytes]:
        # Its colour transform is off by default, which would make its files far larger than they need be.
        parameters = self._library.EncodeParams(
            quality_type=self._library.QualityType.LOSSLESS,
            jpeg2k_encode_params=self._library.Jpeg2kEncodeParams(mct_mode=1, ht=high_throughput),
        )
        encoded = self._encoder.encode(images, "jpeg2k", params=parameters)
        return [bytes(each) for each in _all_of(encoded, len(images), "encode")]
