"""The two plots of the docs."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from bench.compare import DIRECTIONS, Totals

_OUR_COLOURS = ("#d1352b", "#7b2d8e", "#ee8a1d", "#d9739f")
_PEER_COLOURS = ("#1f5fa8", "#55a7d6", "#2f8f6b", "#666666")
_SIDES = (
    ((6, 0), "left", "center"),
    ((-6, 0), "right", "center"),
    ((0, 5), "center", "bottom"),
    ((0, -6), "center", "top"),
    ((5, 2), "left", "bottom"),
    ((5, -3), "left", "top"),
)


def speed_size(totals: Mapping[str, Totals], path: Path) -> None:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    figure.suptitle("Lossless, Kodak, one thread: up and to the left is better")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, way in zip(panels, DIRECTIONS, strict=True):
        axes.set(title=way.capitalize(), xlabel="bits per pixel", yscale="log")
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.margins(x=0.12, y=0.1)
        axes.grid(alpha=0.25)
        for name, total in totals.items():
            axes.plot(total.bpp, total.speed(way), "o", color=_first_colour(name))
    panels[0].set_ylabel("MPix/s")
    figure.draw_without_rendering()
    for axes, way in zip(panels, DIRECTIONS, strict=True):
        _label(axes, {name: (total.bpp, total.speed(way)) for name, total in totals.items()})
    _save(figure, path)


def rate_distortion(
    rates: Sequence[float], curves: Mapping[str, Sequence[float]], peer: str, path: Path
) -> None:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    figure.suptitle("Rate and distortion, Kodak: higher is better")
    absolute, relative = figure.subplots(1, 2, sharex=True)
    for ours, colours, style in ((True, _OUR_COLOURS, "o-"), (False, _PEER_COLOURS, "s--")):
        for name, colour in zip((name for name in curves if _is_ours(name) == ours), cycle(colours)):
            absolute.plot(rates, curves[name], style, color=colour, markersize=4, label=name)
            relative.plot(rates, np.subtract(curves[name], curves[peer]), style, color=colour, markersize=4)
    absolute.set_ylabel("mean PSNR over RGB, dB")
    relative.set_ylabel(f"dB above {peer}")
    absolute.legend(fontsize=9)
    for axes in (absolute, relative):
        axes.set(xscale="log", xlabel="bits per pixel")
        axes.set_xticks(rates, [f"{bpp:g}" for bpp in rates])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(alpha=0.25)
    _save(figure, path)


def _is_ours(name: str) -> bool:
    return name.startswith("gpucodec")


def _first_colour(name: str) -> str:
    return (_OUR_COLOURS if _is_ours(name) else _PEER_COLOURS)[0]


def _label(axes: Axes, points: Mapping[str, tuple[float, float]]) -> None:
    """Name each point on the first side where the name stays in the frame and covers least."""
    taken = [line.get_window_extent() for line in axes.lines]
    for name, point in points.items():
        style = {"textcoords": "offset points", "size": 9, "color": _first_colour(name), "in_layout": False}
        labels = [axes.annotate(name, point, offset, ha=ha, va=va, **style) for offset, ha, va in _SIDES]
        boxes = [label.get_window_extent() for label in labels]
        costs = [(box.x0 < axes.bbox.x0 or box.x1 > axes.bbox.x1, box.count_overlaps(taken)) for box in boxes]
        best = costs.index(min(costs))
        taken.append(boxes[best])
        for label in labels[:best] + labels[best + 1 :]:
            label.remove()


def _save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
