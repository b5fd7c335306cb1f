"""What a file knows beyond its arrays. For the package's own readers of image files."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True, eq=False)
class Page:
    """An array that `encode` stores with its colour model and its EXIF orientation."""

    array: Any
    channel_axis: int | Literal["auto"] | None = "auto"
    colour: str | None = None
    """None takes gray, gray-alpha, rgb or rgba from the number of channels."""
    orientation: int = 1
    fill_value: float | None = None
    """The value that marks missing samples, as `encode`'s option of that name does for a whole file."""


@dataclass(frozen=True, eq=False)
class Pages:
    """Pages of any sizes that `encode` stores in one file."""

    pages: tuple[Page, ...]
