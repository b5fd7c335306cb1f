"""Writing TIFF: a TIFF source with its own tags, and any picture that PNG cannot hold.

Pages are written in strips: plain where the source was, and otherwise with Deflate.
"""

import json
import zlib
from collections.abc import Mapping

import imagecodecs
import numpy as np

from .._api.pages import Page
from . import contents as names
from . import ifd, palette, tiff_colour
from . import tiff_tags as tags
from .contents import Array, ImageContents, ImageError, channels_last

_STRIP_BYTES = 1 << 18
_CLASSIC_BYTES = 2**32 - 2**28  # leaves room for tags, and for what Deflate adds to noise
_SAMPLE_FORMATS = {"i": 2, "f": 3}


def holds(contents: ImageContents) -> bool:
    shapes = [channels_last(page).shape for page in contents.pages]
    return names.TIFF_TAGS in contents.metadata or all(
        len(shape) == 3 and 0 not in shape and shape[2] < 2**16 for shape in shapes
    )


def write(contents: ImageContents) -> bytes:
    metadata = contents.metadata
    exif = ifd.parse_exif(ifd.exif_of(metadata, 1)) if names.EXIF in metadata else None
    big = sum(np.asarray(page.array).nbytes for page in contents.pages) > _CLASSIC_BYTES
    if names.TIFF_TAGS in metadata:
        chain, was_big = tags.stored(metadata[names.TIFF_TAGS])
        big = big or was_big
    else:
        chain = [_directory_for(page, metadata, exif.order if exif else "<") for page in contents.pages]
    first = chain[0]
    if exif and exif.order == first.order:
        first.tags |= {tag: exif.tags[tag] for tag in tags.CAMERA if tag in exif.tags}
        first.children |= {tag: value for tag, value in exif.children.items() if tag != ifd.SUB_IFDS}
    images = tags.images_of(chain)
    if len(images) != len(contents.pages):
        raise ImageError(f"it has tags for {len(images)} pages, but {len(contents.pages)} pages")

    writer, ties = ifd.DirectoryWriter(first.order, big), palette.Ties(metadata)
    arrays = tiff_colour.as_coded(contents, images)
    for image, page, coded in zip(images, contents.pages, arrays, strict=True):
        if image.tags.get(tags.ICC) == ifd.Value(ifd.UNDEFINED, b"") and names.ICC in metadata:
            image.tags[tags.ICC] = ifd.Value(ifd.UNDEFINED, metadata[names.ICC])
        if tags.is_indexed(image, 1) and page.colour == "rgb":
            indices = ties.contract(coded, tags.colour_table(image)) if contents.exact else None
            _write_page(writer, image, _indexed(coded, indices, image))
        else:
            _write_page(writer, image, coded)
    return writer.finish(chain)


def _directory_for(page: Page, metadata: Mapping[str, bytes], order: str) -> ifd.Directory:
    image = ifd.Directory(order)
    array = channels_last(page)
    colours = {"rgb": (tags.RGB, 3), "rgba": (tags.RGB, 3), "cmyk": (tags.CMYK, 4)}
    photometric, channels = colours.get(page.colour or "", (tags.MIN_IS_BLACK, 1))
    image.put(tags.PHOTOMETRIC, ifd.SHORT, photometric)
    image.put(tags.COMPRESSION, ifd.SHORT, tags.DEFLATE)
    image.put(ifd.ORIENTATION, ifd.SHORT, page.orientation)
    if array.shape[-1] > channels:
        extra = tags.ALPHA if page.colour in ("gray-alpha", "rgba") else tags.UNSPECIFIED
        image.put(tags.EXTRA_SAMPLES, ifd.SHORT, *[extra] * (array.shape[-1] - channels))
    if names.MAXIMUM in metadata:
        maximum = int(metadata[names.MAXIMUM])
        image.put(tags.BITS, ifd.SHORT, maximum.bit_length())
        image.put(tags.MAX_SAMPLE, ifd.SHORT, *[maximum] * array.shape[-1])
    if names.DPI in metadata:
        for tag, dpi in zip(
            (tags.X_RESOLUTION, tags.Y_RESOLUTION), json.loads(metadata[names.DPI]), strict=True
        ):
            image.put(tag, ifd.RATIONAL, min(round(dpi * 100), 2**32 - 1), 100)
    if names.ICC in metadata:
        image.tags[tags.ICC] = ifd.Value(ifd.UNDEFINED, metadata[names.ICC])
    if names.XMP in metadata:
        image.tags[tags.XMP] = ifd.Value(ifd.BYTE, metadata[names.XMP])
    if names.COMMENT in metadata:
        image.tags[tags.DESCRIPTION] = ifd.Value(ifd.ASCII, metadata[names.COMMENT] + b"\0")
    return image


def _indexed(colours: Array, indices: Array | None, image: ifd.Directory) -> Array:
    """The indices where they are known. Otherwise the page becomes an RGB one."""
    if indices is not None:
        return indices.astype(np.uint8 if image.number(tags.BITS, 8) <= 8 else np.uint16)[..., None]
    image.put(tags.PHOTOMETRIC, ifd.SHORT, tags.RGB)
    image.drop(tags.COLOUR_MAP, tags.BITS, tags.MIN_SAMPLE, tags.MAX_SAMPLE, tags.NODATA)
    return colours


def _write_page(writer: ifd.DirectoryWriter, image: ifd.Directory, array: Array) -> None:
    bits = 1 if array.dtype == bool else image.number(tags.BITS, 8 * array.itemsize)
    whole = bits == 8 * array.itemsize
    if not whole and array.dtype != bool:
        array = np.minimum(array, 2**bits - 1)  # a lossy copy can overshoot
    array = tags.flip_white(array, image)
    *_, rows, columns, channels = array.shape
    if channels == 1 and tags.PLANAR in image.tags:  # it means nothing then, and Pillow stumbles over planes
        image.put(tags.PLANAR, ifd.SHORT, 1)
    if image.number(tags.PLANAR, 1) == 2:
        array = np.moveaxis(array, -1, 0)[..., None]
    deflate = image.number(tags.COMPRESSION, tags.DEFLATE) != tags.UNCOMPRESSED
    predict = (
        deflate and whole and array.dtype.kind in "iu" and bits <= 16 and tags.COLOUR_MAP not in image.tags
    )
    step = min(rows, max(1, _STRIP_BYTES // (columns * array.shape[-1] * array.itemsize)))
    offsets, sizes = [], []
    for plane in array.reshape(-1, *array.shape[-3:]):
        for top in range(0, rows, step):
            strip = plane[top : top + step]
            if predict:
                strip = np.diff(strip, axis=1, prepend=strip.dtype.type(0))
            data = (
                strip.astype(strip.dtype.newbyteorder(image.order)).tobytes()
                if whole
                else _packed(strip, bits)
            )
            data = zlib.compress(data, 4) if deflate else data
            offsets.append(writer.place(data))
            sizes.append(len(data))
    image.put(tags.WIDTH, ifd.LONG, columns)
    image.put(tags.LENGTH, ifd.LONG, rows)
    image.put(tags.SAMPLES, ifd.SHORT, channels)
    image.put(tags.BITS, ifd.SHORT, *[bits] * channels)
    image.put(tags.ROWS_PER_STRIP, ifd.LONG, step)
    image.put(tags.STRIP_OFFSETS, writer.offset_type, *offsets)
    image.put(tags.STRIP_SIZES, writer.offset_type, *sizes)
    if array.dtype.kind in "if":
        image.put(tags.SAMPLE_FORMAT, ifd.SHORT, *[_SAMPLE_FORMATS[array.dtype.kind]] * channels)
    # Readers take YCbCr for subsampled unless the tag denies it, and tifffile heeds the tag on any page.
    if tags.photometric(image) == tags.YCBCR:
        image.put(tags.SUBSAMPLING, ifd.SHORT, 1, 1)
    elif image.numbers(tags.SUBSAMPLING) != (1, 1):
        image.drop(tags.SUBSAMPLING)
    if predict:
        image.put(tags.PREDICTOR, ifd.SHORT, 2)


def _packed(strip: Array, bits: int) -> bytes:
    rows = np.ascontiguousarray(strip.reshape(len(strip), -1))
    if bits == 1:
        return np.packbits(rows, axis=1).tobytes()
    return bytes(imagecodecs.packints_encode(rows, bits, runlen=rows.shape[1]))
