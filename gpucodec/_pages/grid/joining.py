"""Layers into the array that a decode asks for."""

from types import ModuleType

import numpy as np

from ..._backends.base import Array
from ..._coders.base import Part
from ..._format.geometry import Layer, Rect, Window, plan_for
from .. import layout
from ..averaging import average, mean
from ..base import PageRequest
from . import masks
from .blocks import blocks
from .page import GridPage
from .quantiser import Quantiser, from_limbs
from .values import EDGE_TILE


class Joining:
    """Says what to decode of each layer and where to, and then joins what was decoded."""

    def __init__(self, request: PageRequest, xp: ModuleType) -> None:
        file, page, first_substream, selection, _ = request
        assert isinstance(page, GridPage)
        self._values, self._selection, self._xp = page.values, selection, xp
        self.parts: list[Part] = []
        self.outputs: list[Array] = []
        starts = {}
        for plan in page.plans:
            starts[plan.layer] = first_substream
            first_substream += plan.substreams

        def read(layer: Layer, window: Window | None = None) -> Array:
            window = window or page.window(plan_for(layer), selection)
            y0, y1, x0, x1 = window.rect
            self.parts.append(Part(window, starts[layer]))
            self.outputs.append(
                xp.empty((len(window.pictures), layer.channels, y1 - y0, x1 - x0), layer.dtype)
            )
            return self.outputs[-1]

        mask, base, fine, correction = page.layers
        self._mask = self._base = None
        if mask is not None:
            window = page.window(plan_for(mask), selection)
            y0, y1, x0, x1 = window.rect
            self._margins = (y0 % EDGE_TILE, x0 % EDGE_TILE) if page.values.edges else (0, 0)
            rect = Rect(y0 - self._margins[0], y1, x0 - self._margins[1], x1)
            self._mask = read(mask, Window(window.plan, window.pictures, 0, rect))
        if base is not None:
            self._base = read(base)
            self._halvings = selection.reduce - self.parts[-1].window.level
        self._correct = file.complete and not selection.reduce
        self._fine = {} if selection.reduce else {place: read(layer) for place, layer in fine.items()}
        self._correction = {place: read(layer) for place, layer in correction.items() if self._correct}

    def into(self, view: Array) -> None:
        """Fills a view from `layout.by_picture`."""
        values, xp, mask, base = self._values, self._xp, self._mask, self._base
        flat = layout.stack_is_flat(view)
        out = layout.flat_stack(view if flat else xp.empty(view.shape, view.dtype))
        if mask is not None:
            if values.edges:
                masks.fill_edges(mask, len(values.specials) + 1, xp)
            mask = masks.reduced(mask[..., self._margins[0] :, self._margins[1] :], self._selection.reduce)
        if base is not None and self._halvings:
            base = (mean if values.floating else average)(base, self._halvings, xp)
        quantiser = Quantiser(values, xp)
        with np.errstate(all="ignore"):  # the largest index may overflow before it is clamped
            for block in blocks(out.shape, xp):
                coarse = xp.zeros(out[block].shape, "int32") if base is None else base[block]
                samples = quantiser.samples(coarse, from_limbs(self._fine, block))
                if mask is not None:
                    samples = masks.with_specials(samples, mask[block], values, xp)
                if self._correct:
                    samples = quantiser.corrected(samples, from_limbs(self._correction, block))
                out[block] = samples
        if not flat:
            view[...] = out.reshape(view.shape)
