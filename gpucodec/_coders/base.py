"""What a coder takes and gives."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from .._format.geometry import Plan, Window
from .._format.maps import Maps


class Payload(Protocol):
    """Interleaved substreams, cut to the byte budget that they were given."""

    @property
    def length(self) -> int:
        """The payload's length, without CRCs."""

    @property
    def complete(self) -> bool:
        """Whether nothing was cut."""

    def seal(self, header: bytes, tail: bytes) -> bytes:
        """The file: the header, this payload with its CRCs, and the tail."""


class StoredPayload(Protocol):
    """What a coder reads of an opened file."""

    @property
    def sealed(self) -> memoryview:
        """The payload with its CRCs, perhaps cut short."""

    @property
    def payload_length(self) -> int:
        """The length of the whole payload, without its CRCs."""

    @property
    def substreams(self) -> int:
        """The number of substreams in all pages."""

    @property
    def entropy(self) -> str: ...


class Precoded(NamedTuple):
    """A substream that a kind of page has coded by itself. The coder only interleaves it with the others."""

    data: bytes
    ends: Sequence[int]
    """Rising lengths, up to the whole. They take the places of a layer's planes, the last that of plane 0."""


class Part(NamedTuple):
    """What to decode of one layer."""

    window: Window
    first_substream: int
    """The number in the payload of the layer's substream 0."""


class PlanesMissingError(Exception):
    """The budget reaches a plane that the maps leave out. Build them deeper and encode again."""


class Coder(Protocol):
    """Turns bit-plane maps into a payload and back. It always runs on the host."""

    def encode_maps(
        self,
        layers: Sequence[tuple[Plan, Maps] | Precoded],
        entropy: str,
        byte_budget: int | None,
        threads: int,
    ) -> Payload:
        """Codes every layer of a file into at most `byte_budget` bytes."""

    def decode_maps(self, file: StoredPayload, parts: Sequence[Part], threads: int) -> list[Maps]:
        """Checks the CRCs and decodes the substreams that each part needs. Other chunks come back empty."""

    def read_substreams(self, file: StoredPayload, numbers: Sequence[int]) -> list[bytes]:
        """Checks the CRCs, and gives as many bytes as the file has of each of these substreams."""
