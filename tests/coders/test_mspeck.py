"""The word-parallel coders against the paper's list algorithm, and against each other."""

from dataclasses import replace

import numpy as np
import pytest
from support.forge import stored_payload

from gpucodec import reference
from gpucodec._backends.numpy.maps import from_maps, to_maps
from gpucodec._coders import native
from gpucodec._coders import numpy as plain
from gpucodec._coders.base import Part, PlanesMissingError
from gpucodec._format import checkpoints, pieces
from gpucodec._format.geometry import LL, Layer, Plan, Rect
from gpucodec._format.transforms import TRANSFORMS


def coefficients(height, width):
    rng = np.random.default_rng(height)
    spread = 40 * rng.random((height // 8 + 1, width // 8 + 1)).repeat(8, 0).repeat(8, 1) ** 6
    return rng.laplace(0, spread[:height, :width]).round().astype(np.int32)


def untransformed(values):
    plan = Plan(Layer(1, 1, *values.shape, "int16", -32768, 32767, 0, TRANSFORMS["cdf53"], 0, False))
    return plan, to_maps(plan, {(0, LL): values[None, None]})


def encoded(coder, plan, maps):
    sealed = coder.encode_maps([(plan, maps)], "raw", None, 1)
    payload = checkpoints.unseal(memoryview(sealed.seal(b"", b"")), sealed.length)
    return pieces.split(payload, 1, [0])[0]


def decoded(coder, plan, stream):
    payload = pieces.head(0, len(stream)) + stream
    source = stored_payload(memoryview(b"".join(checkpoints.seal(payload))), len(payload), 1, "raw")
    (maps,) = coder.decode_maps(source, [Part(plan.whole, 0)], 1)
    return from_maps(plan, maps, 0, range(1), Rect(0, plan.height, 0, plan.width))[0, 0]


@pytest.mark.parametrize("coder", [native, plain])
@pytest.mark.parametrize("shape", [(64, 64), (128, 64), (70, 99), (3, 130)])
def test_each_plane_tells_what_the_paper_tells_in_no_more_bits(coder, shape):
    values = coefficients(*shape)
    plan, maps = untransformed(values)
    sets = [(y, x, 64) for y in range(0, shape[0], 64) for x in range(0, shape[1], 64)]
    oracle = reference.encode(values, sets=sets)
    stream = encoded(coder, plan, maps)
    assert stream[0] == abs(values).max().item().bit_length()
    for plane in range(stream[0]):
        bits = oracle.plane_ends[plane]
        theirs = reference.decode(oracle, max_bits=bits)
        ours = decoded(coder, plan, stream[: 1 + -(-bits // 8)])  # the prologue, and as many bits
        for known in (theirs, ours):
            assert np.array_equal(
                np.sign(known) * (abs(known) >> plane), np.sign(values) * (abs(values) >> plane)
            )


@pytest.mark.parametrize("coder", [native, plain])
def test_a_cut_never_gives_a_wrong_sign_or_bit(coder):
    values = coefficients(20, 27)
    plan, maps = untransformed(values)
    stream = encoded(coder, plan, maps)
    for length in range(1, len(stream) + 1):
        known = decoded(coder, plan, stream[:length])
        found = known != 0
        assert np.array_equal(np.sign(known[found]), np.sign(values[found]))
        assert np.array_equal(np.frexp(known[found])[1], np.frexp(values[found])[1])
    assert np.array_equal(known, values)


@pytest.mark.parametrize("coder", [native, plain])
def test_maps_need_only_the_planes_that_the_budget_reaches(coder):
    plan, maps = untransformed(coefficients(64, 64))
    shallow = replace(maps, low=maps.low + 3, words=np.delete(maps.words, np.s_[64 : 4 * 64]))
    full, cut = (coder.encode_maps([(plan, each)], "raw", 100, 1).seal(b"", b"") for each in (maps, shallow))
    assert cut == full
    with pytest.raises(PlanesMissingError):
        coder.encode_maps([(plan, shallow)], "raw", None, 1)
