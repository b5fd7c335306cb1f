"""transform="palette" and "auto": which pages get a palette, and whether the exact copy is kept."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._backends import select
from .._backends.base import Backend
from .._coders.base import Precoded
from .._container import metadata as metadata_block
from .._container.encoding import FileInput, encode_files
from .._container.writing import bytes_at, too_small
from .._errors import ArgumentError, Error, LimitError
from .._pages import PageInput
from .._pages.base import Coded
from .._pages.fill import has_missing_values
from .._pages.palette.look import Look, look_at, patches_of
from . import batch, inputs
from .options import parse_encode
from .pages import Page

# A palette is slower than a wavelet and cuts worse, so it must leave at most this share of the bytes.
_MOST_SHARE, _MOST_SHARE_OF_PHOTOGRAPH = 0.9, 2 / 3
_PATCH_ALLOWANCE = 1.1
"""Patches may take this much more than that share, since a palette has less to learn from in them."""
_MOST_OVERESTIMATE = 2
"""Patches rule out a size target only if the size that they predict is this many times too large."""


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
    most_share: float | None
    """Of the other lossless copy's bytes. None if this is so small that the other need not be made."""


def looks_flat(page: Page) -> bool:
    """Whether "auto" would try a palette for a page on the host."""
    (only,) = inputs.page_inputs(page, parse_encode(), select("auto"))
    return _look_if_flat(only) is not None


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
            if exact:
                rivals[place] = exact
    for (place, file), data in zip(
        usual.items(), encode_files(list(usual.values()), backend, threads), strict=True
    ):
        results[place] = _better(rivals[place], file, data, backend, threads) if place in rivals else data
    return [results[place] for place in range(len(choices))]


def _look_if_flat(page: PageInput) -> Look | None:
    return look if page.header.samples and (look := look_at(page.samples)).may_be_flat else None


def _is_lossless(file: FileInput) -> bool:
    return (file.size, file.bpp, file.psnr) == (None, None, None) and not file.pages[0].bound


def _byte_limit(file: FileInput) -> int | None:
    return file.size if file.bpp is None else bytes_at(file.bpp, _pixels(file))


def _pixels(file: FileInput) -> int:
    return sum(page.header.pixels for page in file.pages)


def _wins_outright(exact: _Exact, file: FileInput) -> bool:
    limit = _byte_limit(file)
    return exact.most_share is None and _is_lossless(file) if limit is None else len(exact.data) <= limit


def _better(
    exact: _Exact, file: FileInput, usual: bytes | Error, backend: Backend, threads: int
) -> bytes | Error:
    """Chooses between the two copies. If neither fits the target, the error names the smaller minimum."""
    if (limit := _byte_limit(file)) is None:
        return exact.data if _beats(exact, file, usual) else usual
    if isinstance(usual, ArgumentError):
        (retried,) = encode_files([file._replace(size=len(exact.data), bpp=None)], backend, threads)
        if isinstance(retried, ArgumentError):
            return too_small(limit, file.bpp, _pixels(file), len(exact.data), "an exact palette")
    return usual


def _beats(exact: _Exact, file: FileInput, usual: bytes | Error) -> bool:
    if isinstance(usual, Error):
        return True
    if _is_lossless(file) and exact.most_share is not None:
        return len(exact.data) - exact.tail_size <= exact.most_share * (len(usual) - len(file.tail))
    return len(exact.data) <= len(usual)


def _metadata(choice: Choice) -> dict[str, bytes]:
    return {**choice.source, **metadata_block.unpack(memoryview(choice.file.tail))}


def _with_palettes(choice: Choice, backend: Backend, threads: int) -> _Exact | None:
    """Under "auto", this is None if no page suits a palette, and the pages that do not are lossless."""
    file = choice.file
    if choice.transform == "palette":
        coded = [_as_palette(page, backend, threads) for page in file.pages]
        if None in coded:
            from .._pages.palette.table import MAX_COLOURS, MAX_ENTRIES

            raise LimitError(
                f"the array has too many distinct values for a palette, which takes {MAX_ENTRIES:,} in each "
                f"megapixel, or {MAX_COLOURS:,} colours of 8 bits. Use transform='auto', or leave it out."
            )
        return _within_target(choice, coded, backend, threads)
    coded, shares = [], []
    for page in file.pages:
        look = _look_if_flat(page)
        if look and not look.is_mostly_plain and _patches_rule_out(page, _most_share(look), file, backend):
            look = None
        coded.append(own := look and _as_palette(page, backend, threads))
        if look and own and _size(own) > look.unbeatable_bytes(page.header.pixels):
            shares.append(_most_share(look))
    if not any(coded):
        return None
    if shares and None in coded:  # the other pages' bytes are in both copies
        shares = [1]
    return _exact(_unlimited(choice), coded, max(shares, default=None), backend, threads)


def _as_palette(page: PageInput, backend: Backend, threads: int) -> Coded | None:
    from .._pages.palette.page import PalettePage  # a program that codes no palette need not load it

    return PalettePage.encode(page.header, page.samples, backend, threads)


def _unlimited(choice: Choice) -> Choice:
    return choice._replace(file=choice.file._replace(size=None, bpp=None))


def _within_target(choice: Choice, coded: Sequence[Coded | None], backend: Backend, threads: int) -> _Exact:
    """Cuts the palettes to the target. They have no mask, so with missing samples they must fit whole."""
    file, limit = choice.file, _byte_limit(choice.file)
    if limit is None or not any(has_missing_values(page.samples, page.fill_value) for page in file.pages):
        return _exact(choice, coded, None, backend, threads)
    exact = _exact(_unlimited(choice), coded, None, backend, threads)
    if len(exact.data) > limit:
        raise ArgumentError(
            "the target is too small for an exact palette, and a cut one would misplace NaN, infinities and "
            f"fill values: the minimum is {len(exact.data)} bytes. Use transform='auto', or leave it out"
        )
    return exact


def _size(coded: Coded) -> int:
    return sum(len(substream.data) for substream in coded[1] if isinstance(substream, Precoded))


def _most_share(look: Look) -> float:
    return _MOST_SHARE_OF_PHOTOGRAPH if look.may_be_photograph else _MOST_SHARE


def _patches_rule_out(page: PageInput, most_share: float, file: FileInput, backend: Backend) -> bool:
    """Tries both ways on a small part of a large picture, which spares photographs and noise the whole trial.

    Patches cannot tell what `psnr` or `max_error` will cost, so under those they rule out nothing.
    """
    limit = _byte_limit(file)
    if (limit is None and not _is_lossless(file)) or (patches := patches_of(page.samples)) is None:
        return False
    # A plain patch costs the wavelet far more alone than it does in its picture.
    if not len(busy := patches[(patches != patches[..., :1, :1]).any(axis=(1, 2, 3))]):
        return False
    (own,) = inputs.page_inputs(busy, parse_encode(channel_axis=1), backend)
    if (coded := _as_palette(own, backend, 1)) is None:
        return True
    size = _size(coded)
    if limit is not None and size * page.header.pixels <= _MOST_OVERESTIMATE * limit * patches[:, 0].size:
        return False
    (usual,) = encode_files([FileInput([own], "raw", b"")], backend, 1)
    return isinstance(usual, bytes) and size > _PATCH_ALLOWANCE * most_share * len(usual)


def _exact(
    choice: Choice, coded: Sequence[Coded | None], most_share: float | None, backend: Backend, threads: int
) -> _Exact:
    file, lossless, tail = choice.file, parse_encode(), _compact_tail(choice)
    pages = [
        page._replace(transform=lossless.transform_for(page.header), bound=0, coded=own)
        for page, own in zip(file.pages, coded, strict=True)
    ]
    (data,) = encode_files([FileInput(pages, file.entropy, tail, file.size, file.bpp)], backend, threads)
    if isinstance(data, Error):
        raise data
    return _Exact(data, len(tail), most_share)


def _compact_tail(choice: Choice) -> bytes:
    """Older releases cannot open this file anyway, so its source's palette takes the shorter form."""
    if not choice.source and b"source." not in choice.file.tail:
        return choice.file.tail
    from .._files import palette

    sizes = [page.header.size[2:] for page in choice.file.pages]
    return metadata_block.pack(palette.compacted(_metadata(choice), sizes))
