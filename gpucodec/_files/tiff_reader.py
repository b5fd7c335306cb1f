"""Reading TIFF: tifffile decodes each page and sub-image, and the tags are kept as they are."""

import json
import math
import re
import zlib
from typing import Any, BinaryIO

import numpy as np
import tifffile

from .._api.pages import Page
from . import contents as names
from . import ifd, palette
from . import tiff_tags as tags
from .contents import Admit, Array, ImageContents, ImageError, contents_of
from .kinds import unreadable

_ALIGNMENT = 16  # the most padding that writers put after pixels
_STK_PLANES = 33629
_DNG_VERSION = 50706
_RAW_PHOTOMETRICS = (32803, 34892)
_JPEG = (6, 7, 33007, 34892)
_YCBCR_TAGS = (529, 530, 531, 532)

# How the pixels were laid out and coded, and private tags that are offsets into the source file
# (MetaMorph, Zeiss LSM, Hamamatsu NDPI).
_STALE = (
    *(tags.WIDTH, tags.LENGTH, tags.SAMPLES, tags.SAMPLE_FORMAT, tags.PREDICTOR, 266, 288, 289, 292, 293),
    *(tags.STRIP_OFFSETS, tags.ROWS_PER_STRIP, tags.STRIP_SIZES, 322, 323, 324, 325, 32998, 347),
    *range(512, 522),
    *(33628, _STK_PLANES, 33630, 33631, 34412, 65420, 65426, 65432),
)


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    reader = ifd.Reader(file)
    chain = reader.all()
    images = [image for directory in chain for image in directory.images()]
    if not images:
        raise ImageError("it has no pages")
    for image in images:
        if _DNG_VERSION in image.tags or image.number(tags.PHOTOMETRIC, 0) in _RAW_PHOTOMETRICS:
            raise unreadable("camera raw")
    file.seek(0)
    pages: list[Page] = []
    ranks: list[Array] = []
    restored: list[ifd.Directory] = []
    with tifffile.TiffFile(file, name="image.tif", is_lsm=False, is_ndpi=False, is_scanimage=False) as tiff:
        sources = {image.offset: _page(tiff, image, reader.size) for image in images}
        planes = {top.offset: _planes(top, sources[top.offset], len(chain), reader.size) for top in chain}
        samples = {
            image.offset: sources[image.offset].size
            * planes.get(image.offset, 1)
            * (3 if tags.is_indexed(image, sources[image.offset].samplesperpixel) else 1)
            for image in images
        }
        admit(sum(samples.values()), sum(n * sources[at].dtype.itemsize for at, n in samples.items()))
        for top in chain:
            for image in top.images():
                source = sources[image.offset]
                _describe(image, source)
                pages.append(_as_page(source.asarray(squeeze=False, maxworkers=1), image, ranks))
            restored.append(top)
            for array in _further_planes(file, sources[top.offset], planes[top.offset], reader.order):
                restored.append(_next_plane(top))
                pages.append(_as_page(array, top, ranks))
    icc, exif = _take_icc(restored), _take_exif(restored[0])
    metadata = {
        names.ICC: icc,
        names.EXIF: exif,
        names.TIFF_TAGS: zlib.compress(ifd.Writer(reader.order, reader.big).finish(restored), 9),
        names.TIES: palette.store_ties(ranks),
    }
    return contents_of(pages, metadata)


def _page(tiff: Any, image: ifd.Directory, file_size: int) -> Any:
    """The page, once it is known to be whole: tifffile would fill what is missing with zeros."""
    tiff.filehandle.seek(image.offset)
    page = tifffile.TiffPage(tiff, index=0)
    if page.dtype is None or page.dtype.kind not in "buif":
        raise ImageError(f"gpucodec cannot store its samples ({page.bitspersample} bits, {page.dtype})")
    if not page.size:
        raise ImageError("one of its pages has no pixels")
    parts = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if len(parts) < math.prod(page.chunked):
        raise ImageError(f"a page has {len(parts)} of its {math.prod(page.chunked)} strips or tiles")
    end = max(offset + size for offset, size in parts)
    if end > file_size:
        raise ImageError(f"it is cut short: {file_size:,} of at least {end:,} bytes")
    return page


def _planes(image: ifd.Directory, page: Any, directories: int, file_size: int) -> int:
    """ImageJ, MetaMorph and tifffile can write a whole stack behind the directory of its first plane."""
    description = image.tags.get(tags.DESCRIPTION, ifd.Value(ifd.ASCII, b"")).data
    declared = 1
    if _STK_PLANES in image.tags and directories == 1:
        declared = len(image.tags[_STK_PLANES].data) // 8
    elif description.startswith(b"ImageJ=") and directories == 1:
        declared = int(match[1]) if (match := re.search(rb"\nimages=(\d+)", description)) else 1
    elif description.startswith(b'{"shape"') and (directories == 1 or b'"truncated": true' in description):
        declared = _shaped_planes(description, page.size)
    if declared <= 1:
        return 1
    if _STK_PLANES in image.tags and not page.is_final:
        raise unreadable("compressed MetaMorph STK")
    start = page.dataoffsets[0]
    places = (image.offset, *(tag.valueoffset for tag in page.tags))
    present, rest = divmod(min((at for at in places if at > start), default=file_size) - start, page.nbytes)
    if not page.is_final or (present == 1 and rest < _ALIGNMENT):
        return 1  # one plane that was saved out of a stack, with the stack's description
    if present < declared:
        raise ImageError(f"it is cut short: {present:,} of the {declared:,} planes that it declares")
    if b'"truncated": true' in description:
        description = description.replace(b'"truncated": true', b'"truncated": false')
        image.tags[tags.DESCRIPTION] = ifd.Value(ifd.ASCII, description)
    return declared


def _shaped_planes(description: bytes, plane: int) -> int:
    """The planes that tifffile's description declares, unless the picture has been resized since."""
    try:
        shape = json.loads(description.rstrip(b"\0 "))["shape"]
    except ValueError:
        return 1
    splits = (at for at in range(len(shape)) if math.prod(shape[at:]) == plane)
    return int(math.prod(shape[: next(splits, 0)]))


def _further_planes(file: BinaryIO, page: Any, planes: int, order: str) -> list[Array]:
    if planes == 1:
        return []
    file.seek(page.dataoffsets[0] + page.nbytes)
    stack = np.frombuffer(file.read((planes - 1) * page.nbytes), page.dtype.newbyteorder(order))
    return list(stack.astype(page.dtype, copy=False).reshape(planes - 1, *page.shaped))


def _next_plane(first: ifd.Directory) -> ifd.Directory:
    directory = ifd.Directory(first.order, dict(first.tags))
    directory.drop(tags.DESCRIPTION, 50838, 50839)  # with ImageJ's metadata, these describe the stack
    return directory


def _describe(image: ifd.Directory, page: Any) -> None:
    """Make the directory describe the decoded samples, and no longer the source's coded ones."""
    image.drop(*_STALE)
    packed = page.dtype.kind == "u" and isinstance(page.bitspersample, int)
    if not (packed and page.bitspersample < 8 * page.dtype.itemsize):
        image.drop(tags.BITS)
    plain = page.compression == tags.UNCOMPRESSED
    image.put(tags.COMPRESSION, ifd.SHORT, tags.UNCOMPRESSED if plain else tags.DEFLATE)
    interleaved = page.planarconfig == 1 and not page.extrasamples
    if page.photometric == tags.YCBCR and page.compression in _JPEG and interleaved:
        image.put(tags.PHOTOMETRIC, ifd.SHORT, tags.RGB if page.samplesperpixel == 3 else tags.MIN_IS_BLACK)
        image.drop(*_YCBCR_TAGS)


def _as_page(shaped: Array, image: ifd.Directory, ranks: list[Array]) -> Page:
    """`shaped` is tifffile's (planar channels, depth, rows, columns, interleaved channels)."""
    array = np.moveaxis(shaped[..., 0], 0, -1) if len(shaped) > 1 else shaped[0]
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
        colour = _colour(image, array.shape[-1])
    if array.shape[-1] == 1:
        return Page(array[..., 0], channel_axis=None, colour=colour, orientation=image.orientation())
    return Page(array, channel_axis=-1, colour=colour, orientation=image.orientation())


def _colour(image: ifd.Directory, channels: int) -> str:
    photometric = max(image.number(tags.PHOTOMETRIC, tags.MIN_IS_BLACK), tags.MIN_IS_BLACK)
    alpha = image.number(tags.EXTRA_SAMPLES, 2) != 0
    models = {
        (tags.MIN_IS_BLACK, 1): "gray",
        (tags.MIN_IS_BLACK, 2): "gray-alpha" if alpha else "other",
        (tags.RGB, 3): "rgb",
        (tags.RGB, 4): "rgba" if alpha else "other",
        (tags.CMYK, 4): "cmyk",
    }
    return models.get((photometric, channels), "other")


def _take_icc(chain: list[ifd.Directory]) -> bytes | None:
    """The first page's profile. Each page that has it keeps an empty tag in its place."""
    if tags.ICC not in chain[0].tags:
        return None
    profile = chain[0].tags[tags.ICC].data
    for image in (image for directory in chain for image in directory.images()):
        if tags.ICC in image.tags and image.tags[tags.ICC].data == profile:
            image.tags[tags.ICC] = ifd.Value(ifd.UNDEFINED, b"")
    return profile


def _take_exif(first: ifd.Directory) -> bytes | None:
    children = {tag: first.children.pop(tag) for tag in (ifd.EXIF_IFD, ifd.GPS_IFD) if tag in first.children}
    if not children:
        return None
    shared = {tag: first.tags[tag] for tag in tags.CAMERA if tag in first.tags}
    return ifd.Writer(first.order).finish([ifd.Directory(first.order, shared, children)])
