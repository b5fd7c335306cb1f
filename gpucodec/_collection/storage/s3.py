"""Places in S3.

s3fs makes the connection, but the requests are chosen here. Its own answer from listings that may be stale,
ask twice for one file, and take a key for a folder or the reverse.
"""

import errno
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, count
from typing import Any

from .. import names
from .connections import status_of
from .place import Entry, Stat
from .remote import RemotePlace, files_among, without_markers

_PART_BYTES = 16 << 20
_PARTS_OF_ONE_SIZE = 1000
"""An upload has at most 10,000 parts, so after so many their size doubles."""
_RANGE_PAST_END = 416


class S3Place(RemotePlace):
    """A key or a prefix. Nothing is asked about what lies outside it, so credentials for it alone will do."""

    __slots__ = ()

    @property
    def _bucket(self) -> str:
        return str(self._system.split_path(self.path)[0])

    @property
    def _key(self) -> str:
        return str(self._system.split_path(self.path)[1])

    @property
    def _prefix(self) -> str:
        return f"{self._key}/" if self._key else ""

    def _s3(self, operation: str, **parameters: Any) -> Any:
        return self._call("call_s3", operation, Bucket=self._bucket, **parameters, **self._system.req_kw)

    def _pages(self, prefix: str, **parameters: Any) -> Iterator[dict[str, Any]]:
        while True:
            try:
                page = self._s3("list_objects_v2", Prefix=prefix, **parameters)
            except FileNotFoundError:
                raise OSError(errno.ENXIO, f"the bucket {self._bucket} does not exist") from None
            yield page
            if not page.get("IsTruncated"):
                return
            parameters["ContinuationToken"] = page["NextContinuationToken"]

    def _objects(self, prefix: str) -> Iterator[tuple[str, int]]:
        """Every key that begins so, as its name under this folder and its size."""
        start = len(self._prefix)
        for page in self._pages(prefix):
            yield from ((found["Key"][start:], found["Size"]) for found in page.get("Contents", ()))

    def stat(self, folders: bool = True) -> Stat | None:
        refusal = None
        try:
            if folders and (next(self._pages(self._prefix, MaxKeys=1)).get("Contents") or not self._key):
                return Stat("folder", 0, self.path)
        except PermissionError as error:  # one may be allowed to read an object but not to list
            refusal = error
        try:
            if self._key:
                return Stat("file", self._s3("head_object", Key=self._key)["ContentLength"], self.path)
        except FileNotFoundError:
            pass
        except PermissionError as error:
            # S3 says this of a missing key too, to one who may list only some prefixes.
            try:
                refusal = error if self._is_listed() else refusal
            except PermissionError:
                refusal = refusal if folders else error
        if refusal:
            raise refusal
        return None

    def _is_listed(self) -> bool:
        first = next(self._pages(self._key, MaxKeys=1)).get("Contents", ())
        return any(found["Key"] == self._key for found in first)

    def entries(self) -> list[Entry]:
        entries, prefix, folder = [], self._prefix, self.path.rstrip("/")
        for page in self._pages(prefix, Delimiter="/"):
            odd = []
            for found in page.get("Contents", ()):
                name = found["Key"][len(prefix) :]
                if names.is_safe(name):
                    entries.append(Entry(name, Stat("file", found["Size"], f"{folder}/{name}")))
                elif name or found["Size"]:
                    odd.append(name)
            for found in page.get("CommonPrefixes", ()):
                name = found["Prefix"][len(prefix) : -1]
                if names.is_safe(name):
                    entries.append(Entry(name, Stat("folder", 0, f"{folder}/{name}")))
                else:
                    odd += files_among(self._objects(found["Prefix"]))
            entries += [Entry(name, Stat("odd key", 0, None)) for name in odd]
        return without_markers(entries)

    def all_files(self) -> Iterator[str]:
        return files_among(self._objects(self._prefix))

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        if size == 0:
            return b""
        try:
            # Without a range, s3fs would first ask for the size.
            end = None if size is None else offset + size
            return bytes(self._call("cat_file", self.path, start=offset, end=end))
        except OSError as error:
            if status_of(error) == _RANGE_PAST_END:
                return b""
            raise

    def write(self, pieces: Iterable[bytes], durable: bool = True) -> None:
        parts = _parts(pieces)
        first, second = next(parts), next(parts, None)
        if second is None:
            self._s3("put_object", Key=self._key, Body=first)
            return
        started = self._s3("create_multipart_upload", Key=self._key)
        upload = {"Key": self._key, "UploadId": started["UploadId"]}
        try:
            sent = []
            for number, part in enumerate(chain([first, second], parts), 1):
                reply = self._s3("upload_part", PartNumber=number, Body=part, **upload)
                sent.append({"PartNumber": number, "ETag": reply["ETag"]})
            self._s3("complete_multipart_upload", MultipartUpload={"Parts": sent}, **upload)
        except BaseException:
            with suppress(OSError):
                self._s3("abort_multipart_upload", **upload)
            raise


def _parts(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """The pieces, joined into at least one part. Each part but the last is large enough for S3."""
    rest = iter(pieces)
    for number in count():
        gathered, size, wanted = [], 0, _PART_BYTES << number // _PARTS_OF_ONE_SIZE
        while size < wanted and (piece := next(rest, None)) is not None:
            gathered.append(piece)
            size += len(piece)
        if size or not number:
            yield b"".join(gathered)
        if size < wanted:
            return
