"""Reading TIFF: each page and sub-image is decoded, and the tags are kept as they are."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile

from .._api.pages import Page
from . import contents as names
from . import gaps, ifd, palette, tiff_colour, tiff_gaps, tiff_segments, tiff_stacks
from . import tiff_tags as tags
from .contents import Admit, Array, ImageContents, ImageError, Remarks, channels_last, contents_of
from .gaps import Span
from .kinds import unreadable
from .tiff_samples import PageDecoder, interleaved

_DNG_VERSION = 50706
_RAW_PHOTOMETRICS = (32803, 34892)

# How the pixels were laid out and coded.
_LAYOUT = (
    *(tags.WIDTH, tags.LENGTH, tags.SAMPLES, tags.SAMPLE_FORMAT, tags.PREDICTOR, tags.FILL_ORDER),
    *(tags.STRIP_OFFSETS, tags.ROWS_PER_STRIP, tags.STRIP_SIZES, 288, 289, 292, 293, tags.JPEG_TABLES),
    *(tags.TILE_WIDTH, tags.TILE_LENGTH, tags.TILE_OFFSETS, tags.TILE_SIZES, tags.TILE_DEPTH),
    *range(512, 522),
)
# Without any of these, the samples or their meaning would be a guess.
_ESSENTIAL = (
    *(*_LAYOUT, tags.BITS, tags.COMPRESSION, tags.PHOTOMETRIC, tags.PLANAR, tags.COLOUR_MAP),
    *(tags.EXTRA_SAMPLES, tags.NODATA, *tags.YCBCR_TAGS, ifd.SUB_IFDS, tiff_stacks.STK_PLANES),
)
# Private tags that hold offsets into the source file, which would lead astray in a restored one.
_OFFSET_TAGS = {
    **dict.fromkeys((33628, tiff_stacks.STK_PLANES, 33630, 33631), "MetaMorph's tags"),
    34412: "Zeiss LSM's tag",
    **dict.fromkeys((65420, 65426, 65432), "Hamamatsu NDPI's offset tags"),
}

_reading = ContextVar("reading", default=False)
logging.getLogger("tifffile").addFilter(lambda _: not _reading.get())


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    reader, remarks = ifd.DirectoryReader(file), Remarks()
    chain = reader.all()
    _check_tags(tags.images_of(chain), remarks)
    remarks.dropped += [f"tag {tag}, which is damaged or repeated" for tag in reader.unkept]
    with _opened(file) as tiff:
        pages, restored, ranks = _pages(file, tiff, reader, chain, admit, remarks)
    icc, exif = _take_icc(restored), _take_exif(restored[0])
    metadata = {
        names.ICC: icc,
        names.EXIF: exif,
        names.TIFF_TAGS: tags.store(restored, reader.big),
        names.TIES: palette.store_ties(ranks),
    }
    contents = contents_of(pages, metadata, remarks.dropped, remarks.warnings)
    if any(map(tiff_colour.is_coded, map(channels_last, pages), tags.images_of(restored))):
        contents = tiff_colour.as_shown(contents)
        restored = tags.stored(contents.metadata[names.TIFF_TAGS])[0]
    filled = (
        replace(page, fill_value=_fill_value(page, image, restored[0]))
        for page, image in zip(contents.pages, tags.images_of(restored), strict=True)
    )
    return replace(contents, pages=tuple(filled))


def _check_tags(images: Sequence[ifd.Directory], remarks: Remarks) -> None:
    if not images:
        raise ImageError("it has no pages")
    for image in images:
        if _DNG_VERSION in image.tags or tags.photometric(image) in _RAW_PHOTOMETRICS:
            raise unreadable("camera raw")
        for tag, cause in image.unread.items():
            if tag in _ESSENTIAL:
                raise ImageError(cause)
            remarks.warnings.append(f"its tag {tag} cannot be read")
        remarks.dropped += [name for tag, name in _OFFSET_TAGS.items() if tag in image.tags]


@contextmanager
def _opened(file: BinaryIO) -> Iterator[Any]:
    """The file in tifffile, whose log is muted meanwhile: this reader judges the same faults itself."""
    file.seek(0)
    token = _reading.set(True)
    try:
        with tifffile.TiffFile(
            file, name="image.tif", is_lsm=False, is_ndpi=False, is_scanimage=False
        ) as tiff:
            yield tiff
    finally:
        _reading.reset(token)


def _pages(
    file: BinaryIO,
    tiff: Any,
    reader: ifd.DirectoryReader,
    chain: list[ifd.Directory],
    admit: Admit,
    remarks: Remarks,
) -> tuple[list[Page], list[ifd.Directory], list[Array]]:
    """All pages, the chain of directories that describes them, and the ranks of those with a palette."""
    images = tags.images_of(chain)
    sources = {image.offset: _source(tiff, image) for image in images}
    planes = {
        top.offset: tiff_stacks.plane_count(top, sources[top.offset], len(chain), reader.size)
        for top in chain
    }
    samples = {
        image.offset: sources[image.offset].size
        * planes.get(image.offset, 1)
        * (3 if tags.is_indexed(image, sources[image.offset].samplesperpixel) else 1)
        for image in images
    }
    admit(sum(samples.values()), sum(n * sources[at].dtype.itemsize for at, n in samples.items()))
    segments = _segments(file, reader, images, sources, planes, remarks)

    pages: list[Page] = []
    restored: list[ifd.Directory] = []
    ranks: list[Array] = []
    for top in chain:
        for image in top.images():
            source = sources[image.offset]
            array = PageDecoder(file, source, image, chain[0]).decode(segments[image.offset], remarks)
            _describe(image, source)
            pages.append(_as_page(array, image, ranks))
        restored.append(top)
        for shaped in tiff_stacks.further_planes(file, sources[top.offset], planes[top.offset], reader.order):
            restored.append(tiff_stacks.next_directory(top))
            pages.append(_as_page(interleaved(shaped), top, ranks))
    return pages, restored, ranks


def _segments(
    file: BinaryIO,
    reader: ifd.DirectoryReader,
    images: Sequence[ifd.Directory],
    sources: Mapping[int, Any],
    planes: Mapping[int, int],
    remarks: Remarks,
) -> dict[int, list[tiff_segments.Segment]]:
    """Where the pixels of each directory lie, by its offset. Whatever else there is counts as dropped."""
    starts = [offset for source in sources.values() for offset in source.dataoffsets]
    boundaries = tiff_segments.Boundaries([*starts, *(span.start for span in reader.spans)], reader.size)
    segments = {
        image.offset: tiff_segments.locate(sources[image.offset], image, boundaries, remarks)
        for image in images
    }
    pixels = [segment.span for own in segments.values() for segment in own]
    for offset, count in planes.items():
        start = sources[offset].dataoffsets[0]
        pixels += [Span(start, start + count * sources[offset].nbytes)] * (count > 1)
    remarks.dropped += gaps.described(tiff_gaps.find(file, reader, images, pixels), "tag")
    return segments


def _source(tiff: Any, image: ifd.Directory) -> Any:
    """The directory as a `tifffile.TiffPage`."""
    tiff.filehandle.seek(image.offset)
    page = tifffile.TiffPage(tiff, index=0)
    if page.dtype is None or page.dtype.kind not in "buif":
        raise ImageError(f"gpucodec cannot store its samples ({page.bitspersample} bits, {page.dtype})")
    if not page.size or not page.dataoffsets:
        raise ImageError("one of its pages has no pixels")
    return page


def _describe(image: ifd.Directory, page: Any) -> None:
    """Make the directory describe the decoded samples, and no longer the source's coded ones."""
    image.drop(*_LAYOUT, *_OFFSET_TAGS)
    packed = page.dtype.kind == "u" and isinstance(page.bitspersample, int)
    if not (packed and page.bitspersample < 8 * page.dtype.itemsize):
        image.drop(tags.BITS)
    plain = page.compression == tags.UNCOMPRESSED
    image.put(tags.COMPRESSION, ifd.SHORT, tags.UNCOMPRESSED if plain else tags.DEFLATE)


def _as_page(array: Array, image: ifd.Directory, ranks: list[Array]) -> Page:
    """A page of (depth, rows, columns, channels) samples."""
    array = tags.flip_white(array[0] if len(array) == 1 else array, image)
    if tags.is_indexed(image, array.shape[-1]):
        if array.itemsize > 2 or array.dtype.kind not in "bu":
            raise ImageError(f"its palette indices are {array.dtype}, not unsigned and of at most 16 bits")
        image.put(
            tags.BITS, ifd.SHORT, image.number(tags.BITS, 1 if array.dtype == bool else 8 * array.itemsize)
        )
        array, rank = palette.expand(array[..., 0].astype(np.uint16), tags.colour_table(image))
        ranks.append(rank)
        colour = "rgb"
    else:
        colour = tags.colour_model(image, array.shape[-1])
    orientation = image.orientation(image.data(tags.XMP))
    if array.shape[-1] == 1:
        return Page(array[..., 0], channel_axis=None, colour=colour, orientation=orientation)
    return Page(array, channel_axis=-1, colour=colour, orientation=orientation)


def _fill_value(page: Page, image: ifd.Directory, first: ifd.Directory) -> float | None:
    """The value of the page's missing samples, if it has one. A palette page's nodata value is an index."""
    if tags.photometric(image) == tags.MASK:
        return 0
    value, dtype = tags.nodata(image, first), page.array.dtype
    if value is None or tags.photometric(image) == tags.INDEXED or dtype.kind == "b":
        return None
    sample = tags.nearest(value, dtype)
    if dtype.kind == "f":
        return float(sample) if math.isinf(sample) == math.isinf(value) else None
    return int(tags.flip_white(np.array([sample]), image)[0]) if int(sample) == value else None


def _take_icc(chain: list[ifd.Directory]) -> bytes | None:
    """The first page's profile. Each page that has it keeps an empty tag in its place."""
    if tags.ICC not in chain[0].tags:
        return None
    profile = chain[0].tags[tags.ICC].data
    for image in tags.images_of(chain):
        if tags.ICC in image.tags and image.tags[tags.ICC].data == profile:
            image.tags[tags.ICC] = ifd.Value(ifd.UNDEFINED, b"")
    return profile


def _take_exif(first: ifd.Directory) -> bytes | None:
    children = {tag: first.children.pop(tag) for tag in (ifd.EXIF_IFD, ifd.GPS_IFD) if tag in first.children}
    if not children:
        return None
    shared = {tag: first.tags[tag] for tag in tags.CAMERA if tag in first.tags}
    return ifd.DirectoryWriter(first.order).finish([ifd.Directory(first.order, shared, children)])
