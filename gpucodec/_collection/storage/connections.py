"""fsspec's file systems: one for each URL and process, and how long a silent one is waited for."""

import errno
import math
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar

from ..._errors import ArgumentError
from .place import UnreachableError

_T = TypeVar("_T")

SILENCE_SECONDS = 15
"""One try ends when the store has sent nothing for so long."""
_RETRY_SECONDS = 25.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.1, 2.0
_GIVEN_UP_SECONDS = 3.0
"""For so long after a request was given up, others fail at once, which lets a job end."""

# By their names, as each library is imported only if its kind of store is used.
_CONNECTION_ERRORS = {
    "ClientConnectionError",
    "ClientPayloadError",
    "ConnectionError",
    "HTTPClientError",
    "IncompleteRead",
    "IncompleteReadError",
    "ResponseParserError",
    "TimeoutError",
}
_CERTIFICATE_ERRORS = {"ClientSSLError", "SSLError"}
_BUSY_STATUSES = (408, 429, 502, 503, 504)
_INTERNAL_ERROR = 500

_NEVER = -math.inf, ""
_given_up: dict[str, tuple[float, str]] = {}
"""For each store, when a request to it was last given up, and why. Those under way then are not repeated."""
_configuration = ""


def refresh() -> None:
    """Give each store another chance, and connect anew if an endpoint or credentials have changed."""
    global _configuration
    _given_up.clear()
    variables = sorted(item for item in os.environ.items() if item[0].startswith("AWS_"))
    now = repr((variables, getattr(sys.modules.get("fsspec.config"), "conf", {})))
    if now != _configuration:
        _configuration = now
        _connect.cache_clear()


def file_system(url: str) -> tuple[Any, str]:
    """The file system of a URL, and the URL's path in it."""
    return _connect(url, os.getpid())


@lru_cache(maxsize=64)
def _connect(url: str, process: int) -> tuple[Any, str]:
    """`process` is part of the key because connections do not survive a fork."""
    try:
        import fsspec.config
        import fsspec.core
    except ImportError:
        raise ArgumentError(f"{url} is a URL, which needs fsspec: pip install 'gpucodec[dask]'") from None
    try:
        if not url.startswith(("s3://", "s3a://")):
            system, path = fsspec.core.url_to_fs(url)
            return system, path
        # The retries of s3fs and botocore multiply to minutes, so `request` does all the retrying.
        given = fsspec.config.conf.get("s3", {}).get("config_kwargs") or {}
        options = {"retries": {"total_max_attempts": 1}, "read_timeout": SILENCE_SECONDS, **given}
        system, path = fsspec.core.url_to_fs(url, config_kwargs=options, skip_instance_cache=True)
        system.retries = 1
        return system, path
    except Exception as error:
        raise ArgumentError(f"cannot open {url}: {error}") from error


def request(url: str, call: Callable[[], _T]) -> _T:
    """Make a request that can safely be repeated, for as long as its failure may be a passing one.

    Raises only OSErrors: UnreachableError when the store of `url` stays away.
    """
    start, pause, store = time.monotonic(), _FIRST_PAUSE_SECONDS, _store_of(url)
    while True:
        when, message = _given_up.get(store, _NEVER)
        if time.monotonic() - when < _GIVEN_UP_SECONDS:
            raise UnreachableError(errno.EHOSTUNREACH, message)
        try:
            return call()
        except Exception as error:
            status = status_of(error)
            away = status in _BUSY_STATUSES or _is_connection_error(error)
            is_late = pause > _FIRST_PAUSE_SECONDS and time.monotonic() - start > _RETRY_SECONDS
            if not away and (status != _INTERNAL_ERROR or is_late):
                raise as_os_error(error) from error.__cause__
            if away and (is_late or _given_up.get(store, _NEVER)[0] > start):
                message = f"{url.partition('?')[0]} does not answer ({str(error) or type(error).__name__})"
                _given_up[store] = time.monotonic(), message
                raise UnreachableError(errno.EHOSTUNREACH, message) from None
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def _store_of(url: str) -> str:
    """What is the same for URLs that go away together: a web server's address, or else the protocol."""
    protocol, _, rest = url.rpartition("::")[2].partition("://")
    return rest.partition("/")[0] if protocol in ("http", "https") else protocol


def as_os_error(error: Exception) -> OSError:
    """Each file system has errors of its own, for credentials and connections."""
    return error if isinstance(error, OSError) else OSError(errno.EIO, f"{type(error).__name__}: {error}")


def status_of(error: BaseException) -> int | None:
    """The HTTP status behind an error of botocore or aiohttp, which s3fs and fsspec keep as the cause."""
    for each in (error, error.__cause__):
        with suppress(AttributeError, KeyError, TypeError):
            return int(each.response["ResponseMetadata"]["HTTPStatusCode"])  # type: ignore[union-attr]
        if isinstance(status := getattr(each, "status", None), int):
            return status
    return None


def _is_connection_error(error: BaseException) -> bool:
    classes = {parent.__name__ for each in (error, error.__cause__) for parent in type(each).__mro__}
    return bool(classes & _CONNECTION_ERRORS) and not classes & _CERTIFICATE_ERRORS
