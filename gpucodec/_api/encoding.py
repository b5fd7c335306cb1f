"""encode and encode_batch."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Never, cast

import numpy as np

from .. import _backends
from .._backends.base import Backend
from .._container.encoding import FileInput
from .._errors import Error
from .._extension import extension
from .._format.transforms import Transform
from . import batch, checks
from .choice import Choice, encode_chosen
from .inputs import first_array, page_inputs, source_palette
from .options import ENTROPY_MODES, EncodeOptions, pack_metadata, parse_encode, refuse_unknown

_PER_ITEM = ("bpp", "size", "psnr", "max_error", "fill_value", "metadata")
_RUN_SAMPLES = 1 << 18
"""Small items go to the back end together, which spares calls and changes of the GIL."""


def encode(
    array: Any,
    *,
    bpp: float | None = None,
    size: int | None = None,
    psnr: float | None = None,
    max_error: float | None = None,
    fill_value: float | None = None,
    transform: str | None = None,
    entropy: str = "raw",
    channel_axis: int | Literal["auto"] | None = "auto",
    metadata: Mapping[str, bytes] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    stream: Any = None,
) -> bytes:
    """Compresses an array into a .gpc file: losslessly, unless one target is given.

    Args:
        array: Bools, integers or floats with at least one axis, on the host or on a GPU.
        bpp: The most bits for each pixel, header and metadata included.
        size: The most bytes, header and metadata included.
        psnr: The least PSNR in dB, against the dtype's range, or the data's for floats and wide integers.
        max_error: The most that any sample may change.
        fill_value: The value that marks missing samples. They keep it under any target, and no other
            sample takes it.
        transform: Reversible: "cdf53" (the lossless default), "dd137" (that for floats), "iupilw1",
            "iupilw3", "iupilw5" or "iupilw7". Lossy: "cdf97" (the lossy default), "dct8" or "dct16".
            "palette" is exact, and far smaller for masks, depth maps, scans and screenshots. "auto" takes it
            where it is smaller or meets the target exactly, and otherwise the default.
        entropy: "raw" is fast, "context" is smaller.
        channel_axis: The axis of the channels, None if there is none, or "auto" to tell by the shape.
        metadata: Names and bytes to store with the picture.
        backend: "auto" follows the data. Or "cuda", "native" or "numpy". All write the same bytes.
        threads: Host threads to use. By default, one for each core.
        stream: The CUDA stream on which `array` is ready.

    Returns:
        The bytes of a .gpc file.

    Raises:
        ArgumentError: The array or an option is wrong, or the target is smaller than the header.
        LimitError: The array is beyond a limit of the format, or has too many distinct values for "palette".
        BackendError: The back end is missing or does not work.

    Example:
        >>> import numpy as np, gpucodec
        >>> image = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)
        >>> len(gpucodec.encode(image, bpp=2)) <= 64 * 64 * 2 / 8
        True
    """
    options = parse_encode(bpp, size, psnr, max_error, transform, entropy, channel_axis, metadata, fill_value)
    chosen = _backends.select(backend, first_array(array), stream=stream)
    count = checks.thread_count(threads)
    with chosen.active():
        (file,) = _encode_ordinary([array], options, {}, chosen, count)
        if file is None:
            (file,) = _encode_others([(array, options)], chosen, count)
    if isinstance(file, Error):
        raise file
    return cast(bytes, file)


def encode_batch(
    arrays: Any,
    *,
    bpp: float | Sequence[float | None] | None = None,
    size: int | Sequence[int | None] | None = None,
    psnr: float | Sequence[float | None] | None = None,
    max_error: float | Sequence[float | None] | None = None,
    fill_value: float | Sequence[float | None] | None = None,
    transform: str | None = None,
    entropy: str = "raw",
    channel_axis: int | Literal["auto"] | None = "auto",
    metadata: Mapping[str, bytes] | Sequence[Mapping[str, bytes] | None] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    stream: Any = None,
    errors: Literal["raise", "return"] = "raise",
    **unknown: Never,
) -> list[Any]:
    """Compresses a sequence of arrays, or the items along a stacked array's first axis.

    The options are those of `encode`. A target, `fill_value` or `metadata` may be a list with one value for
    each item.

    Returns:
        The bytes of a .gpc file for each item. With errors="return", an item's error takes the item's place.

    Raises:
        Error: As `encode` does, for the first item that fails. The error's `index` is that item's number.

    Example:
        >>> import numpy as np, gpucodec
        >>> len(gpucodec.encode_batch(np.zeros((8, 64, 64, 3), np.uint8), bpp=1))
        8
    """
    refuse_unknown(unknown)
    if _backends.on_gpu(arrays):  # shared once and not item by item, which some arrays cannot do
        chosen = _backends.select(backend, arrays, stream=stream)
        with chosen.active():
            items = batch.items_of("arrays", chosen.as_input(arrays), chosen.array_type)
    else:
        items = batch.items_of("arrays", arrays, np.ndarray)
        foreign = () if isinstance(items, np.ndarray) else (x for x in items if type(x) is not np.ndarray)
        chosen = _backends.select(
            backend, next(filter(_backends.on_gpu, map(first_array, foreign)), None), stream=stream
        )
    count, stop_at_error = checks.thread_count(threads), batch.stops_at_error(errors)
    options = {
        **{"bpp": bpp, "size": size, "psnr": psnr, "max_error": max_error, "metadata": metadata},
        **{
            "transform": transform,
            "entropy": entropy,
            "channel_axis": channel_axis,
            "fill_value": fill_value,
        },
    }
    lists = batch.per_item(options, _PER_ITEM, len(items))
    first = batch.parse_each(parse_encode, options, lists, range(len(items))[:1]).get(0)

    def work(some: Sequence[int], threads: int) -> list[bytes | Error]:
        return _encode_others([(items[item], parsed[item]) for item in some], chosen, threads)

    with chosen.active():
        results = _encode_ordinary(items, first, lists, chosen, count)
        if left := [item for item, file in enumerate(results) if file is None]:
            parsed = batch.parse_each(parse_encode, options, lists, left)
            sizes = (x.size if type(x := items[item]) is np.ndarray else _RUN_SAMPLES for item in left)
            batch.run(work, batch.runs(left, sizes, _RUN_SAMPLES), results, chosen, count, stop_at_error)
    return results


def _encode_ordinary(
    items: Sequence[Any],
    first: EncodeOptions | Error | None,
    lists: dict[str, list[Any]],
    backend: Backend,
    threads: int,
) -> list[Any]:
    """Has the extension do each plain picture, with no Python for each item. The others' files are None.

    `first` has the first item's options, whose transform serves all items with the same kind of target.
    """
    if (
        backend.array_type is None
        or not isinstance(first, EncodeOptions)
        or not isinstance(first.transform, Transform)
        or first.palette is not None
        or first.psnr is not None
        or first.max_error >= 1
        or first.fill_value is not None
        or not lists.keys() <= {"bpp", "size", "metadata"}
        or (lists.keys() & {"bpp", "size"} and first.bpp is None and first.size is None)
    ):
        return [None] * len(items)
    tails: Any = first.metadata
    if "metadata" in lists:
        tails = [b"" if each is None else batch.attempt(pack_metadata, each) for each in lists["metadata"]]
    files = extension.EncodeBatch(
        items,
        backend.array_type,
        transform=first.transform.code,
        entropy=ENTROPY_MODES.index(first.entropy),
        channel_axis=first.channel_axis,
        bpp=lists.get("bpp", first.bpp),
        size=lists.get("size", first.size),
        tail=tails,
    )
    backend.encode_files(files, threads)
    return list(files.results())


def _encode_others(
    items: Sequence[tuple[Any, EncodeOptions | Error]], backend: Backend, threads: int
) -> list[bytes | Error]:
    inputs = [
        own if isinstance(own, Error) else batch.attempt(_choice, value, own, backend) for value, own in items
    ]
    files = iter(encode_chosen([each for each in inputs if not isinstance(each, Error)], backend, threads))
    return [each if isinstance(each, Error) else next(files) for each in inputs]


def _choice(value: Any, options: EncodeOptions, backend: Backend) -> Choice:
    pages = page_inputs(value, options, backend)
    file = FileInput(pages, options.entropy, options.metadata, options.size, options.bpp, options.psnr)
    return Choice(file, options.palette, source_palette(value) if options.palette else {})
