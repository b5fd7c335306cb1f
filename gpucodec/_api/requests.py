"""Turns a file and decode's options into a request to its kind of page. This route takes every file."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._backends.base import Array, Backend
from .._backends.resizing import ResizeJob, plan_resize
from .._container.file import GpcFile
from .._container.header import read_header
from .._container.writing import bytes_at
from .._errors import ArgumentError, Error
from .._format import checkpoints
from .._format.geometry import ceil_shift
from .._pages import layout
from .._pages.base import CodedPage, PageRequest
from .._pages.resizing import resize_all
from . import checks
from .limits import check_samples
from .options import DecodeOptions
from .selection import choose_page, resized, select


class PendingArray(NamedTuple):
    """A result whose samples are still to be decoded."""

    result: Any
    request: PageRequest | None
    """None if the result is empty."""
    resizes: Sequence[ResizeJob] = ()
    """What then makes the result of the decoded samples."""


def open_file(data: Any, options: DecodeOptions) -> GpcFile:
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


def as_asked(file: GpcFile, options: DecodeOptions) -> tuple[GpcFile, DecodeOptions]:
    """The same two, or for indices=True a file that seems to hold the indices and the options for that."""
    if not options.indices:
        return file, options
    from .indices import as_indices

    return as_indices(file, options)


def native_as_asked(files: Any, options: DecodeOptions) -> None:
    """Does the same to the files of the extension's DecodeBatch."""
    if options.indices:
        from .indices import entries_of

        files.as_indices(entries_of)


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


def _by_picture(array: Array, channel_axis: int | None) -> Array:
    return layout.by_picture(array.view("uint8") if array.dtype == "bool" else array, channel_axis)


def prepare(file: GpcFile, options: DecodeOptions, out: Any, backend: Backend) -> PendingArray:
    file, options = as_asked(file, options)
    number, index = choose_page(file.header.pages, options.index)
    page = file.header.pages[number]
    check_samples((page,), options.max_samples)
    selection = select(page, options.reduce, options.region, index, options.channel_axis)
    shape = selection.shape if options.resize is None else resized(page, selection, options.resize)
    array = _result(shape, page.dtype, out, backend)
    result = array if out is None else out
    if array.size == 0:
        checkpoints.unseal(file.sealed, file.payload_length)  # damage is reported whatever was asked for
        return PendingArray(result, None)
    view = _by_picture(array, selection.channel_axis)
    if options.resize is None:
        return PendingArray(result, PageRequest(file, page, file.first_substreams[number], selection, view))
    return prepare_resized(file, options, selection.rect, view, backend)._replace(result=result)


def prepare_resized(
    file: GpcFile, options: DecodeOptions, box: tuple[float, ...], view: Array, backend: Backend
) -> PendingArray:
    """The box is counted after `options.reduce`. `view` is as from `layout.by_picture`, and may have other
    channels than the page: then a gray page's first channel fills them all, or else the last are left out."""
    page = file.header.pages[choose_page(file.header.pages, options.index)[0]]
    height, width = (ceil_shift(side, options.reduce) for side in page.size[2:])
    spare_levels = page.smooth_levels - options.reduce
    plan = plan_resize(box, view.shape[-2:], (height, width), spare_levels, page.centred, options.nearest)
    reduce = options.reduce + plan.level
    y0, y1, x0, x1 = (edge << reduce for edge in plan.rect)
    plain = options._replace(
        reduce=reduce, region=(slice(y0, y1), slice(x0, x1)), resize=None, channel_axis=-1
    )
    pending = prepare(file, plain, None, backend)
    decoded, channels = _by_picture(pending.result, pending.result.ndim - 1), view.shape[-3]
    if decoded.shape[-3] != channels and page.colour.startswith("gray"):
        decoded = backend.namespace(decoded).broadcast_to(
            decoded[..., :1, :, :], (*decoded.shape[:-3], channels, *decoded.shape[-2:])
        )
    pairs = zip(layout.pictures_of(decoded), layout.pictures_of(view), strict=True)
    return pending._replace(resizes=[ResizeJob(x[:channels], y, plan.rows, plan.columns) for x, y in pairs])


def finish(pending: Sequence[PendingArray | Error], backend: Backend, threads: int) -> list[Any]:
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
    sound = [each for each, result in zip(pending, results, strict=True) if not isinstance(result, Error)]
    if jobs := [job for each in sound if isinstance(each, PendingArray) for job in each.resizes]:
        resize_all(jobs, backend, threads)
    return results
