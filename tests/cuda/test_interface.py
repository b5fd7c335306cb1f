"""Arrays, streams and options, as a user with a GPU passes them."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from support import cases, wide_arrays

import gpucodec
from gpucodec._api.pages import Page, Pages

IMAGE = cases.photo(45, 70)
DATA = gpucodec.encode(IMAGE)


class DLPackOnly:
    """As PyTorch and JAX do, it makes the consumer's stream wait for its own."""

    def __init__(self, cupy, array, stream=None):
        self._cupy, self._array, self._stream = cupy, array, stream

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()

    def __dlpack__(self, *, stream=None, **options):
        if self._stream is not None:
            consumer = self._cupy.cuda.Stream.from_external(
                SimpleNamespace(__cuda_stream__=lambda: (0, stream))
            )
            consumer.wait_event(self._stream.record())
        return self._array.__dlpack__(stream=stream, **options)


class InterfaceOnly:
    def __init__(self, cupy, array, stream=None, read_only=False):
        self._array, interface = array, array.__cuda_array_interface__
        data = interface["data"][0], read_only
        self.__cuda_array_interface__ = {**interface, "data": data, "stream": stream and stream.ptr}


VIEWS = {
    "channels first": lambda a: a.transpose(2, 0, 1),
    "transposed": lambda a: a.transpose(1, 0, 2),
    "flipped": lambda a: a[::-1, ::-1, ::-1],
    "sparse": lambda a: a[3::2, 1::3],
    "one channel": lambda a: a[..., 1],
    "one column": lambda a: a[:, 5, 0],
}


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
@pytest.mark.parametrize("where", ["device", "host"])
def test_any_strides_are_read_and_written(cupy, view, where):
    image = cases.photo(45, 70, dtype="uint16")
    move, fetch = (cupy.asarray, lambda a: a.get()) if where == "device" else (np.array, np.array)
    data = gpucodec.encode(view(move(image)), backend="cuda")
    assert data == gpucodec.encode(view(image))
    canvas, expected = move(np.zeros_like(image)), np.zeros_like(image)
    out, view(expected)[...] = view(canvas), view(image)
    assert gpucodec.decode(data, out=out, backend="cuda") is out
    np.testing.assert_array_equal(fetch(canvas), expected)


def test_host_arrays_pass_through_the_device_and_come_back(cupy):
    arrays = [IMAGE, np.broadcast_to(IMAGE[:1], IMAGE.shape), IMAGE.astype(">u2"), IMAGE[:0], IMAGE / 7]
    files = gpucodec.encode_batch(arrays, backend="cuda")
    assert files == gpucodec.encode_batch(arrays)
    for array, found in zip(arrays, gpucodec.decode_batch(files, backend="cuda"), strict=True):
        assert type(found) is np.ndarray
        np.testing.assert_array_equal(found, array)


@pytest.mark.parametrize("wrap", [DLPackOnly, InterfaceOnly])
def test_foreign_arrays_are_shared_once_their_own_stream_has_made_them(cupy, wrap):
    source, stream = cupy.asarray(IMAGE), cupy.cuda.Stream(non_blocking=True)
    array = cupy.zeros(IMAGE.shape, "uint8")
    cupy.cuda.get_current_stream().synchronize()
    with stream:
        array[...] = source
    assert gpucodec.encode(wrap(cupy, array, stream)) == DATA
    with stream:
        array[...] = 0
    out = wrap(cupy, array, stream)
    assert gpucodec.decode(DATA, out=out) is out
    stream.synchronize()
    np.testing.assert_array_equal(array.get(), IMAGE)


STREAM_FORMS = {
    "CuPy": lambda stream: stream,
    "protocol": lambda stream: SimpleNamespace(__cuda_stream__=lambda: (0, stream.ptr)),
    "older PyTorch": lambda stream: SimpleNamespace(cuda_stream=stream.ptr, device_index=0),
    "handle": lambda stream: stream.ptr,
}


@pytest.mark.parametrize("form", STREAM_FORMS.values(), ids=STREAM_FORMS)
@pytest.mark.parametrize("image", [IMAGE, IMAGE.astype("float32")], ids=["uint8", "float32"])
def test_work_follows_the_callers_stream_and_is_finished_on_return(cupy, form, image):
    source, stream = cupy.asarray(image), cupy.cuda.Stream(non_blocking=True)
    array, data = cupy.zeros(image.shape, image.dtype), gpucodec.encode(image)
    cupy.cuda.get_current_stream().synchronize()
    with stream:
        array[...] = source
    assert gpucodec.encode(array, stream=form(stream)) == data
    with stream:
        array[...] = 0
    gpucodec.decode(data, out=array, stream=form(stream))
    np.testing.assert_array_equal(array.get(), image)
    stream.synchronize()
    np.testing.assert_array_equal(array.get(), image)


def test_the_current_stream_is_followed_and_stays_current(cupy):
    stream = cupy.cuda.Stream(non_blocking=True).use()
    try:
        array = cupy.zeros(IMAGE.shape, "uint8")
        array[...] = cupy.asarray(IMAGE)
        assert gpucodec.encode(array) == DATA
        assert cupy.cuda.get_current_stream().ptr == stream.ptr
    finally:
        cupy.cuda.Stream.null.use()


def test_a_stacked_batch_goes_in_and_comes_out_in_another_layout(cupy):
    images = np.stack([cases.photo(40, 50, seed=seed) for seed in range(5)])
    files = gpucodec.encode_batch(cupy.asarray(images))
    assert files == gpucodec.encode_batch(images)
    out = cupy.empty((5, 3, 20, 30), "uint8")
    regions = [np.s_[n : n + 20, 2 * n : 2 * n + 30] for n in range(5)]
    assert gpucodec.decode_batch(files, out=out, channel_axis=0, region=regions) is out
    crops = [image[region].transpose(2, 0, 1) for image, region in zip(images, regions, strict=True)]
    np.testing.assert_array_equal(out.get(), crops)


@pytest.mark.parametrize("wrap", [DLPackOnly, InterfaceOnly])
def test_a_stacked_batch_need_not_be_iterable(cupy, wrap):
    assert gpucodec.encode_batch(wrap(cupy, cupy.asarray(np.stack([IMAGE] * 3)))) == [DATA] * 3


def test_stacks_pages_and_an_inner_channel_axis_work(cupy):
    stack = cases.noise((3, 4, 2, 20, 21))
    data = gpucodec.encode(cupy.asarray(stack), channel_axis=1)
    assert data == gpucodec.encode(stack, channel_axis=1)
    for options in ({}, {"index": (2, 1)}, {"reduce": 4}, {"channel_axis": -1}):
        found = gpucodec.decode(data, device="cuda", **options)
        np.testing.assert_array_equal(found.get(), gpucodec.decode(data, **options), strict=True)
    pages = [IMAGE, cases.noise((9, 30), "int16")]
    data = gpucodec.encode(Pages(tuple(Page(cupy.asarray(page)) for page in pages)), size=3000)
    assert data == gpucodec.encode(Pages(tuple(map(Page, pages))), size=3000)
    np.testing.assert_array_equal(
        gpucodec.decode(data, index=1, device="cuda").get(), gpucodec.decode(data, index=1)
    )


def test_a_batch_may_mix_host_device_empty_and_bad_items(cupy):
    arrays = [
        IMAGE,
        cupy.asarray(IMAGE),
        "text",
        cupy.empty((0, 4), "uint8"),
        cupy.zeros((3, 3), "complex64"),
    ]
    results = gpucodec.encode_batch(arrays, errors="return")
    assert [results[n] for n in (0, 1, 3)] == [DATA, DATA, gpucodec.encode(np.empty((0, 4), "uint8"))]
    assert [(type(results[n]), results[n].index) for n in (2, 4)] == [
        (gpucodec.ArgumentError, n) for n in (2, 4)
    ]
    damaged = DATA[:200] + bytes([DATA[200] ^ 1]) + DATA[201:]
    first, error, empty, last = gpucodec.decode_batch(
        [DATA, damaged, results[3], DATA], device="cuda", errors="return"
    )
    assert (type(error), error.index, empty.shape) == (gpucodec.ChecksumError, 1, (0, 4))
    np.testing.assert_array_equal([first.get(), last.get()], [IMAGE, IMAGE])
    with pytest.raises(gpucodec.ChecksumError):
        gpucodec.decode(damaged, device="cuda")
    assert gpucodec.encode_batch([], backend="cuda") == gpucodec.decode_batch([], device="cuda") == []


def test_calls_from_several_threads_do_not_mix(cupy):
    def round_trip(seed):
        image = cases.photo(30 + seed, 70 - seed, seed=seed)
        files = gpucodec.encode_batch([cupy.asarray(image)] * 3, threads=2)
        decoded = gpucodec.decode_batch(files, device="cuda", threads=2)
        return files == [gpucodec.encode(image)] * 3 and all((a.get() == image).all() for a in decoded)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(round_trip, range(8)))


def assert_same_with_values(cupy, array, **options):
    data = gpucodec.encode(array, **options)
    assert gpucodec.encode(cupy.asarray(array), **options) == data
    for reading in (
        {},
        {"reduce": 1},
        {"reduce": 5},
        {"max_bytes": gpucodec.info(data).header_size + len(data) // 3},
    ):
        found, expected = gpucodec.decode(data, device="cuda", **reading), gpucodec.decode(data, **reading)
        assert (found.dtype, found.get().tobytes()) == (expected.dtype, expected.tobytes())


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["uint8", *wide_arrays.WIDE])
@pytest.mark.parametrize("options", [{}, {"max_error": 2}, {"psnr": 50}, {"bpp": 4}], ids=str)
def test_every_dtype_and_target_is_the_same(cupy, dtype, options):
    array = wide_arrays.scaled(wide_arrays.field(), dtype)
    if dtype in wide_arrays.FLOATS:
        array[10:20, 5:30] = np.nan
    assert_same_with_values(cupy, array, **options)


@pytest.mark.slow
@settings(
    max_examples=30,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
)
@given(array=wide_arrays.awkward_arrays())
def test_awkward_values_are_the_same(cupy, array):
    assert_same_with_values(cupy, array)


def test_wrong_arguments_are_named(cupy):
    array = cupy.asarray(IMAGE)

    class Unwilling(DLPackOnly):
        def __dlpack__(self, **options):
            raise BufferError("use tensor.detach()")

    for call, message in [
        (lambda: gpucodec.encode(array, backend="native"), "data is on a GPU"),
        (lambda: gpucodec.encode(array, stream="fast"), "stream must be"),
        (lambda: gpucodec.encode(Unwilling(cupy, array)), "detach"),
        (lambda: gpucodec.decode(DATA, out=InterfaceOnly(cupy, array, read_only=True)), "read-only"),
        (lambda: gpucodec.decode(DATA, out=array[1:]), "out has shape"),
        (lambda: gpucodec.decode(DATA, out=IMAGE.copy(), device="cuda"), "out is on the host"),
    ]:
        with pytest.raises(gpucodec.ArgumentError, match=message):
            call()
    with pytest.raises(gpucodec.BackendError, match="there is no cuda:99"):
        gpucodec.decode(DATA, device="cuda:99")
