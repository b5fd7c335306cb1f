import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from gpucodec import reference
from gpucodec._errors import ArgumentError

coefficient_arrays = arrays(
    np.int64,
    array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=19),
    elements=st.integers(-300, 300),
    fill=st.just(0),
)


def bits(text):
    return bytes(int(bit) for bit in text.replace(" ", ""))


def test_the_bits_are_those_of_the_papers_pseudo_code():
    array = np.zeros((8, 8), int)
    array[0, 0], array[0, 1], array[2, 3], array[4, 4] = 5, -2, 3, -1
    code = reference.encode(array, sets=[(0, 0, 8)])
    planes = [
        # The 8x8 set; its first 4x4; that one's first 2x2, with +5 and three pixels; three 2x2; three 4x4.
        "1 1 1 10 0 0 0 0 0 0 0 0 0",
        # LIP: -2 and two pixels. LIS2: the third set holds +3. LIS4. Refinement of 5.
        "11 0 0  0 0 1 0 10 0 0  0 0 0  0",
        # LIP. LIS2. LIS4: the third set holds -1. Refinement of 5, -2 and 3.
        "0 0 0 0 0  0 0  0 0 1 1 11 0 0 0 0 0 0  1 0 1",
    ]
    assert code.bits == bits("".join(planes))
    assert code.top_plane == 2
    assert code.plane_ends == {2: 14, 1: 30, 0: 52}


def test_children_wait_at_the_end_of_lis4():
    array = np.zeros((8, 16), int)
    array[0, 0] = 1
    code = reference.encode(array, sets=[(0, 0, 8), (0, 8, 8)])
    assert code.bits == bits("1 0  1 1 10 0 0 0 0 0 0  0 0 0")


def test_children_outside_the_array_cost_no_bits():
    assert reference.encode([[-1]]).bits == bits("1111111 11")  # The sets of 128 to 2, the pixel, its sign.


def test_the_default_sets_are_a_grid_of_128():
    code = reference.encode(np.zeros((129, 256), int), top_plane=1)
    assert code.sets == ((0, 0, 128), (0, 128, 128), (128, 0, 128), (128, 128, 128))
    assert code.plane_ends == {1: 4, 0: 8}


def test_the_papers_example_of_29_decodes_to_24_then_28():
    code = reference.encode([[29, -29]])
    decoded = [reference.decode(code, max_bits=code.plane_ends[n]).tolist() for n in (4, 3, 0)]
    assert decoded == [[[24, -24]], [[28, -28]], [[29, -29]]]


def test_a_coefficient_whose_sign_was_cut_off_stays_zero():
    code = reference.encode([[-8]], sets=[(0, 0, 1)])
    assert [reference.decode(code, max_bits=count).item() for count in (1, 2)] == [0, -12]


@given(coefficient_arrays, st.sampled_from([1, 2, 4, 8, 32]))
def test_each_plane_ends_with_every_bit_down_to_it_known(array, size):
    sets = [(i, j, size) for i in range(0, array.shape[0], size) for j in range(0, array.shape[1], size)]
    code = reference.encode(array, sets=sets, top_plane=9)
    assert list(code.plane_ends) == list(range(9, -1, -1))
    for n, end in code.plane_ends.items():
        known = np.abs(array) >> n << n
        expected = np.sign(array) * np.where(known, known + (1 << n) // 2, 0)
        np.testing.assert_array_equal(reference.decode(code, max_bits=end), expected)


@given(coefficient_arrays, st.integers(0, 400))
def test_a_budget_gives_a_prefix_of_the_complete_code(array, budget):
    whole, cut = reference.encode(array), reference.encode(array, max_bits=budget)
    assert cut.bits == whole.bits[:budget]
    assert cut.plane_ends == {n: end for n, end in whole.plane_ends.items() if end <= budget}
    np.testing.assert_array_equal(reference.decode(cut), reference.decode(whole, max_bits=budget))


@pytest.mark.parametrize("dtype", ["i1", "u1", ">i2", "i4", "u4"])
def test_the_extremes_of_a_dtype_come_back(dtype):
    array = np.array([[np.iinfo(dtype).min, np.iinfo(dtype).max]], dtype)
    np.testing.assert_array_equal(reference.decode(reference.encode(array)), array)


def test_the_largest_magnitudes_come_back():
    array = [[2**63 - 1, 1 - 2**63]]
    assert reference.decode(reference.encode(array)).tolist() == array


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        ([1, 2], {}, "2-D integer array, not 1-D"),
        ([[0.5]], {}, "not 2-D float64"),
        ([[-(2**63)]], {}, r"below 2\*\*63"),
        ([[8]], {"top_plane": 2}, "top_plane must be from 3"),
        ([[8]], {"max_bits": -1}, "max_bits"),
        ([[8]], {"max_bits": 2.5}, "max_bits"),
        ([[8]], {"sets": [(0, 0)]}, "three integers"),
        ([[8]], {"sets": [(0, 0, 3)]}, "power of two"),
        ([[8]], {"sets": [(1, 0, 2)]}, "outside the 1x1 array"),
        ([[8, 0]], {"sets": [(0, 0, 2), (0, 1, 1)]}, "overlaps"),
        ([[0, 8]], {"sets": [(0, 0, 1)]}, r"\(0, 1\) is not zero"),
    ],
)
def test_a_wrong_argument_is_named(array, options, message):
    with pytest.raises(ArgumentError, match=message):
        reference.encode(array, **options)
