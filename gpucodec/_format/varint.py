"""Unsigned LEB128 integers, and a cursor that reads them."""

from .._errors import FormatError

MAX_BYTES = 9


def pack(value: int) -> bytes:
    if value < 1 << 14:
        return b"%c" % value if value < 128 else b"%c%c" % (value & 127 | 128, value >> 7)
    out = bytearray()
    while value > 127:
        out.append(value & 127 | 128)
        value >>= 7
    out.append(value)
    return bytes(out)


def size(value: int) -> int:
    return (value.bit_length() + 6) // 7 or 1


class FieldReader:
    """Reads fields in order. Past the end it raises EOFError: only the caller knows if that is damage."""

    def __init__(self, data: bytes | memoryview, position: int = 0) -> None:
        self.data = data
        self.position = position

    @property
    def left(self) -> int:
        return len(self.data) - self.position

    def byte(self) -> int:
        if self.position >= len(self.data):
            raise EOFError
        self.position += 1
        return self.data[self.position - 1]

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise EOFError
        self.position += count
        return bytes(self.data[self.position - count : self.position])

    def varint(self) -> int:
        value = shift = 0
        while shift < 7 * MAX_BYTES:
            byte = self.byte()
            if byte < 128:
                return value | byte << shift
            value |= (byte & 127) << shift
            shift += 7
        raise FormatError(f"the stream is damaged: a number in it runs over {MAX_BYTES} bytes")
