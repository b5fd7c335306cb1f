"""The extension works out the geometry for itself, and must agree with the statement of it in Python."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpucodec._coders.native import native_window
from gpucodec._format.geometry import Layer, Plan, Rect, Window, ceil_shift
from gpucodec._format.transforms import TRANSFORMS, Family

SIDES = st.one_of(st.integers(1, 70), st.integers(1, 5000))


@st.composite
def windows(draw):
    transform = draw(st.sampled_from(list(TRANSFORMS.values())))
    levels = transform.max_levels if transform.family is Family.DCT else draw(st.integers(0, 7))
    size = draw(st.integers(1, 40)), draw(st.sampled_from([1, 2, 3, 4, 13])), draw(SIDES), draw(SIDES)
    samples = draw(
        st.sampled_from([("uint8", 0, 255, 128), ("int16", -32768, 32767, 0), ("int32", -7, 1 << 21, 0)])
    )
    step_log2 = 0 if transform.reversible else draw(st.integers(-16, 16))
    layer = Layer(*size, *samples, transform, levels, size[1] > 2 and draw(st.booleans()), step_log2)

    def span(length):
        start = draw(st.integers(0, length - 1))
        return draw(st.sampled_from([(0, length), (start, draw(st.integers(start + 1, length)))]))

    level = draw(st.integers(0, levels))
    rect = Rect(*span(ceil_shift(layer.height, level)), *span(ceil_shift(layer.width, level)))
    return Window(Plan(layer), range(*span(layer.pictures)), level, rect)


@given(windows())
def test_the_extension_and_python_agree_on_every_table(window):
    plan = window.plan
    order, starts = plan.substream_order
    assert native_window(window).describe() == {
        "bands": list(plan.bands),
        "scales": list(map(tuple, plan.scales.transpose(1, 0, 2).tolist())),
        "chunks": list(map(tuple, np.transpose(plan.chunks).tolist())),
        "order": order.tolist(),
        "starts": starts.tolist(),
        "spans": list(window.spans),
        "gain": plan.unit_gain(window.level),
        "substreams": window.substreams,
    }
