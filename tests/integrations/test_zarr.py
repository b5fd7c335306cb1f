import json
import os
import pickle
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import dask.array
import numcodecs
import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import golden_zarr
from support.golden_zarr import create
from support.scenes import scene

import gpucodec
import gpucodec.numcodecs
from gpucodec._api.options import ENTROPY_MODES
from gpucodec._format.page import DTYPES
from gpucodec.zarr import GpuCodec

formats = pytest.mark.parametrize("zarr_format", [3, 2])
both_codecs = pytest.mark.parametrize(
    "kind", [GpuCodec, gpucodec.numcodecs.GpuCodec], ids=["zarr", "numcodecs"]
)


def laid_out(zarr_format, order):
    return {"zarr_format": 2, "order": order} if zarr_format == 2 else {"config": {"order": order}}


def streams(store):
    return [value.to_bytes() for key, value in sorted(store.items()) if key[-1].isdigit()]


def field(height, width):
    return 280 + scene(height, width, 0).astype("float32") / 10


@formats
@pytest.mark.parametrize("dtype", [*DTYPES, ">i2", ">u4", ">f8"])
@pytest.mark.parametrize("order", "CF")
def test_every_dtype_comes_back_bit_for_bit(zarr_format, dtype, order):
    noise = np.frombuffer(np.random.default_rng(0).bytes(8 * 2 * 11 * 21), "u1")
    samples = (noise > 127 if dtype == "bool" else noise.view(dtype))[: 2 * 11 * 21].reshape(2, 11, 21)
    store = {}
    create(store, np.asarray(samples, order=order), {}, chunks=(1, 8, 20), **laid_out(zarr_format, order))
    assert zarr.open_array(store)[...].astype(dtype).tobytes() == samples.tobytes()
    assert gpucodec.info(streams(store)[0]).shape == (1, 8, 20)


@given(st.data(), arrays.array_shapes(min_dims=0, max_dims=5, max_side=5), st.sampled_from([2, 3]))
def test_any_chunks_hold_any_array_within_the_bound(data, shape, zarr_format):
    chunks = tuple(data.draw(st.integers((side + 1) // 2, side + 2)) for side in shape)
    dtype = data.draw(st.sampled_from(["u1", ">i2", "f4", ">f8"]))
    bound, fill = data.draw(st.sampled_from([0, 2])), data.draw(st.sampled_from([0, 7]))
    samples = data.draw(arrays.arrays(dtype, shape, elements=st.integers(0, 100)))
    layout = laid_out(zarr_format, data.draw(st.sampled_from("CF")))
    array = create({}, samples, {"max_error": bound}, chunks=chunks, fill_value=fill, **layout)
    assert np.abs(array[...] - samples.astype(float)).max() <= bound


@pytest.mark.parametrize(
    "filters", [(), [zarr.codecs.TransposeCodec(order=(2, 0, 1))]], ids=["plain", "transposed"]
)
def test_shards_take_partial_writes_and_reads(tmp_path, filters):
    samples = scene(70, 90).copy()
    array = create(tmp_path, samples, {}, chunks=(16, 32, 3), shards=(64, 64, 3), filters=filters)
    array[10:20, 60:70, 1] = samples[10:20, 60:70, 1] = 9
    np.testing.assert_array_equal(zarr.open_array(tmp_path)[5:69:2, 50:], samples[5:69:2, 50:])


@formats
@pytest.mark.parametrize(
    ("chunks", "options", "shape", "channel_axis"),
    [
        ((3, 32, 32), {}, (3, 32, 32), None),
        ((3, 32, 32), {"channel_axis": 0}, (3, 32, 32), 0),
        ((32, 32, 3), {}, (32, 32, 3), 2),
        ((32, 32, 3), {"channel_axis": None}, (32, 32, 3), None),
        ((32, 32, 1), {"bpp": 4}, (32, 32), None),
        ((32, 32, 1), {"channel_axis": -1}, (32, 32), None),
        ((1, 64, 2), {}, (1, 64, 2), None),
        ((3, 1, 32, 1, 32), {"channel_axis": -5}, (3, 32, 32), 0),
    ],
)
def test_only_a_short_last_axis_is_taken_for_channels(zarr_format, chunks, options, shape, channel_axis):
    samples = np.random.default_rng(0).integers(0, 256, chunks, "uint8")
    create(store := {}, samples, options, chunks=chunks, zarr_format=zarr_format)
    stream = gpucodec.info(*streams(store))
    assert (stream.shape, stream.channel_axis) == (shape, channel_axis)


@formats
@pytest.mark.parametrize("entropy", ENTROPY_MODES)
def test_the_transform_and_the_coder_reach_the_chunks(zarr_format, entropy):
    options, samples = {"transform": "iupilw5", "entropy": entropy}, scene(32, 32)
    array = create(store := {}, samples, options, chunks=samples.shape, zarr_format=zarr_format)
    assert streams(store) == [gpucodec.encode(samples, **options)]
    np.testing.assert_array_equal(array[...], samples)


@formats
@pytest.mark.parametrize(
    "dtype", [">i2", *(pytest.param(each, marks=pytest.mark.slow) for each in ("bool", "uint64", "float32"))]
)
@pytest.mark.parametrize("options", [{}, {"max_error": 0.5}, {"bpp": 2}], ids=str)
@pytest.mark.parametrize("transform", ["palette", "auto"])
def test_labels_are_kept_exactly_in_palettes(zarr_format, transform, options, dtype):
    z, y, x = np.indices((2, 64, 90))
    labels = ((z + x // 13 * 7 + y // 9 * 3) % 11 * 1000).astype(dtype)
    options = {"transform": transform, **options}
    array = create(store := {}, labels, options, chunks=(2, 64, 48), zarr_format=zarr_format)
    assert [gpucodec.info(data).transform for data in streams(store)] == ["palette"] * 2
    np.testing.assert_array_equal(array[...], labels)


@formats
def test_auto_chooses_for_each_chunk_and_a_palette_refuses_noise(zarr_format):
    samples = np.random.default_rng(0).normal(size=(260, 520)).astype("float32")
    samples[:, :260] = np.arange(260) // 50 * 0.3
    layout = {"chunks": (260, 260), "zarr_format": zarr_format}
    array = create(store := {}, samples, {"transform": "auto"}, **layout)
    assert [gpucodec.info(data).transform == "palette" for data in streams(store)] == [True, False]
    np.testing.assert_array_equal(array[...], samples)
    with pytest.raises(gpucodec.LimitError, match="too many distinct values"):
        create({}, samples, {"transform": "palette"}, **layout)


def test_numcodecs_refuses_a_masked_array():
    with pytest.raises(gpucodec.ArgumentError, match="would lose its mask"):
        gpucodec.numcodecs.GpuCodec().encode(np.ma.masked_equal(scene(8, 8), 0))


def test_bpp_never_rests_on_a_guess():
    with pytest.raises(gpucodec.ArgumentError, match=r"channel_axis=-1 if it is"):
        create({}, scene(64, 64), {"bpp": 1}, chunks=(64, 64, 3))
    for axis, size in ((-1, 512), (None, 1536)):
        create(store := {}, scene(64, 64), {"bpp": 1, "channel_axis": axis}, chunks=(64, 64, 3))
        assert size - 8 <= len(*streams(store)) <= size


@formats
@pytest.mark.parametrize("fill", [0, np.nan, -9999, 9.97e36])
@pytest.mark.parametrize("options", [{"psnr": 45}, {"bpp": 3}, {"max_error": 0.1}], ids=str)
def test_padding_does_not_spoil_a_lossy_edge_chunk_and_stays_the_fill_value(zarr_format, fill, options):
    samples = field(65, 100)
    array = create(store := {}, samples, options, chunks=(64, 64), fill_value=fill, zarr_format=zarr_format)
    error = array[...] - samples
    for box in (np.s_[:64, :64], np.s_[:64, 64:], np.s_[64:, :64], np.s_[64:, 64:]):
        if "max_error" in options:
            assert np.abs(error[box]).max() <= options["max_error"]
        else:
            least = options.get("psnr", 40)  # 3 bpp gives a whole chunk more than 40 dB
            assert np.sqrt(np.mean(error[box] ** 2)) <= np.ptp(samples[box]) / 10 ** (least / 20)
    assert "bpp" not in options or max(map(len, streams(store))) <= 3 * 64 * 64 // 8
    array.resize((128, 128))
    for beyond in (array[65:], array[:, 100:]):
        np.testing.assert_array_equal(beyond, np.float32(fill))


@formats
def test_missing_values_inside_a_lossy_chunk_stay_in_place(zarr_format):
    samples = field(40, 40)
    samples[3:9, 5:30], samples[20, 20] = np.nan, -9999
    decoded = create({}, samples, {"max_error": 0.1}, chunks=(32, 32), zarr_format=zarr_format)[...]
    np.testing.assert_allclose(decoded, samples, atol=0.1, rtol=0)
    assert decoded[20, 20] == -9999


def test_chunks_too_small_for_bpp_say_so():
    with pytest.raises(gpucodec.ArgumentError, match=r"shape \(4, 4\) at bpp=1: .* larger chunks"):
        create({}, scene(8, 8, 0), {"bpp": 1}, chunks=(4, 4))


def test_the_configuration_survives_json_and_pickle():
    options = {"max_error": np.float32(0.25), "transform": "dd137", "channel_axis": np.int64(-1)}
    plain = {"max_error": 0.25, "transform": "dd137", "channel_axis": -1}
    new, old = GpuCodec(**options), gpucodec.numcodecs.GpuCodec(**options)
    assert json.loads(json.dumps(new.to_dict())) == {"name": "gpucodec", "configuration": plain}
    assert json.loads(json.dumps(old.get_config())) == {"id": "gpucodec", **plain}
    assert GpuCodec.from_dict(new.to_dict()) == pickle.loads(pickle.dumps(new)) == new != GpuCodec()
    assert numcodecs.get_codec(old.get_config()) == pickle.loads(pickle.dumps(old)) == old
    assert GpuCodec.from_dict({"name": "gpucodec"}) == GpuCodec()
    assert GpuCodec.from_dict(GpuCodec(channel_axis=None).to_dict()).channel_axis is None


@both_codecs
@pytest.mark.parametrize(
    "options",
    [
        {"bpp": -1},
        {"bpp": 1, "psnr": 40},
        {"max_error": np.nan},
        {"transform": "cdf97"},
        {"channel_axis": "last"},
    ],
    ids=str,
)
def test_a_wrong_option_is_named_when_the_codec_is_made(kind, options):
    with pytest.raises(gpucodec.ArgumentError, match=next(iter(options))):
        kind(**options)


def test_an_unknown_option_in_stored_metadata_is_named():
    with pytest.raises(gpucodec.ArgumentError, match="no option 'level'"):
        GpuCodec.from_dict({"name": "gpucodec", "configuration": {"level": 3}})
    with pytest.raises(gpucodec.ArgumentError, match="no option 'level'"):
        numcodecs.get_codec({"id": "gpucodec", "level": 3})


@pytest.mark.filterwarnings("ignore:.*does not have a Zarr V3 specification")
@pytest.mark.parametrize("dtype", ["complex64", "M8[s]", "U3", "i2,f4"])
@pytest.mark.parametrize("shards", [None, (8,)])
def test_other_dtypes_are_refused_before_the_array_exists(dtype, shards):
    with pytest.raises(gpucodec.ArgumentError, match="cannot store dtype"):
        zarr.create_array(
            store := {}, shape=(8,), chunks=(4,), shards=shards, dtype=dtype, serializer=GpuCodec()
        )
    assert not store
    with pytest.raises(gpucodec.ArgumentError, match="cannot store dtype"):
        gpucodec.numcodecs.GpuCodec().encode(np.zeros(4, dtype))


def test_a_channel_axis_that_the_array_lacks_is_refused_before_it_exists():
    with pytest.raises(gpucodec.ArgumentError, match="channel_axis=2"):
        zarr.create_array({}, shape=(8, 8), dtype="u1", serializer=GpuCodec(channel_axis=2))


def with_note(text):
    return gpucodec.encode(np.ones((4, 6), "uint16"), metadata={"source.chunk": text})


@pytest.mark.parametrize(
    ("stream", "message"),
    [
        (lambda good: gpucodec.encode(np.ones((6, 4), "uint16")), r"shape \(6, 4\) .* have shape \(4, 6\)"),
        (lambda good: gpucodec.encode(np.ones((4, 6), "int16")), "dtype int16, .* dtype uint16"),
        (lambda good: good[:-1], "cut short"),
        (lambda good: good[:-5] + bytes([good[-5] ^ 4]) + good[-4:], "damaged"),
        (lambda good: with_note(b"{}")[:-1], "cut short"),
        (lambda good: with_note(b"[]"), "invalid"),
        (lambda good: with_note(b'{"shape":[6,4]}'), "invalid"),
        (lambda good: with_note(b'{"shape":[4,5],"fill":0}'), "invalid"),
        (lambda good: with_note(b'{"shape":[4,6],"fill":65536}'), "invalid"),
        (lambda good: with_note(b'{"scale":2}'), "'scale'. Upgrade"),
    ],
)
def test_a_foreign_or_damaged_chunk_is_refused(tmp_path, stream, message):
    array = create(tmp_path, np.arange(24, dtype="uint16").reshape(4, 6), {}, chunks=(4, 6))
    chunk = tmp_path / "c/0/0"
    chunk.write_bytes(stream(chunk.read_bytes()))
    with pytest.raises(gpucodec.FormatError, match=message):
        array[...]


def test_numcodecs_keeps_the_bytes_of_any_buffer():
    codec = gpucodec.numcodecs.GpuCodec()
    wide = np.arange(60, dtype=">i4").reshape(6, 10)
    for source in (b"", b"plain bytes", bytearray(b"abc"), wide, np.asfortranarray(wide), np.array(2.5)):
        memory = source.tobytes("A") if isinstance(source, np.ndarray) else bytes(source)
        stream = codec.encode(source)
        assert codec.decode(memoryview(stream)).tobytes("A") == memory
        assert codec.decode(stream, out=bytearray(len(memory))) == memory
    out = np.empty_like(wide, order="F")
    np.testing.assert_array_equal(codec.decode(codec.encode(np.asfortranarray(wide)), out), wide)
    with pytest.raises(gpucodec.ArgumentError, match="out must be 240 writable bytes"):
        codec.decode(codec.encode(wide), bytearray(8))
    with pytest.raises(gpucodec.LimitError):
        codec.decode(with_note(b'{"shape":[400000,600000],"fill":0}'))


@formats
def test_xarray_and_dask_write_and_read(tmp_path, zarr_format):
    samples = np.stack([field(40, 50) + step for step in range(4)])
    samples[1, :5] = np.nan
    data = xarray.Dataset({"t": (("time", "y", "x"), samples)}, {"time": np.arange(4)}).chunk(time=3, x=32)
    if zarr_format == 3:
        encoding = {"serializer": GpuCodec(max_error=0.01), "compressors": None}
    else:
        encoding = {"compressors": [gpucodec.numcodecs.GpuCodec(max_error=0.01)]}
    data.to_zarr(tmp_path / "a", encoding={"t": encoding}, zarr_format=zarr_format, consolidated=False)
    opened = xarray.open_zarr(tmp_path / "a", consolidated=False)
    np.testing.assert_allclose(opened["t"], samples, atol=0.01, rtol=0)
    lazy = pickle.loads(pickle.dumps(dask.array.from_zarr(str(tmp_path / "a" / "t"))))
    np.testing.assert_array_equal(lazy.compute(), opened["t"])
    first = tmp_path / "a" / "t" / ("c/0/0/0" if zarr_format == 3 else "0.0.0")
    assert gpucodec.info(first.read_bytes()).max_error == 0.01


@pytest.mark.parametrize("name", golden_zarr.ARRAYS)
def test_golden_arrays_open_for_ever(name):
    samples, options, _ = golden_zarr.ARRAYS[name]
    array = zarr.open_array(golden_zarr.FOLDER / name, mode="r")
    np.testing.assert_allclose(array[...], samples, atol=options.get("max_error", 0), rtol=0)
    assert golden_zarr.digest(array) == json.loads((golden_zarr.FOLDER / "sha256.json").read_text())[name]


@pytest.mark.slow
def test_zarr_finds_both_codecs_with_no_import(tmp_path):
    if not any(metadata.distributions(name="gpucodec")):  # a bare checkout: declare what installing would
        project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
        record = tmp_path / "gpucodec-0.dist-info"
        record.mkdir()
        (record / "METADATA").write_text("Name: gpucodec\nVersion: 0\n")
        groups = (
            f"[{group}]\ngpucodec = {names['gpucodec']}\n" for group, names in project["entry-points"].items()
        )
        (record / "entry_points.txt").write_text("".join(groups))
    script = (
        "import sys, zarr\nfor path in sys.argv[1:]: print(zarr.open_array(path, mode='r')[19, 26].max())"
    )
    names = ("v3-rgb-sharded", "v2-fortran-big-endian")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, "-P", "-c", script, *(golden_zarr.FOLDER / name for name in names)],
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == [str(golden_zarr.ARRAYS[name][0][19, 26].max()) for name in names], (
        done.stderr
    )


@pytest.mark.parametrize(("module", "extra"), [("zarr", "zarr"), ("numcodecs", "zarr"), ("torch", "torch")])
def test_a_missing_library_names_its_extra(module, extra):
    script = f"import sys; sys.modules[{module!r}] = None; import gpucodec.{module}"
    done = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True)
    assert f"pip install 'gpucodec[{extra}]'" in done.stderr


def packed(dtype, fill):
    """Waves that cross zero, with an area of missing samples."""
    y, x = np.mgrid[:40, :50]
    hole = (y - 20) ** 2 + (x - 20) ** 2 < 150
    return np.where(hole, fill, 1500 * np.sin(y / 5 + 1) * np.cos(x / 7)).astype(dtype)


@pytest.mark.parametrize("options", [{"max_error": 2}, {"psnr": 50}, {"bpp": 3}], ids=str)
@pytest.mark.parametrize(("dtype", "fill"), [("int16", -32767), (">i2", 5), ("float32", -999.99)])
@pytest.mark.parametrize("layout", [{}, {"shards": (64, 64)}, {"zarr_format": 2}], ids=str)
def test_the_fill_value_survives_a_target(layout, dtype, fill, options):
    samples = packed(dtype, fill)
    told = {"fill_value": fill} if "zarr_format" in layout else {}
    array = create({}, samples, options | told, chunks=(32, 32), fill_value=fill, **layout)
    assert np.array_equal(array[...] == array.fill_value, samples == array.fill_value)
    assert ("fill_value" in str(array.metadata.to_dict().get("codecs", "fill_value"))) == bool(told)


def test_zero_is_a_missing_value_only_if_the_codec_is_told_so():
    samples = packed("int16", 0)
    create(store := {}, samples, {"max_error": 2}, chunks=samples.shape)
    assert gpucodec.info(*streams(store)).version == 1
    assert (zarr.open_array(store)[...] == 0).sum() > (samples == 0).sum()
    array = create({}, samples, {"max_error": 2, "fill_value": 0}, chunks=samples.shape)
    assert np.array_equal(array[...] == 0, samples == 0)


def test_a_lossless_chunk_takes_no_notice_of_fill_values():
    samples = packed("int16", -32767)
    create(store := {}, samples, {"fill_value": -32767}, chunks=samples.shape, fill_value=-32767)
    assert streams(store) == [gpucodec.encode(samples)]


def test_data_that_saturates_is_not_taken_for_missing():
    samples = (packed("int32", 0) + 65000).clip(0, 65535).astype("uint16")
    create(store := {}, samples, {"max_error": 3}, chunks=samples.shape)
    assert gpucodec.info(*streams(store)).version == 1


@formats
@pytest.mark.parametrize(("fill", "told"), [(-32767, False), (-32768, False), (-9999, False), (-1, True)])
def test_the_missing_values_of_xarrays_packed_integers_survive(tmp_path, zarr_format, fill, told):
    samples = packed("float64", np.nan).round() / 50
    options = {"max_error": 2, "fill_value": fill if told else None}
    if zarr_format == 3:
        codecs = {"serializer": GpuCodec(**options), "compressors": None}
    else:
        codecs = {"compressors": [gpucodec.numcodecs.GpuCodec(**options)]}
    encoding = {"t": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": fill, **codecs}}
    data = xarray.Dataset({"t": (("y", "x"), samples)})
    data.to_zarr(tmp_path / "a", encoding=encoding, zarr_format=zarr_format, consolidated=False)
    opened = xarray.open_zarr(tmp_path / "a", consolidated=False)
    np.testing.assert_allclose(opened["t"], samples, atol=0.0201, rtol=0)


@both_codecs
def test_a_fill_value_is_stored_as_json_can_hold_it(kind):
    assert type(kind(fill_value=np.int16(-5)).fill_value) is int
    assert kind(fill_value=np.nan) == kind()
    with pytest.raises(gpucodec.ArgumentError, match="fill_value=-5 cannot be a sample of uint8"):
        create({}, scene(8, 8), {"max_error": 1, "fill_value": -5}, zarr_format=3 if kind is GpuCodec else 2)
