"""The samples of one TIFF page, with those that the file does not spell out."""

from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile

from . import ifd, tiff_codecs, tiff_colour
from . import tiff_tags as tags
from .contents import Array, ImageError, Remarks
from .tiff_segments import Segment, plain_size

_FAX = (2, 3, 4)
_END_OF_FAX = "000000000001" * 2


class PageDecoder:
    """Decodes a `tifffile.TiffPage`, and makes its directory give the colour model of the result."""

    def __init__(self, file: BinaryIO, page: Any, image: ifd.Directory, first: ifd.Directory) -> None:
        self._file, self._page, self._image, self._first = file, page, image, first
        self._nodata = tags.nodata(image, first)

    def decode(self, segments: Sequence[Segment], remarks: Remarks) -> Array:
        """The samples as (depth, rows, columns, channels)."""
        page = self._page
        present = [segment for segment in segments if segment.span.stop]
        head = self._read(present[0]) if present and self._needs_first_segment() else b""
        if page.compression == tags.OLD_JPEG and not (head.startswith(b"\xff\xd8") and b"\xff\xda" in head):
            return self._old_jpeg(segments)  # its tables and headers lie elsewhere in the file
        factors = self._subsampling(head, present[0]) if present else (1, 1)
        page.subsampling = (1, 1)  # or tifffile would refuse a page that has the tag by mistake
        if factors == (1, 1) and page.is_contiguous and all(map(self._is_full, segments)):
            return interleaved(page.asarray(squeeze=False, maxworkers=1))
        shaped = np.empty(page.shaped, page.dtype)
        if len(present) < len(segments):
            shaped[...] = self._missing(remarks)
        decode = self._choose_decoder(factors)
        for number, segment in enumerate(segments):
            if segment.span.stop:
                self._place(self._decode_segment(decode, number, segment), segment, shaped)
        return self._in_rgb(interleaved(shaped), head, remarks)

    def _read(self, segment: Segment) -> bytes:
        self._file.seek(segment.span.start)
        return self._file.read(segment.span.stop - segment.span.start)

    def _needs_first_segment(self) -> bool:
        """Whether the tags leave something open that only the first segment can tell."""
        page = self._page
        return page.photometric == tags.YCBCR or page.compression in (tags.OLD_JPEG, *tiff_codecs.JPEG_2000)

    def _is_full(self, segment: Segment) -> bool:
        return segment.span.stop - segment.span.start >= plain_size(self._page, segment.shape)

    def _missing(self, remarks: Remarks) -> Any:
        """The value of the samples that a sparse file leaves out, as GDAL gives it."""
        if self._nodata is None:
            if tags.photometric(self._image) != tags.MASK:
                remarks.warnings.append(
                    "it leaves out strips or tiles and has no nodata value, so they are 0"
                )
            return 0
        value = tags.nearest(self._nodata, self._page.dtype)
        if self._page.dtype.kind == "u" and value > tags.white(self._image, self._page.dtype):
            raise ImageError(
                f"it leaves out strips or tiles, and its samples cannot hold their value, {value}"
            )
        return value

    def _subsampling(self, head: bytes, segment: Segment) -> tuple[int, ...]:
        """The pixels across and down that share a chroma, where no image codec sees to that."""
        page = self._page
        if page.photometric != tags.YCBCR or page.samplesperpixel < 3:
            return 1, 1
        if page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS:
            return 1, 1
        if factors := self._image.numbers(tags.SUBSAMPLING):
            return factors
        # The default is 2 by 2, but some writers that do not subsample leave the tag out.
        full = plain_size(page, segment.shape)
        if page.compression != tags.UNCOMPRESSED:
            head = tifffile.TIFF.DECOMPRESSORS[page.compression](head, out=2 * full)
        return (1, 1) if len(head) >= full else (2, 2)

    def _choose_decoder(self, factors: tuple[int, ...]) -> Callable[[bytes, int, Segment], Array]:
        page = self._page
        if factors != (1, 1):
            return lambda data, _, segment: tiff_codecs.subsampled(data, page, segment.shape, factors)
        if page.compression in tiff_codecs.JPEG:
            return lambda data, _, segment: tiff_codecs.jpeg(data, page, segment.shape)
        if page.compression == tiff_codecs.LERC and page.tiledepth == 1:
            return lambda data, _, segment: tiff_codecs.lerc(data, page, segment.shape, self._nodata)
        return lambda data, number, _: page.decode(data, number)[0]

    def _decode_segment(
        self, decode: Callable[[bytes, int, Segment], Array], number: int, segment: Segment
    ) -> Array:
        data = self._read(segment)
        if not segment.open_ended:
            return decode(data, number, segment)
        self._require_end(data)
        try:
            array = decode(data, number, segment)
        except (RuntimeError, ValueError) as error:
            raise _cut_short() from error
        if array.size < np.prod(segment.shape):
            raise _cut_short()
        return array

    def _require_end(self, data: bytes) -> None:
        """Most decoders fail on data that is cut. These would paint the rest, so look for the end mark."""
        if self._page.compression in tiff_codecs.JPEG_2000 and tiff_codecs.END_OF_IMAGE not in data:
            raise _cut_short()
        if self._page.compression in _FAX:
            ordered = imagecodecs.bitorder_decode(data) if self._page.fillorder == 2 else data
            bits = f"{int.from_bytes(ordered):b}"
            if _END_OF_FAX not in bits and self._file.read(1) == b"":
                raise _cut_short()

    def _place(self, array: Array, segment: Segment, shaped: Array) -> None:
        plane, depth, row, column = segment.place
        deep, rows, columns, channels = segment.shape
        target = shaped[plane, depth : depth + deep, row : row + rows, column : column + columns]
        array = array if array.ndim == 4 else np.atleast_3d(array)[None]
        part = array[: target.shape[0], : target.shape[1], : target.shape[2]]
        if part.shape != target.shape or part.itemsize > target.itemsize:
            raise ImageError(
                f"a strip or tile holds {array.dtype} samples of shape {array.shape[1:]}, "
                f"where the tags give {target.dtype} and {(rows, columns, channels)}"
            )
        target[...] = part

    def _in_rgb(self, array: Array, head: bytes, remarks: Remarks) -> Array:
        """JPEG, and some JPEG 2000, use YCbCr for their own ends. Such a page becomes RGB for good."""
        page, image = self._page, self._image
        if page.compression in tiff_codecs.JPEG and page.photometric == tags.YCBCR:
            converted = page.shaped[-1] == 3
        elif page.compression in tiff_codecs.JPEG_2000 and tiff_codecs.jpeg_2000_is_converted(head):
            converted = True
        elif tiff_codecs.jpeg_2000_is_aperio_ycbcr(head, page, self._first):
            converted = False
            if tiff_codecs.jpeg_2000_is_reversible(head):
                remarks.dropped.append("the YCbCr values behind the RGB")
        else:
            return array
        if array.shape[-1] < 3:
            image.put(tags.PHOTOMETRIC, ifd.SHORT, tags.MIN_IS_BLACK)
            image.drop(*tags.YCBCR_TAGS)
            return array
        if not converted:
            kept = {tag: image.tags[tag] for tag in (tags.BITS, *tags.YCBCR_TAGS) if tag in image.tags}
            coded = ifd.Directory(image.order, kept)
            coded.put(tags.PHOTOMETRIC, ifd.SHORT, tags.YCBCR)
            array = tiff_colour.shown(array, coded)[0]
        tiff_colour.retag_as_rgb(image)
        return array

    def _old_jpeg(self, segments: Sequence[Segment]) -> Array:
        """Give libtiff the file with a new first directory: this page's, less its orientation."""
        page, image = self._page, self._image
        if any(segment.open_ended or not segment.span.stop for segment in segments):
            raise _cut_short()
        writer = ifd.DirectoryWriter(image.order, page.parent.is_bigtiff)
        self._file.seek(writer.place(b""))
        writer.place(self._file.read())
        upright = ifd.Directory(image.order, dict(image.tags))
        upright.drop(ifd.ORIENTATION)
        rgba = imagecodecs.tiff_decode(writer.finish([upright]), asrgb=True)
        if page.samplesperpixel == 1:
            image.put(tags.PHOTOMETRIC, ifd.SHORT, tags.MIN_IS_BLACK)
            return np.ascontiguousarray(rgba[None, ..., :1])
        tiff_colour.retag_as_rgb(image)
        return np.ascontiguousarray(rgba[None, ..., :3])


def interleaved(shaped: Array) -> Array:
    """`shaped` is tifffile's (planar channels, depth, rows, columns, interleaved channels)."""
    array: Array = np.moveaxis(shaped[..., 0], 0, -1) if len(shaped) > 1 else shaped[0]
    return array


def _cut_short() -> ImageError:
    return ImageError("it is cut short: it ends inside a strip or tile")
