"""decode and decode_batch."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from .. import _backends
from .._backends.base import Array, Backend
from .._container.file import GpcFile
from .._container.header import read_header
from .._container.writing import bytes_at
from .._errors import ArgumentError, Error
from .._format import checkpoints
from .._pages import layout
from .._pages.base import CodedPage, PageRequest
from . import batch, checks
from .limits import check_samples
from .options import DecodeOptions, parse_decode, parse_device
from .selection import choose_page, select, select_cached

_PER_ITEM = ("max_bytes", "bpp", "region", "index")
_RUN_BYTES = 1 << 16
"""Short files go to the back end together, which spares calls and changes of the GIL."""


class _PendingArray(NamedTuple):
    """A result whose samples are still to be decoded."""

    request: PageRequest | None
    """None if the result is empty."""
    result: Any


def decode(
    data: Any,
    *,
    max_bytes: int | None = None,
    bpp: float | None = None,
    reduce: int = 0,
    region: tuple[slice, slice] | None = None,
    index: int | tuple[int, ...] | None = None,
    channel_axis: int | Literal["stored"] | None = "stored",
    partial: bool = False,
    max_samples: int | None = None,
    device: Any = "cpu",
    out: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    stream: Any = None,
) -> Any:
    """Decompresses a .gpc stream, or a part of it, into an array.

    Args:
        data: The stream, as bytes or any buffer.
        max_bytes: Read only this many bytes.
        bpp: Read only this many bits for each pixel.
        reduce: Halve each side this many times, rounding up.
        region: The rows and columns to decode, as two slices at full resolution.
        index: One picture of a stack, or one page.
        channel_axis: Where to put the channels. An image that has none gets an axis of length one.
        partial: Accept a stream that is cut short.
        max_samples: Refuse an image with more samples than this. By default, 2**31.
        device: "cpu" gives a NumPy array; "cuda" or "cuda:N" gives a CuPy array.
        out: An array or tensor of the right shape and dtype to fill and return.
        backend: "auto" follows the data. Or "cuda", "native" or "numpy". All give the same samples.
        threads: Host threads to use. By default, one for each core.
        stream: The CUDA stream on which to order the work.
    """
    options = parse_decode(max_bytes, bpp, reduce, region, index, channel_axis, partial, max_samples)
    chosen = _backends.select(backend, out, parse_device(device), stream)
    with chosen.active():
        (result,) = _finish(
            [_prepare(_open(data, options), options, out, chosen)], chosen, checks.thread_count(threads)
        )
    if isinstance(result, Error):
        raise result
    return result


def decode_batch(streams: Any, *, errors: Literal["raise", "return"] = "raise", **options: Any) -> Any:
    """Decompresses a sequence of streams into a list of arrays, or into `out`, stacked along its first axis.

    Takes the options of `decode`. `max_bytes`, `bpp`, `region` and `index` may be a list with one value for
    each item. An error has the item's `index`; with errors="return" it takes the item's place in the
    result, which is then a list even if `out` is given.
    """
    items = batch.items_of("streams", streams)
    threads = checks.thread_count(options.pop("threads", None))
    out, device = options.pop("out", None), parse_device(options.pop("device", "cpu"))
    backend = _backends.select(options.pop("backend", "auto"), out, device, options.pop("stream", None))
    parsed = batch.options_per_item(options, _PER_ITEM, len(items), parse_decode)
    with backend.active():
        stacked = None if out is None else backend.as_output(out)
    if stacked is not None and (stacked.ndim < 2 or len(stacked) != len(items)):
        raise ArgumentError(
            f"out has shape {stacked.shape}, but must stack {len(items)} items on its first axis"
        )

    # The pages of one file are read together, or each would pay for the whole file's CRCs.
    follows = [
        i > 0 and data is items[i - 1] and _next_page(*parsed[i - 1 : i + 1]) for i, data in enumerate(items)
    ]

    def work(some: range, threads: int) -> list[Any]:
        pending: list[_PendingArray | Error] = []
        file = None
        for item in some:
            own, target = parsed[item], None if stacked is None else stacked[item]
            known = file if follows[item] and file and len(file.header.pages) > 1 else None
            file = None
            try:
                if isinstance(own, Error):
                    raise own
                file = known or _open(items[item], own)
                pending.append(_prepare(file, own, target, backend))
            except Error as error:
                pending.append(error)
        return _finish(pending, backend, threads)

    weights = (
        0 if follower else _RUN_BYTES // 32 + len(data) if type(data) is bytes else _RUN_BYTES
        for data, follower in zip(items, follows, strict=True)
    )
    with backend.active():
        results = batch.run(work, batch.runs(weights, _RUN_BYTES), backend, threads, errors)
    if stacked is None:
        return results
    return (
        out
        if errors == "raise"
        else [
            r if isinstance(r, Error) else stacked[i] if isinstance(out, memoryview) else out[i]
            for i, r in enumerate(results)
        ]
    )


def _next_page(before: DecodeOptions | Error, own: DecodeOptions | Error) -> bool:
    """Whether the options ask for the next index, within the same budget."""
    if isinstance(before, Error) or isinstance(own, Error) or not isinstance(before.index, int):
        return False
    return 0 < before.index + 1 == own.index and (before.max_bytes, before.bpp) == (own.max_bytes, own.bpp)


def _open(data: Any, options: DecodeOptions) -> GpcFile:
    view = checks.file_bytes(data)
    limit = options.max_bytes
    if limit is not None or options.bpp is not None:
        header, header_size = read_header(view)
        if options.bpp is not None:
            limit = bytes_at(options.bpp, header.pixels)
        assert limit is not None
        if limit < header_size:
            asked = f"max_bytes={limit}" if options.bpp is None else f"bpp={options.bpp:g} ({limit} bytes)"
            raise ArgumentError(f"{asked} is too small: the minimum is the header's {header_size} bytes")
    file = GpcFile.in_memory(view[:limit])
    if options.partial:
        file.metadata()
    else:
        file.check_whole("Pass partial=True to decode what is there.")
    return file


def _result(shape: tuple[int, ...], dtype: str, out: Any, backend: Backend) -> Array:
    if out is None:
        return backend.empty(shape, dtype)
    array = backend.as_output(out)
    if array.shape != shape or array.dtype != dtype:
        raise ArgumentError(
            f"out has shape {array.shape} and dtype {array.dtype}, but the result has shape {shape} "
            f"and dtype {dtype}"
        )
    return array


def _prepare(file: GpcFile, options: DecodeOptions, out: Any, backend: Backend) -> _PendingArray:
    number, index = choose_page(len(file.header.pages), options.index)
    page = file.header.pages[number]
    check_samples((page,), options.max_samples)
    if options.region is None:
        selection = select_cached(page, options.reduce, None, index, options.channel_axis)
    else:
        selection = select(page, options.reduce, options.region, index, options.channel_axis)
    array = _result(selection.shape, page.dtype, out, backend)
    result = array if out is None else out
    if array.size == 0:
        checkpoints.unseal(file.sealed, file.payload_length)  # damage is reported whatever was asked for
        return _PendingArray(None, result)
    view = layout.by_picture(array.view("uint8") if page.dtype == "bool" else array, selection.channel_axis)
    return _PendingArray(PageRequest(file, page, file.first_substreams[number], selection, view), result)


def _finish(pending: Sequence[_PendingArray | Error], backend: Backend, threads: int) -> list[Any]:
    """Hands each kind of page all of its requests at once."""
    results = [each if isinstance(each, Error) else each.result for each in pending]
    by_kind: dict[type[CodedPage], dict[int, PageRequest]] = {}
    for place, each in enumerate(pending):
        if not isinstance(each, Error) and each.request is not None:
            by_kind.setdefault(type(each.request.page), {})[place] = each.request
    for kind, requests in by_kind.items():
        for place, error in zip(
            requests, kind.decode(list(requests.values()), backend, threads), strict=True
        ):
            if error is not None:
                results[place] = error
    return results
