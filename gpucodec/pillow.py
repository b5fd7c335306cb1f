"""Importing this module lets `PIL.Image.open` and `Image.save` handle .gpc files."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from PIL import Image, ImageFile, ImagePalette, ImageSequence

from ._api.decoding import decode
from ._api.encoding import encode
from ._api.indices import page_palettes
from ._api.pages import Page, Pages
from ._container.file import GpcFile
from ._container.header import MAGIC
from ._errors import Error
from ._files import contents, pillow_images
from ._format.geometry import ceil_shift
from ._pages.palette.page import PalettePage

__all__: list[str] = []

_FORMAT = "GPC"
_TARGETS = ("bpp", "size", "psnr", "max_error")
_NOT_REDUCED = ("1", "P", "LA", "RGBA")
"""Pillow does not average bits or indices, and weights colours by their alpha, unlike `reduce`."""


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Code that uses Pillow catches OSError for a file that it cannot read."""
    try:
        yield
    except Error as error:
        raise OSError(f"cannot read the .gpc file: {error}") from error


class _GpcImageFile(ImageFile.ImageFile):
    """Its frames are the pages of the file, or the pictures of its one stack."""

    format = _FORMAT
    format_description = "gpucodec"
    # An unpickled image has its samples and nothing else.
    _pending = False
    _frame = 0
    n_frames = 1

    def _open(self) -> None:
        assert self.fp is not None
        self._fp = self.fp
        with _as_os_error():
            file = GpcFile(self._read)
            self._pages = file.header.pages
            self._metadata = file.metadata() or {}  # `load` decides whether a cut file will do
        self._length, self._kept, self._exact = file.size, b"", file.header.exact
        self.n_frames = len(self._pages) if len(self._pages) > 1 else self._pages[0].size[0]
        if not self.n_frames:
            raise OSError(f"the .gpc file holds an empty array, of shape {self._pages[0].shape}")
        self._select(0)

    def _read(self, start: int, stop: int) -> bytes:
        file: Any = self._fp
        # A header may claim any length, and `read` allocates what it is asked for.
        stop = min(stop, file.seek(0, io.SEEK_END) or file.tell())
        file.seek(min(start, stop))
        return bytes(file.read(max(0, stop - start)))

    def _select(self, frame: int) -> None:
        number = frame if len(self._pages) > 1 else 0
        page = self._pages[number]
        if not page.samples or (len(self._pages) > 1 and page.size[0] > 1):
            raise OSError(f"Pillow holds one picture, not samples of shape {page.shape}; use gpucodec.decode")
        size = page.size[3], page.size[2]
        with _as_os_error():
            mode = pillow_images.mode_for(page, self._metadata, number)
        if frame:  # `Image.open` checks the first
            Image._decompression_bomb_check(size)
        self._page, self._page_number, self._frame, self._mode, self._size = page, number, frame, mode, size
        self.palette = None
        self._reduce, self._pending, self._im, self._exif = 0, True, None, None
        self.info = dict(pillow_images.info_for(self._metadata, page.orientation).items())

    @property
    def is_animated(self) -> bool:
        return self.n_frames > 1

    def tell(self) -> int:
        return self._frame

    def seek(self, frame: int) -> None:
        if not 0 <= frame < self.n_frames:
            raise EOFError(f"there is no frame {frame}: the file has {self.n_frames}")
        if frame != self._frame:
            self._select(frame)

    def draft(
        self, mode: str | None, size: tuple[int, int] | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Mode "P" chooses the source's palette image. Else it takes the most halvings that leave `size`."""
        if not self._pending or self._reduce:
            return None
        width, height = self.size
        if mode == "P" and self._take_palette():
            return mode, (0, 0, width, height)
        # A palette page reduces by picking pixels, which would break up the thin lines of a scan or a chart.
        if not size or self.mode in _NOT_REDUCED or isinstance(self._page, PalettePage):
            return None
        scale = min(width / max(size[0], 1), height / max(size[1], 1))
        self._reduce = int(math.log2(max(scale, 1)))
        self._size = ceil_shift(width, self._reduce), ceil_shift(height, self._reduce)
        return self.mode, (0, 0, width / 2**self._reduce, height / 2**self._reduce)

    def _take_palette(self) -> bool:
        """Changes the mode to "P", if the file has the source's indices and Pillow can hold them."""
        with _as_os_error():
            table = page_palettes(self._metadata, [page.colour for page in self._pages])[self._page_number]
        if table is None or len(table) > 256 or not self._exact or self._page.dtype != "uint8":
            return False
        self._mode, self.palette = "P", ImagePalette.raw("RGB", table[:, :3].tobytes())
        if table.shape[1] == 4:  # in the forms that Pillow gives for a PNG
            alphas = table[:, 3].tobytes().rstrip(b"\xff")
            self.info["transparency"] = len(alphas) - 1 if alphas.lstrip(b"\xff") == b"\0" else alphas
        return True

    def _decode(self, reduce: int) -> Image.Image:
        data = self._kept or self._read(0, self._length + 1)  # a byte more shows that there are extra ones
        # Every frame needs the whole file, which may be overwritten by then: `save` opens it first.
        self._kept = data if self.is_animated else b""
        with _as_os_error():
            array = decode(
                data,
                index=self._frame,
                reduce=reduce,
                channel_axis=-1,
                partial=ImageFile.LOAD_TRUNCATED_IMAGES,
                indices=self.mode == "P",
            )
            if self.mode == "P":
                return Image.frombytes("P", array.shape[1::-1], array.tobytes())
            array = array[None] if array.ndim == 2 else array  # a 1-D array is one row
            page = Page(array, -1, self._page.colour)
            return pillow_images.to_image(page, self._metadata, self._page_number)

    def load(self) -> Any:
        if self._pending:
            self.im = self._decode(self._reduce).im
            self._pending, self.readonly = False, 0
            self._release()
        return Image.Image.load(self)

    def verify(self) -> None:
        try:
            if self._pending:
                self._decode(self._page.coding.levels)  # the cheapest decode checks every CRC too
        finally:
            self._release()

    def _release(self) -> None:
        """Let go of the file, which is all that Pillow's `verify` does. Pillow 11 can do it only once."""
        if self.fp is not None:
            super().verify()


def _write(image: Image.Image, frames: Iterator[Image.Image], file: IO[bytes]) -> None:
    given = image.encoderinfo
    options = {name: given[name] for name in (*_TARGETS, "transform", "entropy") if name in given}
    pictures = [pillow_images.from_image(frame, given) for frame in frames]
    exact = len(pictures) == 1 and not any(options.get(name) for name in _TARGETS)
    metadata = {
        name: value
        for name, value in pictures[0].metadata.items()
        if exact or name not in contents.LOSSLESS_ONLY
    }
    file.write(encode(Pages(tuple(each.pages[0] for each in pictures)), metadata=metadata, **options))


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    _write(image, iter([image]), file)


def _save_all(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    def frames() -> Iterator[Image.Image]:
        for each in (image, *image.encoderinfo.get("append_images", ())):
            current = each.tell()
            yield from ImageSequence.Iterator(each)
            each.seek(current)

    _write(image, frames(), file)


Image.register_open(_FORMAT, _GpcImageFile, lambda prefix: prefix.startswith(MAGIC))
Image.register_save(_FORMAT, _save)
Image.register_save_all(_FORMAT, _save_all)
Image.register_extension(_FORMAT, ".gpc")
