"""Whatever a release stored opens, to the same samples, in every later one."""

import json

import pytest
from support import golden

import gpucodec
from gpucodec._format.page import DTYPES
from gpucodec._format.transforms import TRANSFORMS

DIGESTS = json.loads(golden.DIGESTS.read_text())


def stored(name):
    return (golden.FOLDER / f"{name}.gpc").read_bytes()


# The context coder in plain Python would take a minute over the large files.
LARGE = ("tiles-context", "tiles-gray-context", "bands-context", "stack-context")


@pytest.mark.parametrize(
    ("name", "backend"),
    [(name, "native") for name in DIGESTS]
    + [
        pytest.param(name, "numpy", marks=[pytest.mark.slow] * ("context" in name))
        for name in DIGESTS
        if name not in LARGE
    ],
)
def test_a_golden_file_decodes_as_it_always_has(name, backend):
    assert golden.digest(stored(name), backend) == DIGESTS[name]


def test_exact_golden_files_hold_their_arrays():
    exact = [
        (name, array)
        for name, array, _ in golden.recipes()
        if name != "pages" and gpucodec.info(stored(name)).exact
    ]
    assert len(exact) > 30
    for name, array in exact:
        assert gpucodec.decode(stored(name)).tobytes() == array.tobytes(), name


def test_the_encoder_still_writes_the_golden_bytes():
    assert [name for name, data in golden.streams() if data != stored(name)] == []


@pytest.mark.parametrize("entropy", ["raw", "context"])
def test_golden_files_cover_every_transform_and_dtype(entropy):
    infos = [info for info in map(gpucodec.info, map(stored, DIGESTS)) if info.entropy == entropy]
    assert {info.transform for info in infos} == set(TRANSFORMS)
    assert {info.dtype.name for info in infos} == set(DTYPES)
