"""decode and decode_batch."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from .. import _backends
from .._backends.base import Array, Backend, DecodeJob
from .._coders.base import Part, Source
from .._errors import ArgumentError, Error
from .._format.container import Container, open_container
from .._format.header import read_header
from . import batch, checks, layout
from .averaging import average
from .limits import check_samples
from .options import DecodeOptions, parse_decode, parse_device
from .selection import choose_page, select, select_cached

if TYPE_CHECKING:
    from .values.joining import Joining

_PER_ITEM = ("max_bytes", "bpp", "region", "index")
_RUN_BYTES = 1 << 16
"""Short streams go to the back end together, which spares calls and changes of the GIL."""


class _Task(NamedTuple):
    job: DecodeJob
    result: Any
    pending: Array | None
    """The view of the result that the job's output must still be brought into, if any."""
    halvings: int
    joining: "Joining | None" = None
    """What makes the result, if the page is not one plain layer."""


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
        tasks: list[_Task | Error] = []
        container = None
        for item in some:
            own, target = parsed[item], None if stacked is None else stacked[item]
            known = container if follows[item] and container and len(container.header.pages) > 1 else None
            container = None
            try:
                if isinstance(own, Error):
                    raise own
                container = known or _open(items[item], own)
                tasks.append(_prepare(container, own, target, backend))
            except Error as error:
                tasks.append(error)
        results = iter(_finish([task for task in tasks if isinstance(task, _Task)], backend, threads))
        return [next(results) if isinstance(task, _Task) else task for task in tasks]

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


def decode_into(data: bytes, page: int | None, out: Array, backend: Backend, threads: int) -> None:
    """Decodes a whole page of a stream that the encoder has just made."""
    options = parse_decode(index=page, max_samples=sys.maxsize)
    (result,) = _finish([_prepare(_open(data, options), options, out, backend)], backend, threads)
    if isinstance(result, Error):
        raise result


def _next_page(before: DecodeOptions | Error, own: DecodeOptions | Error) -> bool:
    """Whether the options ask for the next index, within the same budget."""
    if isinstance(before, Error) or isinstance(own, Error) or not isinstance(before.index, int):
        return False
    return 0 < before.index + 1 == own.index and (before.max_bytes, before.bpp) == (own.max_bytes, own.bpp)


def _open(data: Any, options: DecodeOptions) -> Container:
    view = checks.stream_bytes(data)
    limit = options.max_bytes
    if limit is not None or options.bpp is not None:
        header, header_size = read_header(view)
        if options.bpp is not None:
            limit = checks.budget(options.bpp, header.pixels)
        assert limit is not None
        if limit < header_size:
            asked = f"max_bytes={limit}" if options.bpp is None else f"bpp={options.bpp:g} ({limit} bytes)"
            raise ArgumentError(f"{asked} is too small: the minimum is the header's {header_size} bytes")
    container = open_container(view[:limit])
    if not options.partial:
        container.require_whole("Pass partial=True to decode what is there.")
    if container.tail:
        container.metadata()
    return container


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


def _prepare(container: Container, options: DecodeOptions, out: Any, backend: Backend) -> _Task:
    header = container.header
    number, index = choose_page(len(header.pages), options.index)
    page = header.pages[number]
    check_samples((page,), options.max_samples)
    if options.region is None:
        selection = select_cached(page, options.reduce, None, index, options.channel_axis)
    else:
        selection = select(page, options.reduce, options.region, index, options.channel_axis)
    array = _result(selection.shape, page.dtype, out, backend)
    result = array if out is None else out

    streams = [each.streams for each in header.pages]
    source = Source(container.sealed, header.payload_length, sum(streams), header.entropy)
    if array.size == 0:
        return _Task(DecodeJob(source, (), ()), result, None, 0)
    view = layout.by_picture(array.view("uint8") if page.dtype == "bool" else array, selection.channel_axis)
    if page.values is not None:
        from .values.joining import Joining

        joining = Joining(page, selection, sum(streams[:number]), container.complete, backend.namespace(view))
        return _Task(DecodeJob(source, joining.parts, joining.outputs), result, view, 0, joining)
    window = selection.window(page.plans[0])
    halvings = selection.reduce - window.level
    if halvings or not layout.stack_is_flat(view):
        y0, y1, x0, x1 = window.rect
        shape = len(window.pictures), page.size[1], y1 - y0, x1 - x0
        output, pending = backend.empty(shape, window.plan.layer.dtype), view
    else:
        output, pending = layout.flat_stack(view), None
    job = DecodeJob(source, (Part(window, sum(streams[:number])),), (output,))
    return _Task(job, result, pending, halvings)


def _run(tasks: Sequence[_Task], backend: Backend, threads: int) -> list[Error | None]:
    """Does the jobs. Neighbours that read one container become one job."""
    jobs: list[DecodeJob] = []
    places = []
    for job in (task.job for task in tasks):
        if jobs and job.source.sealed is jobs[-1].source.sealed:
            jobs[-1] = DecodeJob(job.source, [*jobs[-1].parts, *job.parts], [*jobs[-1].outputs, *job.outputs])
        else:
            jobs.append(job)
        places.append(len(jobs) - 1)
    errors = backend.decode(jobs, threads)
    # Each needs its own index. copy() will not do: once Dask has loaded tblib, copies share their attributes.
    return [(error := errors[place]) and type(error)(*error.args) for place in places]


def _finish(tasks: Sequence[_Task], backend: Backend, threads: int) -> list[Any]:
    results = []
    for task, error in zip(tasks, _run(tasks, backend, threads), strict=True):
        if error is None and task.joining is not None:
            task.joining.into(task.pending)
        elif error is None and task.pending is not None:
            (samples,) = task.job.outputs
            if task.halvings:
                samples = average(samples, task.halvings, backend.namespace(samples))
            task.pending[...] = samples.reshape(task.pending.shape)
        results.append(task.result if error is None else error)
    return results
