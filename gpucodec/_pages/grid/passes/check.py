"""Compares the passes on a device with those on the host, before the device is trusted with anyone's data."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._backends.base import Array, Backend
from ...._format.page import PageHeader
from ...._format.transforms import DEFAULT_LOSSLESS
from ...samples import SamplePage
from ..encoding import GridInput, encode_grids
from ..keys import Ordinary, finite_keys
from ..page import GridPage
from . import passes_for
from .base import BoxJob, BoxRule, EdgeJob, ErrorJob, JoinJob, LayerArrays


def _cases() -> Iterator[tuple[NDArray[Any], float, int | float | None]]:
    """Samples, a bound and a fill value. The first is large enough for every kernel of the holes."""
    y, x = np.mgrid[:66, :70]
    wave = ((x - 30) * (y - 20) + x * x * y % 17)[None, None]
    holed = np.where((x - 40) ** 2 + (y - 35) ** 2 < 500, np.nan, wave / 7)
    small = np.s_[..., 10:28, 15:35]
    yield holed.astype("float32"), 0.0, None
    yield (holed[small] * 1e-41).astype("float32"), 1e-44, 0.0  # denormals, which a GPU may flush
    yield holed[small].astype("float16"), 0.3, -2.0
    yield holed[small] ** 3, 0.0, None
    yield wave[small] * 6**19, 0.0, 0
    yield wave[small].astype("int16"), 2.0, 0


def _results(upload: Callable[[NDArray[Any]], Array], backend: Backend) -> Iterator[object]:
    inputs = []
    for samples, bound, fill_value in _cases():
        header = PageHeader(samples.shape, samples.dtype.name, 1, "gray", 1)
        inputs.append(
            GridInput(SamplePage.for_array(header, DEFAULT_LOSSLESS), upload(samples), bound, fill_value)
        )
    passes = passes_for(inputs[0].samples, backend, 1)
    arrays, errors = [], []
    for (_, samples, _, _), (page, layers) in zip(inputs, encode_grids(inputs, backend, 1), strict=True):
        assert isinstance(page, GridPage)
        yield page
        by_layer = {plan.layer: layer[1] for plan, layer in zip(page.plans, layers, strict=True)}
        mask, base, fine, _ = page.layers
        assert mask is not None
        assert base is not None
        if page.grid.edges:
            passes.sum_edges([EdgeJob(by_layer[mask], len(page.grid.specials) + 1)])
        joined = passes.empty(samples.shape, samples.dtype.name)
        limbs = {place: by_layer[limb] for place, limb in fine.items()}
        passes.join(
            [JoinJob(joined, page.grid, LayerArrays(by_layer[mask], by_layer[base], limbs, {}), False)]
        )
        arrays += [joined, *by_layer.values()]
        errors.append(ErrorJob(samples, joined, Ordinary(finite_keys(samples.dtype)), page.grid.step / 64))
    source = upload(next(_cases())[0].view("int32") >> 12)
    boxes = [BoxJob(passes.empty((1, 1, 33, 35), "int32"), source, 1, BoxRule.ROUNDED)]
    boxes.append(BoxJob(passes.empty((1, 1, 2, 2), "float64"), source, 6, BoxRule.MEAN))
    passes.reduce_boxes(boxes)
    yield passes.squared_errors(errors)
    for array in (*arrays, *(box.out for box in boxes)):
        yield _bytes_of(array)


def _bytes_of(array: Array) -> bytes:
    """A narrowed limb is fetched with its gaps, since closing them on the device would compile a kernel."""
    if isinstance(array, np.ndarray):
        return array.tobytes()
    if array.flags.c_contiguous:
        return bytes(array.get().tobytes())
    return bytes(array.base.get().astype(array.dtype).tobytes())


def difference(upload: Callable[[NDArray[Any]], Array], device: Backend, host: Backend) -> str | None:
    """How the device's results differ from the host's, if they do."""
    pairs = zip(_results(upload, device), _results(np.asarray, host), strict=True)
    return (
        None
        if all(a == b for a, b in pairs)
        else "floats and wide integers give other layers than on the CPU"
    )
