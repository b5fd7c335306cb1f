"""An array into its layers."""

from dataclasses import replace
from types import ModuleType

import numpy as np

from ..._backends.base import Array, Backend
from ..._format.geometry import Layer
from ..base import Coded
from ..samples import SamplePage
from . import masks, steps
from .blocks import blocks
from .holes import fill_holes
from .page import GridPage
from .quantiser import Quantiser, limbs_of
from .survey import Survey, survey
from .values import LIMB_BITS, Values


class _Correction:
    """Limbs that come into being when a block first needs them."""

    def __init__(self, shape: tuple[int, ...], width: int, xp: ModuleType) -> None:
        self._shape, self._xp = shape, xp
        self.bits = [0] * -(-width // LIMB_BITS)
        self.limbs: dict[int, Array] = {}

    def store(self, block: tuple[slice, ...], correction: Array) -> None:
        for place, limb in enumerate(limbs_of(correction, len(self.bits))):
            bits = max(-int(limb.min()), int(limb.max())).bit_length()
            if bits:
                if place not in self.limbs:
                    self.limbs[place] = self._xp.zeros(self._shape, "int32")
                self.limbs[place][block] = limb
                self.bits[place] = max(self.bits[place], bits)


def split_within(page: SamplePage, samples: Array, bound: float, backend: Backend) -> Coded:
    """With a reversible transform, the complete page holds the bound, which is 0 for lossless."""
    xp = backend.namespace(samples)
    found = survey(samples, xp)
    if page.transform.reversible:
        values = steps.bounded_grid(page.dtype, samples, found, bound, xp)
    else:
        values = steps.lossy_grid(page.dtype, found)
    return split(page, values, samples, found, xp)


def split(page: SamplePage, values: Values, samples: Array, found: Survey, xp: ModuleType) -> Coded:
    """The page with its final description of the values, and its layers. `values` gives the grid."""

    def new(layer: Layer | None) -> Array:
        return None if layer is None else xp.empty(samples.shape, layer.dtype)

    layers = GridPage.over(page, values).layers
    mask, base = new(layers.mask), new(layers.base)
    fine = {place: new(layer) for place, layer in layers.fine.items()}
    correction = _Correction(samples.shape, 8 * samples.dtype.itemsize, xp)
    quantiser = Quantiser(values, xp)
    with np.errstate(all="ignore"):  # the largest index may overflow before it is clamped; NaN is compared
        for block in blocks(samples.shape, xp):
            part = samples[block]
            if mask is not None:
                mask[block] = masks.mask_of(part, found)
            if base is None:
                coarse, rest = xp.zeros(part.shape, "int32"), None
            else:
                coarse, rest = quantiser.split(quantiser.levels(masks.without_specials(part, found, xp)))
                base[block] = coarse
            if rest is not None:
                rest = rest if mask is None else rest * (mask[block] == 0)
                for place, limb in enumerate(limbs_of(rest, len(fine))):
                    fine[place][block] = limb
            if values.floating and values.bound is not None:
                rebuilt = quantiser.samples(coarse, rest)
                if mask is not None:
                    rebuilt = masks.with_specials(rebuilt, mask[block], values, xp)
                if (difference := quantiser.correction(part, rebuilt)) is not None:
                    correction.store(block, difference)

    if mask is not None:
        if layers.base is not None:
            fill_holes(base, mask, layers.base.low, layers.base.high, xp)
        if (edges := masks.edges_if_cheaper(mask, len(values.specials) + 1, xp)) is not None:
            mask, values = edges, replace(values, edges=True)
    if correction.limbs:
        values = replace(values, correction_bits=tuple(correction.bits[: max(correction.limbs) + 1]))
    page = GridPage.over(page, values)
    limbs = [
        correction.limbs[n].astype(layer.dtype, copy=False) for n, layer in page.layers.correction.items()
    ]
    arrays = [array for array in (mask, base, *fine.values(), *limbs) if array is not None]
    return page, list(zip(page.plans, arrays, strict=True))
