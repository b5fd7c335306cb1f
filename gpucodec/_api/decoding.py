"""decode and decode_batch."""

from collections.abc import Sequence
from typing import Any, Literal, Never

import numpy as np

from .. import _backends
from .._backends.base import Backend
from .._errors import ArgumentError, Error
from .._extension import extension
from . import batch, checks
from .options import DecodeOptions, parse_decode, parse_device, refuse_unknown
from .requests import PendingArray, finish, native_as_asked, open_file, prepare

_PER_ITEM = ("max_bytes", "bpp", "region", "index")
_RUN_BYTES = 1 << 16
"""Short files go to the back end together, which spares calls and changes of the GIL."""


def decode(
    data: Any,
    *,
    max_bytes: int | None = None,
    bpp: float | None = None,
    reduce: int = 0,
    region: tuple[slice, slice] | None = None,
    resize: tuple[int, int] | None = None,
    interpolation: Literal["bilinear", "nearest"] = "bilinear",
    index: int | tuple[int, ...] | None = None,
    indices: bool = False,
    channel_axis: int | Literal["stored"] | None = "stored",
    partial: bool = False,
    max_samples: int | None = None,
    device: Any = "cpu",
    out: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    stream: Any = None,
) -> Any:
    """Decompresses a .gpc file, or a part of it, into an array.

    Args:
        data: The file, as bytes or any buffer.
        max_bytes: Read only this many bytes.
        bpp: Read only this many bits for each pixel.
        reduce: Halve each side this many times, rounding up.
        region: The rows and columns to decode, as two slices at full resolution.
        resize: The height and width to which the picture, or the region, is resized.
        interpolation: "bilinear" is antialiased, like Pillow's. "nearest" picks samples, as labels need.
        index: One picture of a stack, or one page.
        indices: Give the entry numbers of a source that had a palette, such as a mask's classes, in place of
            its colours. `reduce` and `resize` then pick pixels, whatever `interpolation` says.
        channel_axis: Where to put the channels. An image that has none gets an axis of length one.
        partial: Accept a file that is cut short.
        max_samples: Refuse an image with more samples than this. By default, 2**31.
        device: "cpu" gives a NumPy array; "cuda" or "cuda:N" gives a CuPy array.
        out: An array or tensor of the right shape and dtype to fill and return.
        backend: "auto" follows the data. Or "cuda", "native" or "numpy". All give the same samples.
        threads: Host threads to use. By default, one for each core.
        stream: The CUDA stream on which to order the work.

    Returns:
        An array of the dtype that was encoded, or `out`.

    Raises:
        ArgumentError: An option is wrong, or `indices` is asked of a file that cannot give them.
        FormatError: The data is damaged, is cut short, is no .gpc file, or comes from a later release.
        LimitError: The image has more than `max_samples` samples.
        BackendError: The back end is missing or does not work.

    Example:
        >>> import numpy as np, gpucodec
        >>> data = gpucodec.encode(np.zeros((480, 640, 3), np.uint8))
        >>> gpucodec.decode(data, region=np.s_[:300, :400], resize=(224, 224), channel_axis=0).shape
        (3, 224, 224)
    """
    options = parse_decode(
        max_bytes,
        bpp,
        reduce,
        region,
        index,
        channel_axis,
        partial,
        max_samples,
        resize,
        interpolation,
        indices,
    )
    chosen = _backends.select(backend, out, parse_device(device), stream)
    count = checks.thread_count(threads)
    with chosen.active():
        stacked = None if out is None else chosen.as_output(out)[None]
        (result,), left = _decode_ordinary([data], options, {}, stacked, chosen, count)
        if left:
            target = None if stacked is None else stacked[0, ...]
            (result,) = finish([prepare(open_file(data, options), options, target, chosen)], chosen, count)
    if isinstance(result, Error):
        raise result
    return result if out is None else out


def decode_batch(
    streams: Any,
    *,
    max_bytes: int | Sequence[int | None] | None = None,
    bpp: float | Sequence[float | None] | None = None,
    reduce: int = 0,
    region: tuple[slice, slice] | Sequence[tuple[slice, slice] | None] | None = None,
    resize: tuple[int, int] | None = None,
    interpolation: Literal["bilinear", "nearest"] = "bilinear",
    index: int | tuple[int, ...] | list[Any] | None = None,
    indices: bool = False,
    channel_axis: int | Literal["stored"] | None = "stored",
    partial: bool = False,
    max_samples: int | None = None,
    device: Any = "cpu",
    out: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    stream: Any = None,
    errors: Literal["raise", "return"] = "raise",
    **unknown: Never,
) -> Any:
    """Decompresses a sequence of .gpc files, on several threads or in a few launches on a GPU.

    The options are those of `decode`. `max_bytes`, `bpp`, `region` and `index` may be a list with one value
    for each item, and `out` stacks the items along its first axis.

    Returns:
        A list of arrays, or `out`. With errors="return" it is always a list, in which an item's error takes
        the item's place.

    Raises:
        Error: As `decode` does, for the first item that fails. The error's `index` is that item's number.

    Example:
        >>> import numpy as np, gpucodec
        >>> files = gpucodec.encode_batch([np.zeros((side, 500, 3), np.uint8) for side in (300, 400)])
        >>> out = np.empty((2, 3, 224, 224), np.uint8)
        >>> gpucodec.decode_batch(files, resize=(224, 224), channel_axis=0, out=out) is out
        True
    """
    refuse_unknown(unknown)
    items = batch.items_of("streams", streams)
    count, stop_at_error = checks.thread_count(threads), batch.stops_at_error(errors)
    chosen = _backends.select(backend, out, parse_device(device), stream)
    options = {
        **{"max_bytes": max_bytes, "bpp": bpp, "region": region, "index": index, "reduce": reduce},
        **{"channel_axis": channel_axis, "partial": partial, "max_samples": max_samples},
        **{"resize": resize, "interpolation": interpolation, "indices": indices},
    }
    lists = batch.per_item(options, _PER_ITEM, len(items))
    shared = parse_decode(**{name: value for name, value in options.items() if name not in lists})
    with chosen.active():
        stacked = None if out is None else chosen.as_output(out)
        if stacked is not None and (stacked.ndim < 2 or len(stacked) != len(items)):
            raise ArgumentError(
                f"out has shape {stacked.shape}, but must stack {len(items)} items on its first axis"
            )
        results, left = _decode_ordinary(items, shared, lists, stacked, chosen, count)
        if left:
            parsed = batch.parse_each(parse_decode, options, lists, left)
            _decode_others(items, parsed, stacked, results, chosen, count, stop_at_error)
    if stacked is None:
        return results
    if stop_at_error:
        return out
    views = stacked if isinstance(out, memoryview) else out
    return [result if isinstance(result, Error) else views[i] for i, result in enumerate(results)]


def _decode_ordinary(
    items: Sequence[Any],
    options: DecodeOptions,
    lists: dict[str, list[Any]],
    stacked: Any,
    backend: Backend,
    threads: int,
) -> tuple[list[Any], Sequence[int]]:
    """Has the extension do each sound file of one picture, with no Python for each item.

    Gives a list for the results, and the numbers of the items that are left.
    """
    if backend.array_type is None:
        return [None] * len(items), range(len(items))
    max_bytes, bpp, region, index = (lists.get(name, getattr(options, name)) for name in _PER_ITEM)
    files = extension.DecodeBatch(
        items, max_bytes, bpp, index, options.partial, min(options.max_samples, 1 << 62)
    )
    native_as_asked(files, options)
    results = files.select(
        region,
        options.reduce,
        options.channel_axis,
        options.resize,
        options.nearest,
        stacked,
        np.empty if backend.array_type is np.ndarray else backend.empty,
    )
    backend.decode_files(files, threads)
    return results, files.left()


def _decode_others(
    items: Sequence[Any],
    parsed: dict[int, DecodeOptions | Error],
    stacked: Any,
    results: list[Any],
    backend: Backend,
    threads: int,
    stop_at_error: bool,
) -> None:
    # The pages of one file are read together, or each would pay for the whole file's CRCs.
    follows = {
        i: i - 1 in parsed and items[i] is items[i - 1] and _next_page(parsed[i - 1], own)
        for i, own in parsed.items()
    }

    def work(some: Sequence[int], threads: int) -> list[Any]:
        pending: list[PendingArray | Error] = []
        file = None
        for item in some:
            own, target = parsed[item], None if stacked is None else stacked[item]
            known = file if follows[item] and file and len(file.header.pages) > 1 else None
            file = None
            try:
                if isinstance(own, Error):
                    raise own
                file = known or open_file(items[item], own)
                pending.append(prepare(file, own, target, backend))
            except Error as error:
                pending.append(error)
        return finish(pending, backend, threads)

    weights = (
        0 if follows[i] else _RUN_BYTES // 32 + len(items[i]) if type(items[i]) is bytes else _RUN_BYTES
        for i in parsed
    )
    batch.run(work, batch.runs(list(parsed), weights, _RUN_BYTES), results, backend, threads, stop_at_error)


def _next_page(before: DecodeOptions | Error, own: DecodeOptions | Error) -> bool:
    """Whether the options ask for the next index, within the same budget."""
    if isinstance(before, Error) or isinstance(own, Error) or not isinstance(before.index, int):
        return False
    return 0 < before.index + 1 == own.index and (before.max_bytes, before.bpp) == (own.max_bytes, own.bpp)
