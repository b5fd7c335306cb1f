"""`gpucodec demo`: a few images there and back, and one of them at growing byte budgets."""

import importlib.util
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps, PngImagePlugin

from .. import _backends
from .._api.decoding import decode
from .._api.encoding import encode
from .._api.info import info
from .._api.jpeg import from_jpeg, to_jpeg
from .._api.options import DEFAULT_MAX_SAMPLES
from .._api.pages import Page
from .._api.transcode import transcode
from .._collection.outcomes import cause
from .._collection.running.batch import BatchContext
from .._collection.running.workers import Workers
from .._collection.storage import Span, place_of
from .._collection.storage.selection import Selection, Sources
from .._collection.storage.walk import Item
from .._errors import ArgumentError, Error, UnsupportedError
from .._files import pillow_images
from .._files.contents import Array
from . import text

_T = TypeVar("_T")

_SAMPLES = ("astronaut.png", "coffee.png", "camera.png", "retina.jpg", "horse.png")
_KINDS = {"jpeg": "JPEG", "palette": "palette"}
_MOST_FILES = 8
_SIGNATURE = "gpucodec demo"
_PANEL, _CAPTION, _GAP, _COLUMNS = 512, 34, 12, 3


class _Trial(NamedTuple):
    """One picture, there and back."""

    name: str
    source_size: int
    page: Page
    data: bytes
    encode_seconds: float
    decode_seconds: float
    exact: bool


def run(folder: str | None, output: str, backend: str) -> int:
    picture = Path(output).expanduser()
    _check_is_ours(picture)
    backend, reason = _backends.choose_for_files(backend)
    items = _sample_items() if folder is None else _user_items(folder, picture)
    failures: list[str] = []
    trials = list(islice(_trials(items, backend, failures), _MOST_FILES))
    if not trials:
        raise ArgumentError(f"found no image that can be read in {folder}")
    _show_table(trials)
    text.say(f"Back end: {backend}" + (f" (no GPU: {reason.rstrip('.')})." if reason else "."))
    # Colour shows the most, and a tiny image nothing.
    shown = max(trials, key=lambda trial: (len(trial.data) > 50_000, trial.page.colour == "rgb"))
    _save(_budgets(shown), picture)
    text.say()
    text.say(f"Any prefix of a .gpc file decodes. {picture} shows {shown.name} at growing byte budgets.")
    return 1 if failures or not all(trial.exact for trial in trials) else 0


def _sample_items() -> list[Item]:
    package = importlib.util.find_spec("skimage")
    folder = Path(package.origin).parent / "data" if package and package.origin else None
    paths = [folder / name for name in _SAMPLES if (folder / name).is_file()] if folder else []
    if not paths:
        raise ArgumentError(
            "the demo's images come with scikit-image: pip install 'gpucodec[demo]', "
            "or give a folder of your own: gpucodec demo FOLDER"
        )
    return [Item(path.name, Span(place_of(path), path.stat().st_size)) for path in paths]


def _user_items(folder: str, picture: Path) -> Iterable[Item]:
    return Sources(place_of(folder), Selection.parse(), [place_of(picture)]).items()


def _trials(items: Iterable[Item], backend: str, failures: list[str]) -> Iterator[_Trial]:
    workers = Workers(backend, threads=1)
    for name, span, *_ in items:
        batch = BatchContext(workers, DEFAULT_MAX_SAMPLES, alone=True)
        try:
            with workers.computing():
                kind, source = batch.read_source(name, span) if span else (None, b"")
                if kind is None:
                    continue
                page = batch.read_image(kind, source).pages[0]
            data, encode_seconds = _stored(kind, source, page, backend)
            array, decode_seconds = _timed(partial(decode, data, backend=backend))
        except (Error, OSError) as error:
            failures.append(name)
            text.complain(f"failed: {name}: {cause(error)}")
            continue
        finally:
            batch.release()
        exact = array.tobytes() == page.array.tobytes()
        if info(data).transform == "jpeg":
            exact = exact and to_jpeg(data) == source
        yield _Trial(name, len(source), page, data, encode_seconds, decode_seconds, exact)


def _stored(kind: str, source: bytes, page: Page, backend: str) -> tuple[bytes, float]:
    """The copy that `compress` would make, and the seconds that it takes."""
    if kind == "jpeg":
        with suppress(UnsupportedError):
            return _timed(partial(from_jpeg, source))
    return _timed(partial(encode, page, transform="auto", backend=backend))


def _timed(function: Callable[[], _T]) -> tuple[_T, float]:
    """The best of a few calls: the first also pays for imports and fresh memory."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 0.5:
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def _show_table(trials: list[_Trial]) -> None:
    rows: list[tuple[str, ...]] = [
        ("", "samples", "kept as", "source", ".gpc", "context", "encode", "decode", "")
    ]
    for trial in trials:
        header = info(trial.data)
        speeds = (header.pixels / seconds / 1e6 for seconds in (trial.encode_seconds, trial.decode_seconds))
        encoding, decoding = (f"{speed:,.{speed < 10:d}f}" for speed in speeds)
        shape = "x".join(map(str, header.shape))
        sizes = map(
            text.size, (trial.source_size, header.size, len(transcode(trial.data, entropy="context")))
        )
        kind = _KINDS.get(header.transform, "wavelet")
        verdict = "exact" if trial.exact else "DIFFERS"
        rows.append((text.printable(trial.name), shape, kind, *sizes, encoding, decoding, verdict))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    text.say("Every copy is lossless and was checked. A JPEG comes back byte for byte.")
    text.say("'context' is the size with the smaller, slower coder. Speeds are in MPix/s.")
    for name, *cells in rows:
        figures = "  ".join(cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        text.say(f"{name.ljust(widths[0])}  {figures}".rstrip())


def _budgets(trial: _Trial) -> Image.Image:
    header = info(trial.data)
    first = min(1000, header.size // 100) + header.header_size
    budgets = [min(int(first * 2.5**step), header.size) for step in range(5)] + [header.size]
    index = 0 if len(header.shape) - (header.channel_axis is not None) > 2 else None
    axis = None if header.channel_axis is None else -1
    arrays = [decode(trial.data, max_bytes=budget, index=index, channel_axis=axis) for budget in budgets]
    panels = [_panel(Page(array, axis, header.colour, header.orientation), arrays[-1]) for array in arrays]
    width, height = max(panels[0].width, _PANEL * 3 // 4) + _GAP, panels[0].height + _CAPTION + _GAP
    sheet = Image.new("RGB", (_COLUMNS * width + _GAP, len(panels) // _COLUMNS * height + _GAP), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(19)
    for number, (budget, panel) in enumerate(zip(budgets, panels, strict=True)):
        x, y = _GAP + number % _COLUMNS * width, _GAP + number // _COLUMNS * height
        sheet.paste(panel, (x, y))
        part = "all" if budget == header.size else "first"
        caption = f"{part} {text.size(budget)}, {8 * budget / max(header.pixels, 1):.3g} bpp"
        caption += ": exact" if budget == header.size else f": {budget / header.size:.1%} of the file"
        draw.text((x, y + panel.height + 6), caption, "black", font)
    return sheet


def _panel(page: Page, whole: Array) -> Image.Image:
    if not whole.size:
        raise ArgumentError("the images are empty, so there is nothing to show")
    if whole.dtype != np.uint8 or page.colour == "other" or whole.ndim == 1:
        page = _stretched(page, whole)
    image = ImageOps.exif_transpose(pillow_images.to_image(page, {})).convert("RGB")
    scale = _PANEL / max(image.size)
    size = max(1, round(image.width * scale)), max(1, round(image.height * scale))
    return image.resize(size, Image.Resampling.LANCZOS if scale < 1 else Image.Resampling.NEAREST)


def _stretched(page: Page, whole: Array) -> Page:
    """Deep samples over the range of a screen; of many channels, the first."""
    colour = page.colour in ("rgb", "rgba")
    part = np.s_[..., :3] if colour else np.s_[...] if page.channel_axis is None else np.s_[..., 0]
    with np.errstate(all="ignore"):
        low, high = np.percentile(np.nan_to_num(whole[part].astype(np.float64)), (0.1, 99.9))
        scaled = np.nan_to_num((page.array[part].astype(np.float64) - low) * 255 / (high - low or 1))
    array = np.atleast_2d(scaled.clip(0, 255).astype(np.uint8))
    return Page(array, -1 if colour else None, "rgb" if colour else "gray", page.orientation)


def _check_is_ours(path: Path) -> None:
    if path.suffix.lower() != ".png":
        raise ArgumentError(f"the picture is a PNG file, so its name must end in .png, not be {path}")
    if path.exists() and (path.is_dir() or _SIGNATURE.encode() not in place_of(path).read(0, 256)):
        raise ArgumentError(f"{path} exists and is not the demo's picture; name another with --output")


def _save(sheet: Image.Image, path: Path) -> None:
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Software", _SIGNATURE)
    try:
        sheet.save(path, "PNG", pnginfo=notes)
    except OSError as error:
        raise ArgumentError(
            f"cannot write {path}: {cause(error)}; name another place with --output"
        ) from None
