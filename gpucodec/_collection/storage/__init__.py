"""Where files lie: places on local disks and behind URLs, going through them, and writing to them."""

from .place import LocalPlace, Place, Span, Stat, place_of

__all__ = ["LocalPlace", "Place", "Span", "Stat", "place_of"]
