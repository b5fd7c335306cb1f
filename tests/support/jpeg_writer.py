"""A JPEG writer of the tests' own, with every habit that real writers have. It shares no code with ours."""

import struct
from dataclasses import dataclass, field
from itertools import pairwise, product

import numpy as np

ZIGZAG = sorted(product(range(8), repeat=2), key=lambda p: (sum(p), p[sum(p) % 2 == 0]))
JFIF = b"\xff\xe0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0"


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def adobe(transform):
    return segment(0xEE, b"Adobe\0\x64\0\0\0\0" + bytes([transform]))


@dataclass
class Recipe:
    """What a JPEG is made of, and the habits of its writer."""

    height: int = 19
    width: int = 37
    factors: tuple = ((2, 2), (1, 1), (1, 1))
    """The vertical and horizontal sampling factors of each component."""
    script: tuple = ()
    """Each scan as (components, first, last, bit above, lowest bit). By default, one sequential scan."""
    progressive: bool = False
    names: bytes = b"\1\2\3\4"
    header: bytes = JFIF
    restart_interval: int = 0
    wide_quantisers: bool = False
    longest_run: int = 32767
    oddities: frozenset = field(default_factory=frozenset)
    """Some of ODDITIES."""
    ending: bytes = b"\xff\xd9"
    seed: int = 0


ODDITIES = (
    "real filler blocks",
    "needless zero runs",
    "broken runs",
    "overruns",
    "zero padding",
    "random padding",
    "junk",
    "fill bytes",
    "redefined quantisers",
)


def random_script(rng, factors, progressive):
    """Any order of scans that codes every bit once."""

    def groups(components):
        cuts = [0, *(i for i in range(1, len(components)) if rng.random() < 0.4), len(components)]
        parts = [tuple(components[a:b]) for a, b in pairwise(cuts)]
        fits = [sum(np.prod(factors[c]) for c in part) <= 10 for part in parts]
        return [
            g for part, ok in zip(parts, fits, strict=True) for g in ([part] if ok else [(c,) for c in part])
        ]

    def bits():
        top = int(rng.integers(4))
        return [(0, top), *((bit + 1, bit) for bit in reversed(range(top)))]

    everything = list(range(len(factors)))
    if not progressive:
        return tuple((group, 0, 63, 0, 0) for group in groups(everything))
    dc = [[(group, 0, 0, *pair) for group in groups(everything)] for pair in bits()]
    queues = [[scan for scans in dc[1:] for scan in scans]]
    for component in everything:
        cuts = sorted({1, 64, *rng.integers(1, 64, rng.integers(3)).tolist()})
        queues += [[((component,), a, b - 1, *pair) for pair in bits()] for a, b in pairwise(cuts)]
    script = dc[0]
    while queues := [queue for queue in queues if queue]:
        script.append(queues[rng.integers(len(queues))].pop(0))
    return tuple(script)


def write_jpeg(recipe):
    return _Writer(recipe).file()


class _Writer:
    def __init__(self, recipe):
        self.recipe, self.rng = recipe, np.random.default_rng(recipe.seed)
        self.most = np.max(recipe.factors, axis=0)
        self.mcus = -(-np.array([recipe.height, recipe.width]) // (8 * self.most))
        self.steps = self.rng.integers(1, 9, (len(recipe.factors), 64))
        self.blocks = [self.coefficients(*(self.mcus * factors)) for factors in recipe.factors]

    def coefficients(self, rows, columns):
        """In zigzag order. Some blocks are flat, some sparse and some full."""
        density = self.rng.choice([0, 0, 0.03, 0.3, 1], (rows, columns, 1))
        values = self.rng.laplace(0, 30 / np.arange(1, 65) ** 0.7, (rows, columns, 64)).clip(-60, 60)
        blocks = np.rint(values * (self.rng.random(values.shape) < density)).astype(int)
        blocks[..., 0] = self.rng.integers(-100, 100, (rows, columns))
        return blocks

    def sometimes(self, oddity):
        return oddity in self.recipe.oddities and self.rng.random() < 0.4

    def gap(self):
        """What may come before a marker."""
        junk = self.rng.bytes(3).replace(b"\xff", b"\xff\0") if self.sometimes("junk") else b""
        return junk + b"\xff\xff" * self.sometimes("fill bytes")

    def quantiser(self, number, steps):
        wide = self.recipe.wide_quantisers
        return segment(0xDB, bytes([16 * wide + number]) + steps.astype(">u2" if wide else "u1").tobytes())

    def file(self):
        recipe, count = self.recipe, len(self.recipe.factors)
        fields = [(recipe.names[c], 16 * h + v, c) for c, (v, h) in enumerate(recipe.factors)]
        frame = struct.pack(">BHHB", 8, recipe.height, recipe.width, count) + bytes(np.ravel(fields).tolist())
        parts = [self.quantiser(c, steps) for c, steps in enumerate(self.steps)]
        parts.append(segment(0xC2 if recipe.progressive else 0xC0 + recipe.wide_quantisers, frame))
        if recipe.restart_interval:
            parts.append(segment(0xDD, struct.pack(">H", recipe.restart_interval)))
        for scan in recipe.script or [(tuple(range(count)), 0, 63, 0, 0)]:
            parts += self.scan(*scan)
            if self.sometimes("redefined quantisers"):  # too late for this component
                parts.append(self.quantiser(scan[0][0], self.steps[0] + 1))
        return b"\xff\xd8" + recipe.header + b"".join(part + self.gap() for part in parts) + recipe.ending

    def units(self, components):
        """Each MCU, as a list of (component, row, column, whether it is a filler block)."""
        size = np.array([self.recipe.height, self.recipe.width])
        shapes = [-(-size * factors // (8 * self.most)) for factors in self.recipe.factors]
        if len(components) == 1:
            return [[(components[0], y, x, False)] for y, x in np.ndindex(*shapes[components[0]])]
        return [
            [
                (c, y, x, y >= shapes[c][0] or x >= shapes[c][1])
                for c in components
                for v, h in [self.recipe.factors[c]]
                for y, x in product(range(row * v, row * v + v), range(column * h, column * h + h))
            ]
            for row, column in np.ndindex(*self.mcus)
        ]

    def scan(self, components, first, last, above, shift):
        units = self.units(components)
        length = self.recipe.restart_interval or len(units)
        intervals = [
            self.interval(units[i : i + length], first, last, above, shift)
            for i in range(0, len(units), length)
        ]
        tables, codes = b"", {}
        for table in sorted({token[0] for tokens in intervals for token in tokens if type(token) is tuple}):
            symbols = sorted(
                {t[1] for tokens in intervals for t in tokens if type(t) is tuple and t[0] == table}
            )
            tables += bytes([table]) + self.table(table, self.rng.permutation(symbols).tolist(), codes)
        data = b""
        for number, tokens in enumerate(intervals):
            data += (self.gap() + bytes([0xFF, 0xD0 + (number - 1) % 8])) * (number > 0)
            data += self.bytes_of("".join(codes.get(token, token) for token in tokens))
        selectors = bytes(byte for c in components for byte in (self.recipe.names[c], 17 * c))
        header = segment(0xDA, bytes([len(components), *selectors, first, last, 16 * above + shift]))
        return [segment(0xC4, tables)] * bool(tables) + [header + data]

    def table(self, table, symbols, codes):
        """A valid table with codes of many lengths, up to 16 bits."""
        lengths = sorted(self.rng.integers(len(symbols).bit_length(), 17, len(symbols)).tolist())
        code, previous = 0, 0
        for symbol, length in zip(symbols, lengths, strict=True):
            code <<= length - previous
            codes[table, symbol] = f"{code:0{length}b}"
            code, previous = code + 1, length
        return bytes([*(lengths.count(length) for length in range(1, 17)), *symbols])

    def bytes_of(self, bits):
        fill = "0" if "zero padding" in self.recipe.oddities else "1"
        while len(bits) % 8:
            bits += "01"[self.rng.integers(2)] if "random padding" in self.recipe.oddities else fill
        return int(bits, 2).to_bytes(len(bits) // 8).replace(b"\xff", b"\xff\0")

    def interval(self, units, first, last, above, shift):
        """Its tokens: (table, symbol), or a string of bits."""
        self.tokens, self.run, self.run_bits, previous = [], 0, [], {}
        for c, y, x, is_filler in (block for unit in units for block in unit):
            block, before = self.blocks[c][y, x].tolist(), previous.get(c, 0)
            previous[c] = block[0] >> shift
            if is_filler and "real filler blocks" not in self.recipe.oddities:
                block, previous[c] = [0] * 64, before
            if first == 0 and above:
                self.tokens.append(str(previous[c] & 1))
            elif first == 0:
                self.value(c, 0, previous[c] - before)
            if last:
                band = block[max(first, 1) : last + 1]
                self.band(16 + c, [int(np.sign(v)) * (abs(v) >> shift) for v in band], above)
        if self.run and self.sometimes("overruns"):
            self.run += 5
        self.end_run(16 + c)
        return self.tokens

    def value(self, table, zeros, value):
        size = abs(value).bit_length()
        self.tokens += [
            (table, 16 * zeros + size),
            f"{value if value > 0 else value + 2**size - 1:0{size}b}"[:size],
        ]

    def end_run(self, table):
        if self.run:
            self.tokens += [(table, 16 * (self.run.bit_length() - 1)), f"{self.run:b}"[1:], *self.run_bits]
        self.run, self.run_bits = 0, []

    def band(self, table, values, refines):
        """As in a decoder, each symbol passes some zeros and refines the coefficients between them."""
        zeros = [k for k, value in enumerate(values) if not value]
        new = [k for k, value in enumerate(values) if value and not (refines and abs(value) > 1)]

        def corrections(start, stop):
            return [str(value & 1) for value in values[start:stop] if refines and abs(value) > 1]

        k = 0
        while k < len(values) and (new or self.sometimes("needless zero runs")):
            self.end_run(table)
            passed = [z for z in zeros if k <= z < (new[0] if new else 64)]
            if new and len(passed) < 16:
                target = new.pop(0)
                self.value(table, len(passed), values[target])
            else:
                target = passed[15] if len(passed) > 15 else 64
                self.tokens.append((table, 0xF0))
            self.tokens += corrections(k, target)
            k = target + 1
        if k < len(values):
            self.run += 1
            self.run_bits += corrections(k, 64)
            if (
                not self.recipe.progressive
                or self.run == self.recipe.longest_run
                or self.sometimes("broken runs")
            ):
                self.end_run(table)
