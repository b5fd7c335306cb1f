"""Pages to whole files, of any kinds and with any target."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from .._backends.base import Backend, EncodeJob
from .._errors import Error
from .._pages import PageInput, encode_pages
from .._pages.layers import mask_bytes
from .._pages.samples import SamplePage
from .header import Header
from .writing import byte_budget_for, sealed_file


class FileInput(NamedTuple):
    """One file to encode. It has at most one target."""

    pages: Sequence[PageInput]
    entropy: str
    tail: bytes
    """The metadata block, packed."""
    size: int | None = None
    bpp: float | None = None
    psnr: float | None = None


def encode_files(inputs: Sequence[FileInput], backend: Backend, threads: int) -> list[bytes | Error]:
    """The back end gets the layers of all files at once, but for those that take a search."""
    results: dict[int, bytes | Error] = {}
    pending: dict[int, tuple[Header, EncodeJob]] = {}
    coded = iter(
        encode_pages([page for file in inputs if file.psnr is None for page in file.pages], backend, threads)
    )
    for place, file in enumerate(inputs):
        try:
            if file.psnr is not None:
                results[place] = _search(file, file.psnr, backend, threads)
                continue
            pages = list(islice(coded, len(file.pages)))
            layers = [layer for _, own in pages for layer in own]
            header = Header(tuple([page for page, _ in pages]), file.entropy, False, 0, len(file.tail))
            byte_budget = None
            if file.size is not None or file.bpp is not None:
                byte_budget = byte_budget_for(
                    header, file.size, file.bpp, mask_bytes(layers, file.entropy, backend)
                )
            pending[place] = header, EncodeJob(layers, file.entropy, byte_budget)
        except Error as error:
            results[place] = error
    payloads = backend.encode([job for _, job in pending.values()], threads)
    for (place, (header, _)), payload in zip(pending.items(), payloads, strict=True):
        results[place] = sealed_file(header, payload, inputs[place].tail)
    return [results[place] for place in range(len(inputs))]


def _search(file: FileInput, target: float, backend: Backend, threads: int) -> bytes:
    from . import psnr

    pages = [(SamplePage.for_array(page.header, page.transform), page.samples) for page in file.pages]
    fill_values = [page.fill_value for page in file.pages]
    return psnr.encode(pages, target, file.entropy, file.tail, backend, threads, fill_values)
