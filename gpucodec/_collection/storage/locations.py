"""From what the user typed to a place."""

import os
import re

from ..._errors import ArgumentError
from ..outcomes import cause
from . import connections
from .http import HttpPlace
from .local import LocalPlace
from .place import Place, Stat
from .remote import RemotePlace
from .s3 import S3Place

Location = str | os.PathLike[str]

_URL = re.compile(r"(?:[a-z][a-z0-9]+::)*[a-z][a-z0-9+]+://", re.IGNORECASE)


def place_of(location: Location) -> Place:
    if not isinstance(location, str | os.PathLike):
        raise ArgumentError(f"expected a path or a URL, not {location!r}")
    text = os.fsdecode(location)
    if not text or "\0" in text:
        raise ArgumentError(f"expected a path or a URL, not {text!r}")
    if text.startswith(("file://", "local://")):
        text = text.partition("://")[2]
    elif _URL.match(text):
        connections.refresh()
        if text.startswith(("http://", "https://")):
            return HttpPlace.at(text)
        return (S3Place if text.startswith(("s3://", "s3a://")) else RemotePlace).at(text)
    path = os.path.join(os.getcwd(), os.path.expanduser(text))
    # After a link, ".." is not the folder that the spelling suggests.
    path = os.path.realpath(path) if ".." in path.split(os.sep) else os.path.normpath(path)
    return LocalPlace(path.replace(os.sep, "/"))


def existing(place: Place) -> Stat:
    """The file or the folder that the user named. Raises ArgumentError if it is neither."""
    try:
        found = place.stat()
    except OSError as error:
        raise ArgumentError(f"cannot read {place}: {cause(error)}") from None
    if found is None or found.kind == "broken link":
        raise ArgumentError(f"{place} does not exist")
    if found.kind == "special":
        raise ArgumentError(f"{place} is neither a file nor a folder")
    return found
