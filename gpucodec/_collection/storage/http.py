"""Places on web servers, which can be read but neither listed nor written."""

import errno
import io
import sys
from collections.abc import Awaitable, Callable, Iterable, Iterator
from typing import Any, BinaryIO, Self, TypeVar
from urllib.parse import quote, unquote

from . import connections
from .place import PIECE_BYTES, Entry, Stat
from .remote import RangeReader, RemotePlace

_T = TypeVar("_T")

_PARTIAL_CONTENT, _RANGE_PAST_END = 206, 416
_MISSING, _REFUSED = (404, 410), (401, 403)
_MOST_SKIPPED_BYTES = 32 << 20
"""A server that ignores Range sends each read from the start of the file. Beyond this, that is too slow."""


class HttpPlace(RemotePlace):
    """Its path is the URL, unescaped and without the query, which is sent with every request."""

    __slots__ = ()

    @classmethod
    def at(cls, url: str) -> Self:
        connections.file_system(url)
        return cls(_path_of(url), url)

    def __str__(self) -> str:
        return self.path

    @property
    def _address(self) -> str:
        given = _path_of(self.url)
        if self.path == given:
            return self.url
        scheme, _, rest = self.path.partition("://")
        host = self.url.partition("://")[2].partition("/")[0].partition("?")[0]
        _, mark, query = self.url.partition("?")
        return f"{scheme}://{host}/{quote(rest.partition('/')[2], errors='surrogateescape')}{mark}{query}"

    def _get(self, offset: int, size: int | None, take: Callable[[Any], Awaitable[_T]]) -> _T:
        """Ask for a range, and give the response to `take`. fsspec's own reads hide the status."""
        import aiohttp
        from fsspec.asyn import sync

        system, silence = self._system, connections.SILENCE_SECONDS
        headers = {**system.kwargs.get("headers", {}), "Accept-Encoding": "identity"}
        if offset or size:
            headers["Range"] = f"bytes={offset}-{offset + size - 1 if size else ''}"
        timeout = aiohttp.ClientTimeout(sock_connect=silence, sock_read=silence)
        options = {"timeout": timeout, **system.kwargs, "headers": headers}

        async def get() -> _T:
            session = await system.set_session()
            async with session.get(system.encode_url(self._address), **options) as response:
                if response.status in (*_MISSING, *_REFUSED):
                    number = errno.ENOENT if response.status in _MISSING else errno.EACCES
                    raise OSError(number, f"the server says {response.status} {response.reason}")
                if response.status != _RANGE_PAST_END:
                    response.raise_for_status()
                return await take(response)

        taken: _T = connections.request(self.url, lambda: sync(system.loop, get))
        return taken

    def stat(self, folders: bool = True) -> Stat | None:
        async def describe(response: Any) -> Stat:
            is_page = response.content_type == "text/html" and not self.name.endswith((".html", ".htm"))
            if response.url.path.endswith("/") or (is_page and response.status != _RANGE_PAST_END):
                return Stat("folder", 0, self.path)
            total = response.headers.get("Content-Range", "").rpartition("/")[2]
            if total.isdecimal() or response.status == _RANGE_PAST_END:
                return Stat("file", int(total) if total.isdecimal() else 0, self.path)
            if response.status != _PARTIAL_CONTENT and response.content_length is not None:
                return Stat("file", response.content_length, self.path)
            return Stat("file", -1, self.path)

        if self.path.endswith("/"):  # many servers have no page for a folder
            return Stat("folder", 0, self.path)
        try:
            found = self._get(0, 1, describe)
        except FileNotFoundError:
            return None
        return found if found.size >= 0 else found._replace(size=len(self.read()))

    def entries(self) -> list[Entry]:
        raise OSError(
            errno.ENOTSUP,
            f"{self} is a folder or a page on a web server, and HTTP cannot list files. "
            "Name one file or shard, list the sources with --files-from, or download the folder",
        )

    def all_files(self) -> Iterator[str]:
        return (entry.name for entry in self.entries())

    def open(self) -> BinaryIO:
        return io.BufferedReader(RangeReader(self), PIECE_BYTES)

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        async def body(response: Any) -> bytes:
            if response.status == _RANGE_PAST_END:
                return b""
            start = 0 if response.status == _PARTIAL_CONTENT else offset
            if start > _MOST_SKIPPED_BYTES:
                raise OSError(
                    errno.ENOTSUP,
                    f"the server ignores Range requests, which {self.name} is too large to do without. "
                    "Download it, or use another server",
                )
            data, end = bytearray(), sys.maxsize if size is None else start + size
            while len(data) < end and (more := await response.content.readany()):
                data += more
            return bytes(memoryview(data)[start:end])

        return b"" if size == 0 else self._get(offset, size, body)

    def write(self, pieces: Iterable[bytes], durable: bool = True) -> None:
        self.make_folder()

    def make_folder(self) -> None:
        raise OSError(errno.ENOTSUP, "a web server can only be read")


def _path_of(url: str) -> str:
    return unquote(url.partition("?")[0], errors="surrogateescape")
