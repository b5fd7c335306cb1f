"""gpucodec and its peers behind one interface. Each runs on one thread, from array to bytes and back."""

import bisect
import io
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image, features

import gpucodec
from bench.images import is_stack, pixels, psnr


class Trial(NamedTuple):
    """A codec made ready for one image: any search for a setting is over before the clock starts."""

    encode: Callable[[], bytes]
    decode: Callable[[bytes], np.ndarray]
    max_error: float = 0
    max_bytes: float = math.inf
    repair: Callable[[bytes, np.ndarray], np.ndarray] = lambda data, decoded: decoded
    """Undoes, off the clock, a fault of the peer's wrapper that would count against its quality."""


Codec = Callable[[np.ndarray], Trial]


def versions() -> str:
    libraries = ("htj2k", "jpeg2k", "jpegxl", "jpeg8", "png", "blosc", "zfp", "sz3", "sperr")
    found = [getattr(imagecodecs, f"{library}_version")() for library in libraries]
    return ", ".join([*found, f"Pillow's openjpeg {features.version('jpg_2000')}"])


def ours(backend: str, **options: Any) -> Codec:
    def prepare(image: np.ndarray) -> Trial:
        trial = Trial(
            partial(gpucodec.encode, image, backend=backend, threads=1, **options),
            partial(gpucodec.decode, backend=backend, threads=1),
            options.get("max_error", 0),
        )
        if "bpp" in options:
            return trial._replace(max_error=math.inf, max_bytes=_budget(image, options["bpp"]))
        return trial

    return prepare


def ours_cut(backend: str, bpp: float, **options: Any) -> Codec:
    """A lossless file, truncated."""

    def prepare(image: np.ndarray) -> Trial:
        encode, decode, *_ = ours(backend, **options)(image)
        return Trial(lambda: gpucodec.truncate(encode(), bpp=bpp), decode, math.inf, _budget(image, bpp))

    return prepare


def openjph(image: np.ndarray) -> Trial:
    # Left to itself, the decoder puts the components first when there are more than four.
    planar = is_stack(image) if image.ndim == 3 and image.shape[-1] > 4 else None
    return Trial(
        partial(imagecodecs.htj2k_encode, image, reversible=True, planar=planar),
        partial(imagecodecs.htj2k_decode, planar=planar),
    )


def openjpeg(image: np.ndarray) -> Trial:
    options = {"planar": is_stack(image), "numthreads": 1}
    return Trial(
        partial(imagecodecs.jpeg2k_encode, image, reversible=True, codecformat="j2k", **options),
        partial(imagecodecs.jpeg2k_decode, **options),
    )


def jpegxl(effort: int) -> Codec:
    return lambda image: Trial(
        partial(imagecodecs.jpegxl_encode, image, lossless=True, effort=effort, numthreads=1),
        partial(imagecodecs.jpegxl_decode, numthreads=1),
    )


def png(image: np.ndarray) -> Trial:
    return Trial(partial(imagecodecs.png_encode, image), imagecodecs.png_decode)


def qoi(image: np.ndarray) -> Trial:
    return Trial(partial(imagecodecs.qoi_encode, image), imagecodecs.qoi_decode)


def blosc_zstd(image: np.ndarray) -> Trial:
    options = {"level": 5, "compressor": "zstd", "shuffle": "shuffle", "typesize": image.itemsize}
    return Trial(
        partial(imagecodecs.blosc_encode, image, numthreads=1, **options),
        lambda data: np.frombuffer(imagecodecs.blosc_decode(data, numthreads=1), image.dtype).reshape(
            image.shape
        ),
    )


def zfp_reversible(image: np.ndarray) -> Trial:
    wide = (
        np.promote_types(image.dtype, np.int32) if image.dtype.kind in "iu" else image.dtype
    )  # zfp's narrowest
    return Trial(
        lambda: imagecodecs.zfp_encode(image.astype(wide, copy=False), mode="reversible"),
        lambda data: imagecodecs.zfp_decode(data).astype(image.dtype, copy=False),
    )


def zfp(max_error: float) -> Codec:
    return lambda field: Trial(
        partial(imagecodecs.zfp_encode, field, max_error, mode="accuracy"), imagecodecs.zfp_decode, max_error
    )


def sz3(max_error: float) -> Codec:
    return lambda field: Trial(
        partial(imagecodecs.sz3_encode, field, mode="abs", abs=max_error),
        partial(imagecodecs.sz3_decode, shape=field.shape, dtype=field.dtype),
        max_error,
    )


def sperr(max_error: float) -> Codec:
    return lambda field: Trial(
        partial(imagecodecs.sperr_encode, field, max_error, "pwe", numthreads=1),
        partial(imagecodecs.sperr_decode, numthreads=1),
        # SPERR holds its bound in double precision, and rounds to the field's type afterwards.
        max_error + float(np.spacing(np.abs(field).max())),
    )


def openjph_lossy(bpp: float) -> Codec:
    """The 9/7 wavelet at the quantiser step that comes nearest to `bpp`: OpenJPH has no rate control."""

    def prepare(image: np.ndarray) -> Trial:
        encode = partial(imagecodecs.htj2k_encode, image, reversible=False)
        steps = np.geomspace(0.9, 0.001, 1024).tolist()
        step = _nearest(encode, steps, _budget(image, bpp))
        return Trial(partial(encode, step), imagecodecs.htj2k_decode, math.inf, repair=_saturate)

    return prepare


def _saturate(data: bytes, decoded: np.ndarray) -> np.ndarray:
    """htj2k_decode wraps samples that overshoot 8 bits, which costs up to 13 dB. OpenJPEG saturates them."""
    saturated = imagecodecs.jpeg2k_decode(data)
    return np.where(np.abs(decoded.astype(int) - saturated) > 128, saturated, decoded)


def openjpeg_lossy(bpp: float, reversible: bool = False) -> Codec:
    """Through Pillow, because imagecodecs does not expose OpenJPEG's rate control."""

    def encode(image: np.ndarray) -> bytes:
        file = io.BytesIO()
        Image.fromarray(image).save(
            file,
            "JPEG2000",
            quality_mode="rates",
            quality_layers=[image.nbytes / _budget(image, bpp)],
            irreversible=not reversible,
            mct=int(image.ndim == 3),
            no_jp2=True,
        )
        return file.getvalue()

    return lambda image: Trial(
        partial(encode, image), partial(imagecodecs.jpeg2k_decode, numthreads=1), math.inf
    )


_JPEG_QUALITIES = range(1, 101)


def jpeg(bpp: float) -> Codec:
    """libjpeg-turbo's fast defaults (4:2:0, standard Huffman tables) at the quality nearest to `bpp`."""

    def prepare(image: np.ndarray) -> Trial:
        encode = partial(imagecodecs.jpeg8_encode, image)
        quality = _nearest(encode, _JPEG_QUALITIES, _budget(image, bpp))
        return Trial(partial(encode, quality), imagecodecs.jpeg8_decode, math.inf)

    return prepare


def jpeg_psnr(image: np.ndarray, bpp: float) -> float:
    """libjpeg-turbo with optimised Huffman tables."""
    return interpolated_jpeg_psnr(
        image, bpp, partial(imagecodecs.jpeg8_encode, image, optimize=True), _JPEG_QUALITIES
    )


def interpolated_jpeg_psnr(
    image: np.ndarray, bpp: float, encode: Callable[[Any], bytes], settings: Sequence[float]
) -> float:
    """Between the settings on either side of `bpp`. NaN where none gives so few bytes, or so many."""
    budget = _budget(image, bpp)
    files = [encode(setting) for setting in _either_side(encode, settings, budget)]
    psnrs = [psnr(image, imagecodecs.jpeg8_decode(file)) for file in files]
    return float(np.interp(budget, [len(file) for file in files], psnrs, left=math.nan, right=math.nan))


def _budget(image: np.ndarray, bpp: float) -> float:
    return bpp * pixels(image) / 8


def _either_side(encode: Callable[[Any], bytes], settings: Sequence[float], size: float) -> Sequence[float]:
    """The settings whose files lie just under and over `size`. Files must grow along `settings`."""
    over = bisect.bisect(settings, size, key=lambda setting: len(encode(setting)))
    return settings[max(over - 1, 0) : over + 1]


def _nearest(encode: Callable[[Any], bytes], settings: Sequence[float], size: float) -> float:
    return min(_either_side(encode, settings, size), key=lambda setting: abs(len(encode(setting)) - size))
