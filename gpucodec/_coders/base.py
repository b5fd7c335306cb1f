"""What a coder takes and gives."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from .._format.geometry import Plan, Window
from .._format.maps import Maps


class Payload(Protocol):
    """Interleaved streams, cut to the room that they were given."""

    @property
    def length(self) -> int:
        """Without CRCs."""

    @property
    def complete(self) -> bool:
        """Whether nothing was cut."""

    def seal(self, header: bytes, tail: bytes) -> bytes:
        """The file: the header, this payload with its CRCs, and the tail."""


class Source(NamedTuple):
    """A payload to decode."""

    sealed: memoryview
    """With its CRCs, and perhaps cut short."""
    length: int
    """Of the whole payload without CRCs."""
    streams: int
    """In all layers of all pages."""
    entropy: str


class Part(NamedTuple):
    """What to decode of one layer."""

    window: Window
    first_stream: int
    """The number in the payload of the layer's stream 0."""


class PlanesMissingError(Exception):
    """The budget reaches a plane that the maps leave out. Build them deeper and encode again."""


class Coder(Protocol):
    def encode_maps(
        self, layers: Sequence[tuple[Plan, Maps]], entropy: str, room: int | None, threads: int
    ) -> Payload:
        """Codes every layer of a file into at most `room` bytes."""

    def decode_maps(self, source: Source, parts: Sequence[Part], threads: int) -> list[Maps]:
        """Checks the CRCs and decodes the streams that each part needs. Other chunks come back empty."""
