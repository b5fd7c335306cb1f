"""Image files to streams."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ..._api.encoding import encode_batch
from ..._api.info import StreamInfo, info
from ..._api.pages import Pages
from ..._errors import Error
from ..._files.contents import LOSSLESS_ONLY, TRAILER, ImageContents, ImageError
from .. import names
from ..outcomes import Outcome
from ..running.batch import BatchContext
from ..running.operation import GpcWriter
from ..storage import Span
from ..storage.destination import RefusedError
from ..storage.walk import Item
from . import gpc_files
from .gpc_files import Stamp

TARGETS = ("bpp", "size", "psnr", "max_error")


class _Source(NamedTuple):
    kind: str
    size: int
    picture: ImageContents
    stamp: Stamp
    metadata: dict[str, bytes]
    replaces: bool


@dataclass(frozen=True, kw_only=True)
class Compress(GpcWriter[_Source, bytes]):
    options: Mapping[str, Any]
    """For `encode`, without those that are None."""
    verify: bool

    @cached_property
    def lossless(self) -> bool:
        return not any(target in self.options for target in TARGETS)

    @cached_property
    def _settings(self) -> bytes:
        plain = {
            name: value if isinstance(value, str) else float(value) for name, value in self.options.items()
        }
        return json.dumps(plain, sort_keys=True).encode()

    def output_name(self, item: Item) -> str:
        return self.destination.file_name or names.extended(item.name)

    def advice(self, outcome: Outcome) -> str | None:
        if self.lossless and outcome.format == "jpeg" and outcome.status != "unchanged":
            return (
                "a lossless copy of a JPEG is several times larger than the JPEG. "
                "Keep the JPEGs as they are, or give a rate such as --bpp 1.5"
            )
        if not self.lossless and not self.single and outcome.format == "npy":
            return ".npy arrays lose precision too. Compress any that hold labels apart, with no target"
        return None

    def load(self, item: Item, span: Span, batch: BatchContext) -> _Source | Outcome:
        kind, data = batch.read_source(item.name, span)
        if kind is None:
            return self._not_an_image(item, span, batch)
        stamp = Stamp.of_source(item.name, data)
        present, picture = self.present(item, batch), None
        stream = (
            None
            if present is None
            else self.replaceable(item, present, stamp, self.lossless or self.options.get("max_error") == 0)
        )
        if (
            present
            and stream
            and Stamp.of_stream(stream) == stamp.sealed(self._settings, present[: stream.header_size])
        ):
            picture = batch.picture(kind, data) if self.verify else None
            if picture is None or self._fault(picture, present, stream, batch) is None:
                return self.put(item, present, "unchanged", batch, bytes_in=len(data), format=kind)
        picture = picture or batch.picture(kind, data)
        metadata = {
            n: value for n, value in picture.metadata.items() if self.lossless or n not in LOSSLESS_ONLY
        }
        metadata[gpc_files.STAMP] = stamp.pack()
        if names.extended(item.name) != item.name + names.SUFFIX:
            metadata[gpc_files.NAME] = os.fsencode(names.base(item.name))
        return _Source(kind, len(data), picture, stamp, metadata, present is not None)

    def _not_an_image(self, item: Item, span: Span, batch: BatchContext) -> Outcome:
        if self.single and not self.copy_others:
            compressed = names.is_gpc(item.name)
            raise ImageError(
                "it is compressed already" if compressed else "it is not an image or a .npy file"
            )
        if (
            self.copy_others
            and names.is_gpc(item.name)
            and (span.place.parent / names.stem(span.place.name)).stat()
        ):
            raise RefusedError(f"its copy would take the place of the compressed {names.stem(item.name)}")
        return self.other(item, span, batch)

    def process(self, loaded: Sequence[_Source], batch: BatchContext) -> Sequence[bytes | Error]:
        pages = [Pages(source.picture.pages) for source in loaded]
        metadata = [source.metadata for source in loaded]
        return encode_batch(pages, errors="return", metadata=metadata, **self.options, **batch.codec)

    def store(self, item: Item, loaded: _Source, result: bytes, batch: BatchContext) -> Outcome:
        stream = info(result)
        stamp = loaded.stamp.sealed(self._settings, result[: stream.header_size])
        data = gpc_files.with_metadata(result, {**loaded.metadata, gpc_files.STAMP: stamp.pack()})
        if self.verify and (fault := self._fault(loaded.picture, data, stream, batch)):
            raise ImageError(f"its stream failed verification and was not written: {fault}")
        dropped = 0 if self.lossless else len(loaded.picture.metadata.get(TRAILER, b""))
        return self.put(
            item,
            data,
            "replaced" if loaded.replaces else "written",
            batch,
            message=f"the {dropped:,} bytes after its picture are left out of a lossy copy"
            if dropped
            else "",
            bytes_in=loaded.size,
            pixels=stream.pixels,
            format=loaded.kind,
            backend=batch.workers.backend,
        )

    def _fault(
        self, source: ImageContents, data: bytes, stream: StreamInfo, batch: BatchContext
    ) -> str | None:
        (decoded,) = gpc_files.decode_pictures([(data, stream)], **batch.decoder)
        if isinstance(decoded, Error):
            return str(decoded)
        same = gpc_files.same_samples if self.lossless or stream.exact else gpc_files.same_shapes
        return None if same(source, decoded) else "it decodes to other samples"
