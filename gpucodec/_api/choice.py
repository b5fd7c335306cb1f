"""transform="palette" and "auto": which pages get a palette, and whether the exact copy is kept."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._backends import select
from .._backends.base import Backend
from .._container import metadata as metadata_block
from .._container.encoding import FileInput, encode_files
from .._container.writing import bytes_at
from .._errors import Error
from .._pages import PageInput
from .._pages.palette.look import Flatness, flatness
from .._pages.palette.page import PalettePage, TooManyValuesError
from . import batch, inputs
from .options import parse_encode
from .pages import Page

_CLEAR_GAIN = 0.9
"""A doubtful picture takes the palette if that leaves at most this share of its bytes. A photograph with a
plain background is about as large either way, and so stays a file that cuts well."""


class Choice(NamedTuple):
    """One file to encode, with what `transform` leaves to choose."""

    file: FileInput
    """The file as it is with no palette."""
    transform: str | None
    """"palette", "auto", or None if nothing is left to choose."""
    source: Mapping[str, bytes]
    """Metadata for the exact copy alone: the palette of a Pillow image."""


class _Exact(NamedTuple):
    """A copy with palettes."""

    data: bytes
    tail_size: int
    is_sure: bool
    """Whether it is so likely to be the smaller exact copy that the other need not be made."""


def looks_flat(page: Page) -> bool:
    """Whether "auto" would try a palette for a page on the host."""
    (only,) = inputs.page_inputs(page, parse_encode(), select("auto"))
    return _flatness(only) > Flatness.NOT_FLAT


def encode_chosen(choices: Sequence[Choice], backend: Backend, threads: int) -> list[bytes | Error]:
    """Encodes each file, with palettes where they were asked for or are better.

    Under "auto" a target never costs exactness for nothing: the exact copy is kept if it fits `bpp` or
    `size`, or is no larger than the copy that `psnr` or `max_error` gives.
    """
    results: dict[int, bytes | Error] = {}
    rivals: dict[int, _Exact] = {}
    usual: dict[int, FileInput] = {}
    for place, choice in enumerate(choices):
        file = choice.file
        exact = batch.attempt(_with_palettes, choice, backend, threads) if choice.transform else None
        if isinstance(exact, Error):
            results[place] = exact
        elif exact and (choice.transform == "palette" or _wins_outright(exact, file)):
            results[place] = exact.data
        else:
            if choice.source and _is_lossless(file):
                file = file._replace(tail=metadata_block.pack(_metadata(choice)))
            usual[place] = file
            if exact and _byte_limit(file) is None:
                rivals[place] = exact
    for (place, file), data in zip(
        usual.items(), encode_files(list(usual.values()), backend, threads), strict=True
    ):
        results[place] = rivals[place].data if place in rivals and _beats(rivals[place], file, data) else data
    return [results[place] for place in range(len(choices))]


def _flatness(page: PageInput) -> Flatness:
    return flatness(page.samples) if page.header.samples else Flatness.NOT_FLAT


def _is_lossless(file: FileInput) -> bool:
    return (file.size, file.bpp, file.psnr) == (None, None, None) and not file.pages[0].bound


def _byte_limit(file: FileInput) -> int | None:
    return file.size if file.bpp is None else bytes_at(file.bpp, sum(p.header.pixels for p in file.pages))


def _wins_outright(exact: _Exact, file: FileInput) -> bool:
    limit = _byte_limit(file)
    return exact.is_sure and _is_lossless(file) if limit is None else len(exact.data) <= limit


def _beats(exact: _Exact, file: FileInput, usual: bytes | Error) -> bool:
    if isinstance(usual, Error):
        return True
    if _is_lossless(file):
        return len(exact.data) - exact.tail_size <= _CLEAR_GAIN * (len(usual) - len(file.tail))
    return len(exact.data) <= len(usual)


def _metadata(choice: Choice) -> dict[str, bytes]:
    return {**choice.source, **metadata_block.unpack(memoryview(choice.file.tail))}


def _with_palettes(choice: Choice, backend: Backend, threads: int) -> _Exact | None:
    """Under "auto", this is None if no page suits a palette, and the pages that do not are lossless."""
    file, forced = choice.file, choice.transform == "palette"
    looks = [Flatness.FLAT if forced else _flatness(page) for page in file.pages]
    if not any(looks):
        return None
    pages, lossless = [], parse_encode()
    for page, look in zip(file.pages, looks, strict=True):
        try:
            coded = PalettePage.encode(page.header, page.samples, backend, threads) if look else None
        except TooManyValuesError:
            if forced:
                raise
            coded = None
        pages.append(
            PageInput(page.header, page.samples, lossless.transform_for(page.header), 0, coded=coded)
        )
    if all(page.coded is None for page in pages):
        return None
    exact = FileInput(pages, file.entropy, _compact_tail(choice))
    if forced:
        exact = exact._replace(size=file.size, bpp=file.bpp)
    (data,) = encode_files([exact], backend, threads)
    if isinstance(data, Error):
        raise data
    return _Exact(data, len(exact.tail), Flatness.DOUBTFUL not in looks)


def _compact_tail(choice: Choice) -> bytes:
    """Older releases cannot open this file anyway, so its source's palette takes the shorter form."""
    if not choice.source and b"source." not in choice.file.tail:
        return choice.file.tail
    from .._files import palette

    sizes = [page.header.size[2:] for page in choice.file.pages]
    return metadata_block.pack(palette.compacted(_metadata(choice), sizes))
