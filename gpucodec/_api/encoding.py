"""encode and encode_batch."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import _backends
from .._backends.base import Array, Backend, EncodeJob
from .._container.header import Header
from .._container.writing import byte_budget_for, sealed_file
from .._errors import ArgumentError, Error
from .._format.page import COLOUR_CHANNELS, COLOURS, DTYPES, PageHeader, check_limits
from .._pages import encode_page, layout
from .._pages.layers import mask_bytes
from .._pages.samples import SamplePage
from . import batch, checks
from .options import EncodeOptions, parse_encode
from .pages import Page, Pages

_COLOUR_BY_CHANNELS = {1: "gray", 2: "gray-alpha", 3: "rgb", 4: "rgba"}
_PER_ITEM = ("bpp", "size", "psnr", "max_error", "metadata")
_RUN_SAMPLES = 1 << 18
"""Small items go to the back end together, which spares calls and changes of the GIL."""


class _PendingFile(NamedTuple):
    """A file that still needs the back end to code its layers."""

    header: Header
    """It lacks the payload's length."""
    job: EncodeJob
    tail: bytes


def encode(
    array: Any,
    *,
    bpp: float | None = None,
    size: int | None = None,
    psnr: float | None = None,
    max_error: float | None = None,
    transform: str | None = None,
    entropy: str = "raw",
    channel_axis: int | Literal["auto"] | None = "auto",
    metadata: Mapping[str, bytes] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    stream: Any = None,
) -> bytes:
    """Compresses an array into a .gpc stream: losslessly, unless one target is given.

    Args:
        array: Bools, integers or floats with at least one axis, on the host or on a GPU.
        bpp: The most bits for each pixel, header and metadata included.
        size: The most bytes, header and metadata included.
        psnr: The least PSNR in dB, against the dtype's range, or the data's for floats and wide integers.
        max_error: The most that any sample may change.
        transform: Reversible: "cdf53" (the lossless default), "dd137" (that for floats), "iupilw1",
            "iupilw3", "iupilw5" or "iupilw7". Lossy: "cdf97" (the lossy default), "dct8" or "dct16".
        entropy: "raw" is fast, "context" is smaller.
        channel_axis: The axis of the channels, None if there is none, or "auto" to tell by the shape.
        metadata: Names and bytes to store with the picture.
        backend: "auto" follows the data. Or "cuda", "native" or "numpy". All write the same bytes.
        threads: Host threads to use. By default, one for each core.
        stream: The CUDA stream on which `array` is ready.
    """
    options = parse_encode(bpp, size, psnr, max_error, transform, entropy, channel_axis, metadata)
    chosen = _backends.select(backend, _first_array(array), stream=stream)
    count = checks.thread_count(threads)
    with chosen.active():
        file = _prepare(array, options, chosen, count)
        return file if isinstance(file, bytes) else _finish([file], chosen, count)[0]


def encode_batch(arrays: Any, *, errors: Literal["raise", "return"] = "raise", **options: Any) -> list[Any]:
    """Compresses a sequence of arrays, or the items along a stacked array's first axis, into a list of bytes.

    Takes the options of `encode`. A target or `metadata` may be a list with one value for each item.
    An error has the item's `index`; with errors="return" it takes the item's place in the result.
    """
    if _backends.on_gpu(arrays):  # shared once and not item by item, which some arrays cannot do
        owner = _backends.select(options.get("backend", "auto"), arrays, stream=options.get("stream"))
        with owner.active():
            arrays = owner.as_input(arrays)
    items = batch.items_of("arrays", arrays)
    threads = checks.thread_count(options.pop("threads", None))
    foreign = (_first_array(item) for item in items if type(item) is not np.ndarray)
    on_gpu = next(filter(_backends.on_gpu, foreign), None)
    backend = _backends.select(options.pop("backend", "auto"), on_gpu, stream=options.pop("stream", None))
    parsed = batch.options_per_item(options, _PER_ITEM, len(items), parse_encode)

    def work(some: range, threads: int) -> list[bytes | Error]:
        pending: list[_PendingFile | bytes | Error] = []
        for item in some:
            own = parsed[item]
            try:
                pending.append(
                    own if isinstance(own, Error) else _prepare(items[item], own, backend, threads)
                )
            except Error as error:
                pending.append(error)
        files = iter(_finish([file for file in pending if isinstance(file, _PendingFile)], backend, threads))
        return [next(files) if isinstance(file, _PendingFile) else file for file in pending]

    sizes = (item.size if type(item) is np.ndarray else _RUN_SAMPLES for item in items)
    with backend.active():
        return batch.run(work, batch.runs(sizes, _RUN_SAMPLES), backend, threads, errors)


def _pages_of(value: Any) -> tuple[Any, ...]:
    """Each a Page or a bare array."""
    if isinstance(value, Pages):
        if not value.pages:
            raise ArgumentError("a file needs at least one page")
        return value.pages
    return (value,)


def _first_array(value: Any) -> Any:
    return _pages_of(value)[0].array if isinstance(value, Page | Pages) else value


def _without_palette(value: Any) -> tuple[Any, str | None]:
    """A Pillow image as its colours, with the colour model that its array would not tell."""
    if not hasattr(value, "getbands"):
        return value, None
    if value.mode in ("P", "PA"):
        return value.convert("RGBA" if value.has_transparency_data else "RGB"), None
    return value, {"CMYK": "cmyk", "YCbCr": "other", "HSV": "other", "LAB": "other"}.get(value.mode)


def _samples_of(page: Any, options: EncodeOptions, backend: Backend) -> tuple[PageHeader, Array]:
    """The page's header, and its samples as [picture, channel, row, column] unless it is empty."""
    if isinstance(page, Page):
        value, look = page.array, (page.channel_axis, page.colour, page.orientation)
    else:
        value, colour = (page, None) if type(page) is np.ndarray else _without_palette(page)
        look = options.channel_axis, colour, 1
    array = backend.as_input(value)
    kind = array.dtype.kind
    if kind not in "biuf" or array.ndim == 0:
        found = f"a {type(value).__name__} with dtype {array.dtype} and shape {array.shape}"
        raise ArgumentError(f"expected bools, integers or floats with at least one axis, not {found}")
    header = _describe(array.shape, array.dtype, *look)
    if not header.samples:
        return header, None
    samples = layout.flat_stack(layout.by_picture(array, header.channel_axis))
    return header, samples.view("uint8") if kind == "b" else samples


def _prepare(value: Any, options: EncodeOptions, backend: Backend, threads: int) -> _PendingFile | bytes:
    """What is left for the back end, or the file itself if it took a search."""
    given = (_samples_of(page, options, backend) for page in _pages_of(value))
    if options.psnr is not None:
        from .._container import psnr

        pages = [(SamplePage.for_array(page, options.transform_for(page)), x) for page, x in given]
        return psnr.encode(pages, options.psnr, options.entropy, options.metadata, backend, threads)
    coded = [
        encode_page(page, x, options.transform_for(page), options.max_error, backend) for page, x in given
    ]
    layers = [layer for _, own in coded for layer in own]
    header = Header(tuple([page for page, _ in coded]), options.entropy, False, 0, len(options.metadata))
    byte_budget = None
    if options.size is not None or options.bpp is not None:
        masks = mask_bytes(layers, options.entropy, backend)
        byte_budget = byte_budget_for(header, options.size, options.bpp, masks)
    return _PendingFile(header, EncodeJob(layers, options.entropy, byte_budget), options.metadata)


@lru_cache(maxsize=128)
def _describe(
    shape: tuple[int, ...],
    dtype: Any,
    channel_axis: int | Literal["auto"] | None,
    colour: str | None,
    orientation: int,
) -> PageHeader:
    if dtype.name not in DTYPES:
        raise ArgumentError(f"dtype {dtype} is not supported. Use one of {', '.join(DTYPES)}.")
    if channel_axis == "auto":
        axis = layout.auto_channel_axis(shape)
    else:
        axis = None if channel_axis is None else checks.axis("channel_axis", channel_axis, len(shape))
    if axis is not None and len(shape) == 1:
        raise ArgumentError("channel_axis names the array's only axis, which leaves none for the picture")
    check_limits(shape, axis)
    channels = 1 if axis is None else shape[axis]
    colour = checks.one_of("colour", colour or _COLOUR_BY_CHANNELS.get(channels, "other"), COLOURS)
    if COLOUR_CHANNELS.get(colour, channels) != channels:
        raise ArgumentError(f"{colour} needs {COLOUR_CHANNELS[colour]} channels, not {channels}")
    if orientation not in range(1, 9):
        raise ArgumentError(f"orientation must be from 1 to 8, not {orientation!r}")
    return PageHeader(shape, dtype.name, axis, colour, orientation)


def _finish(pending: Sequence[_PendingFile], backend: Backend, threads: int) -> list[bytes]:
    payloads = backend.encode([file.job for file in pending], threads)
    return [
        sealed_file(file.header, payload, file.tail) for file, payload in zip(pending, payloads, strict=True)
    ]
