"""A binary range coder whose every prefix decodes to a prefix of the decisions.

A chance is the probability of a 1, in 65536ths. A 1 takes the lower part of the range.
"""

_BYTES = 7
_FULL = 1 << 8 * _BYTES
_NARROW = 1 << 24


class RangeEncoder:
    def __init__(self) -> None:
        self._digits = bytearray()
        self._low, self._range = 0, _FULL
        self._sent = 0

    def write(self, chances: list[int], bits: list[bool]) -> None:
        low, width = self._low, self._range
        for chance, bit in zip(chances, bits, strict=True):
            bound = (width >> 16) * chance
            if bit:
                width = bound
            else:
                low += bound
                width -= bound
            if width < _NARROW:
                top, low = divmod(self._carry(low) << 32, _FULL)
                self._digits += top.to_bytes(4)
                width <<= 32
        self._low, self._range = low, width

    def _last_below_255(self) -> int:
        place = len(self._digits) - 1
        while self._digits[place] == 255:
            place -= 1
        return place

    def _carry(self, low: int) -> int:
        if low >= _FULL:
            place = self._last_below_255()
            self._digits[place] += 1
            self._digits[place + 1 :] = bytes(len(self._digits) - place - 1)
        return low % _FULL

    def flush(self, final: bool) -> bytes:
        """The bytes that have become certain since the last call; at the end, enough to settle everything."""
        low = self._low = self._carry(self._low)
        end = low + self._range
        if final:
            for count in range(_BYTES + 1):
                unit = _FULL >> 8 * count
                if (start := -(-low // unit) * unit) + unit <= end:
                    break
            low = self._carry(start)
        elif end > _FULL:  # a carry may yet come
            count = self._last_below_255() - len(self._digits)
        else:
            count = (8 * _BYTES - (low ^ end - 1).bit_length()) // 8
        start, self._sent = self._sent, len(self._digits) + count
        return bytes((self._digits + low.to_bytes(_BYTES))[start : self._sent])


class RangeDecoder:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0
        self._range = _FULL
        self._code, self._slack = self._take(0, 0, _BYTES)
        """The bytes that are missing could add up to `slack` to the code."""
        self.overrun = False

    def _take(self, code: int, slack: int, count: int) -> tuple[int, int]:
        there = self._data[self._position : self._position + count]
        self._position += count
        missing = 8 * (count - len(there))
        code = code << 8 * count | int.from_bytes(there) << missing
        return code, min(slack, _NARROW) << 8 * count | (1 << missing) - 1

    def read(self, chances: list[int]) -> list[bool]:
        """The decisions up to the first that depends on missing bytes."""
        code, slack, width = self._code, self._slack, self._range
        bits: list[bool] = []
        for chance in () if self.overrun else chances:
            bound = (width >> 16) * chance
            if code >= bound:
                code -= bound
                width -= bound
                bits.append(False)
            elif code + slack < bound:
                width = bound
                bits.append(True)
            else:
                self.overrun = True
                break
            if width < _NARROW:
                code, slack = self._take(code, slack, 4)
                width <<= 32
        self._code, self._slack, self._range = code, slack, width
        return bits
