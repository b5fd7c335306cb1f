"""Where files lie: places on local disks and behind URLs, going through them, and writing to them."""

from .local import LocalPlace
from .locations import Location, existing, place_of
from .place import Entry, Place, Span, Stat, UnreachableError

__all__ = [
    "Entry",
    "LocalPlace",
    "Location",
    "Place",
    "Span",
    "Stat",
    "UnreachableError",
    "existing",
    "place_of",
]
