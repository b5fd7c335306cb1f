"""Layers into the arrays that a batch of decodes asks for."""

from collections.abc import Sequence

from ..._backends.base import Array, Backend, DecodeJob
from ..._coders.base import Part
from ..._errors import Error
from ..._format.geometry import Layer, Rect, Window, plan_for
from .. import layout
from ..base import PageRequest
from ..layers import decode_layers
from .fields import EDGE_TILE
from .page import GridPage
from .passes import passes_for
from .passes.base import BoxJob, BoxRule, EdgeJob, JoinJob, LayerArrays, Passes


def decode_grids(requests: Sequence[PageRequest], backend: Backend, threads: int) -> list[Error | None]:
    """Fills each request's array. Gives, for each, what was wrong with its bytes."""
    if not requests:
        return []
    passes = passes_for(requests[0].out, backend, threads)
    pages = [_PageJobs(request, passes) for request in requests]
    errors = decode_layers([page.decode for page in pages], backend, threads)
    sound = [page for page, error in zip(pages, errors, strict=True) if error is None]
    passes.sum_edges([job for page in sound for job in page.edges])
    passes.reduce_boxes([job for page in sound for job in page.boxes])
    passes.join([page.join for page in sound])
    for request, page, error in zip(requests, pages, errors, strict=True):
        if error is None and not layout.stack_is_flat(request.out):
            request.out[...] = page.join.out.reshape(request.out.shape)
    return errors


class _PageJobs:
    """The jobs that fill one request's array, in the order `decode`, `edges`, `boxes` and `join`."""

    def __init__(self, request: PageRequest, passes: Passes) -> None:
        file, page, first_substream, selection, out = request
        assert isinstance(page, GridPage)
        self._page, self._selection, self._passes = page, selection, passes
        self._first_substreams = {}
        for plan in page.plans:
            self._first_substreams[plan.layer] = first_substream
            first_substream += plan.substreams
        flat = layout.stack_is_flat(out)
        self._out = layout.flat_stack(out if flat else passes.empty(out.shape, out.dtype.name))
        self._parts: list[Part] = []
        self._outputs: list[Array] = []
        self.edges: list[EdgeJob] = []
        self.boxes: list[BoxJob] = []

        mask, base, fine, correction = page.layers
        corrected = file.complete and not selection.reduce and page.grid.corrected
        arrays = LayerArrays(
            None if mask is None else self._mask(mask),
            None if base is None else self._base(base),
            {place: self._read(self._window(limb)) for place, limb in fine.items() if not selection.reduce},
            {place: self._read(self._window(limb)) for place, limb in correction.items() if corrected},
        )
        self.decode = DecodeJob(file, self._parts, self._outputs)
        self.join = JoinJob(self._out, page.grid, arrays, corrected)

    def _window(self, layer: Layer) -> Window:
        return self._page.window(plan_for(layer), self._selection)

    def _read(self, window: Window) -> Array:
        """The array into which the window will be decoded."""
        layer, (y0, y1, x0, x1) = window.plan.layer, window.rect
        array = self._passes.empty((len(window.pictures), layer.channels, y1 - y0, x1 - x0), layer.dtype)
        self._parts.append(Part(window, self._first_substreams[layer]))
        self._outputs.append(array)
        return array

    def _reduced(self, source: Array, halvings: int, rule: BoxRule) -> Array:
        out = self._passes.empty(self._out.shape, "float64" if rule is BoxRule.MEAN else source.dtype.name)
        self.boxes.append(BoxJob(out, source, halvings, rule))
        return out

    def _mask(self, layer: Layer) -> Array:
        """Edges can be summed only from their tile's corner, so the window grows to reach it."""
        grid, window, halvings = self._page.grid, self._window(layer), self._selection.reduce
        y0, y1, x0, x1 = window.rect
        top, left = (y0 % EDGE_TILE, x0 % EDGE_TILE) if grid.edges else (0, 0)
        if top or left:
            window = Window(window.plan, window.pictures, 0, Rect(y0 - top, y1, x0 - left, x1))
        mask = self._read(window)
        if grid.edges:
            self.edges.append(EdgeJob(mask, len(grid.specials) + 1))
        if top or left or halvings:
            return self._reduced(mask[:, :, top:, left:], halvings, BoxRule.MASK)
        return mask

    def _base(self, layer: Layer) -> Array:
        window = self._window(layer)
        base, halvings = self._read(window), self._selection.reduce - window.level
        if not halvings:
            return base
        return self._reduced(base, halvings, BoxRule.MEAN if self._page.grid.floating else BoxRule.ROUNDED)
