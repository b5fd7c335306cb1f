"""The header's fields for a grid of values: they stay as they are, and wrong ones are refused."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.wide_arrays import awkward_arrays, field, on_each_backend, same_bits

import gpucodec
from gpucodec._container.header import read_header
from gpucodec._format.checkpoints import with_crc
from gpucodec._pages.grid.passes.numpy.quantiser import Quantiser
from gpucodec._pages.samples import SamplePage

pytestmark = pytest.mark.filterwarnings("error")


def altered(data, **changes):
    header, size = read_header(memoryview(data))
    (page,) = header.pages
    values = replace(page.grid, **changes)
    plain = SamplePage(*page.array_fields, page.transform, page.levels, page.colour_transform, page.step_log2)
    if changes:  # as the stream had them, so that only the one field is wrong
        vars(values)["first"] = page.grid.first
    return header._replace(pages=(replace(page, grid=values) if changes else plain,)).pack() + data[size:]


@pytest.mark.parametrize(
    ("dtype", "changes", "message"),
    [
        ("float32", {}, "no grid of values"),
        ("float32", {"low": math.nan}, "values from nan"),
        ("float32", {"high": math.inf}, "to inf"),
        ("float32", {"low": 1e6}, "values from 1000000"),
        ("float64", {"step": 5e-324}, "a step of"),
        ("float64", {"step": 2**1024}, "a step of"),
        ("int32", {"step": 0.5}, "a step of"),
        ("int32", {"step": 2**32}, "a step of"),
        ("float32", {"fine_bits": 40}, "40 fine bits"),
        ("int32", {"pivot": 2**40}, "pivot"),
        ("int32", {"high": 2**30}, "a base layer of 31 bits"),
        ("float32", {"shift": 24}, "shifted by 24"),
        ("float32", {"correction_bits": (25,)}, "in limbs of"),
        ("float32", {"correction_bits": (1, 1, 1)}, "in limbs of"),
        ("int32", {"correction_bits": (1,)}, "a correction of int32"),
        ("float32", {"bound": -1.0}, "an error bound of -1"),
        ("float32", {"edges": True}, "mask that is not there"),
    ],
)
def test_a_wrong_field_is_refused_by_name(dtype, changes, message):
    data = altered(gpucodec.encode((field((8, 8)) * 100).astype(dtype)), **changes)
    with pytest.raises(gpucodec.FormatError, match=message):
        gpucodec.decode(data)


@settings(max_examples=200)
@given(
    array=awkward_arrays(),
    bound=st.sampled_from([0, 1.5]),
    place=st.integers(1, 30),
    byte=st.integers(0, 255),
)
def test_any_header_with_a_good_crc_decodes_or_is_refused(array, bound, place, byte):
    data = gpucodec.encode(array, max_error=bound)
    size = gpucodec.info(data).header_size
    header = bytearray(data[: size - 4])
    header[max(6, len(header) - place)] = byte
    try:
        decoded = gpucodec.decode(with_crc(bytes(header)) + data[size:], max_samples=10_000)
    except gpucodec.Error:
        return
    assert decoded.size <= 10_000


STORED = {
    "float32": (
        "894750430122021e8a020203000101290000000000002040001500cd010000c07fde04f07c000111f2aaf04908021130"
        "0d038003c1bd6d04b76dc407341123002418408c204408005c01ed1408d9",
        [[0.1, -0.0, np.nan], [1e-40, 2.5, 9.97e36]],
    ),
    "uint64": (
        "894750430126023887020203000101010000000000000000ffffffffffffffff00002af1b2679d8fc0d0bf7282b02d4c"
        "4c1613499b9453149512548a1368511039de03003c1127c08b6dd4f34010011114f17d004c1723608709c3310c4770d0"
        "b26c03c74dc7670420ec3e9d",
        [[0, 2**64 - 1, 2**63 + 12345], [3**39, 5**27, 7**22]],
    ),
    "float64": (
        "89475043012e02088b020203000101129a9999999999b93f333333333333074000010002000000000000f0ff00000000"
        "0000d03f07faf77e080105100361d4012df76ee9",
        [[0.1, 0.5, -np.inf], [1.0, 1.5, 2.9]],
    ),
    "int8": (
        "89475043011802078202020300010102807f0200001b00000000000000404999fe2d18058f41819c0b56e95f23",
        [[-128, -5, 0], [5, 100, 125]],
    ),
}


@on_each_backend
@pytest.mark.parametrize("dtype", STORED)
def test_stored_streams_keep_opening(backend, dtype):
    text, values = STORED[dtype]
    assert same_bits(gpucodec.decode(bytes.fromhex(text), backend=backend), np.array(values, dtype))


def as_the_format_says(values, base, fine):
    index = values.pivot + (base << values.fine_bits) + fine
    value = min(max((float(index) if values.floating else index) * values.step, values.low), values.high)
    return np.float32(value) if values.dtype == "float16" else value


@settings(max_examples=150)
@given(array=awkward_arrays(), bound=st.sampled_from([0, 1e-44, 1.5, 1000, 2**33]))
def test_any_layers_give_the_values_that_the_format_states(array, bound):
    (page,) = read_header(memoryview(gpucodec.encode(array, max_error=bound)))[0].pages
    if not page.has_grid or page.layers.base is None:
        return
    layer, rng = page.layers.base, np.random.default_rng(0)
    ends = [page.grid.split(index)[0] for index in (page.grid.first, page.grid.last)]
    picks = [
        layer.low,
        layer.high,
        *rng.integers(layer.low, layer.high + 1, 20),
        *np.add.outer(ends, [-1, 0, 1]).flat,
    ]
    base = np.clip(picks, layer.low, layer.high).astype(layer.dtype)
    reach = 1 << page.grid.fine_bits
    fine = rng.integers(1 - reach, reach, len(base))
    with np.errstate(over="ignore"):
        samples = Quantiser(page.grid).samples(base, fine if reach > 1 else None)
    expected = [
        as_the_format_says(page.grid, *pair) for pair in zip(base.tolist(), fine.tolist(), strict=True)
    ]
    assert same_bits(samples, np.array(expected, samples.dtype))
