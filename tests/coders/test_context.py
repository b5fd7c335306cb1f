"""The context coder: the same bytes everywhere, and prefixes that never mislead."""

import hashlib
from importlib.resources import files

import numpy as np
import pytest
from support import cases
from support.forge import stored_payload
from support.tiers import slow_but

import gpucodec
from gpucodec._backends.numpy.backend import analyse
from gpucodec._coders import native
from gpucodec._coders import numpy as plain
from gpucodec._coders.base import Part
from gpucodec._coders.numpy.context import cells, model
from gpucodec._coders.ranges import RangeDecoder, RangeEncoder
from gpucodec._container.file import GpcFile
from gpucodec._extension import extension
from gpucodec._format import checkpoints, pieces

ARRAYS = {
    "one sample": np.array([[7]], np.uint8),
    "row": cases.noise((301,), "int16"),
    "column": cases.photo(67, 1, 0),
    "photo": cases.photo(45, 71),
    "deep": cases.photo(33, 34, 5, "uint16"),
    "stack": cases.noise((5, 9, 22)),
    "mask": cases.checkerboard((70, 65), "bool", cell=5),
    "extremes": cases.checkerboard((19, 23, 4), "int16"),
    "floats": np.sin(np.arange(600, dtype=np.float32)).reshape(20, 30),
}


@pytest.fixture
def instruction_sets():
    """Switches to each in turn."""
    before = extension.instruction_set()
    yield lambda: (extension.use_instruction_set(name) for name in extension.instruction_sets())
    extension.use_instruction_set(before)


def same_everywhere(array, instruction_sets, **options):
    data = gpucodec.encode(array, entropy="context", backend="numpy", **options)
    decoded = gpucodec.decode(data, backend="numpy")
    for _ in instruction_sets():
        assert gpucodec.encode(array, entropy="context", backend="native", **options) == data
        assert gpucodec.decode(data, backend="native").tobytes() == decoded.tobytes()
    return decoded


def test_a_very_long_row_is_coded_alike_with_every_instruction_set(instruction_sets):
    """Its grids of cells are too wide for 16-bit strides."""
    rows = cases.photo(6, 140_000, 0)
    (data,) = {gpucodec.encode(rows, entropy="context", bpp=0.2) for _ in instruction_sets()}
    assert len({gpucodec.decode(data).tobytes() for _ in instruction_sets()}) == 1


def test_the_model_is_the_one_that_stored_files_need():
    stored = files("gpucodec._coders").joinpath("context_model.bin").read_bytes()
    assert (
        hashlib.sha256(stored).hexdigest()
        == "58dbea8aeedf25ed2283aa2092bac1a5854fe3c11c3b18b92e646ba35d794b7d"
    )


def test_no_cells_can_overflow_the_extensions_16_bit_sums():
    halves = np.abs(model.tables().taps.astype(int)).reshape(model.NETS, cells.TAPS, model.UNITS, 2, 2)
    assert halves.sum(axis=(1, 4)).max() * cells.LARGEST < 1 << 15
    bias = np.abs(model.tables().facts.astype(int)).sum(axis=1).max() * model.FACT_VALUE
    assert bias + model.UNIT_LIMIT < 1 << 15


@pytest.mark.parametrize("name", ARRAYS)
def test_every_coder_writes_the_same_lossless_bytes(name, instruction_sets):
    assert same_everywhere(ARRAYS[name], instruction_sets).tobytes() == ARRAYS[name].tobytes()


@pytest.mark.parametrize("transform", slow_but(cases.TRANSFORMS, "cdf97", "dct8"))
def test_every_coder_writes_the_same_bytes_to_a_target(transform, instruction_sets):
    same_everywhere(cases.photo(37, 70), instruction_sets, transform=transform, size=900)


@pytest.mark.parametrize(("shape", "size"), [((530, 141, 3), 4000), ((5, 14_000, 0), 600)])
def test_every_coder_agrees_across_chunks_and_streams(shape, size, instruction_sets):
    same_everywhere(cases.photo(*shape), instruction_sets, size=size)


@pytest.mark.parametrize("dtype", cases.DTYPES)
def test_every_shape_comes_back_exactly(dtype):
    for shape in cases.SHAPES:
        for array in (cases.noise(shape, dtype), cases.checkerboard(shape, dtype), np.ones(shape, dtype)):
            assert np.array_equal(gpucodec.decode(gpucodec.encode(array, entropy="context")), array)


def test_threads_regions_and_reductions_give_what_raw_bits_give():
    image = cases.photo(1100, 1300)
    raw, data = gpucodec.encode(image), gpucodec.encode(image, entropy="context", threads=3)
    assert data == gpucodec.encode(image, entropy="context", threads=1)
    for options in ({}, {"reduce": 2}, {"region": (slice(500, 700), slice(1000, 1100))}):
        assert np.array_equal(gpucodec.decode(data, **options), gpucodec.decode(raw, **options))


@pytest.mark.parametrize(
    ("array", "most"),
    [
        (cases.photo(200, 300), 0.95),
        (cases.checkerboard((300, 300), "bool", cell=23), 0.8),
        (cases.checkerboard((300, 300, 3), cell=23), 0.7),
        (cases.noise((200, 300), "uint16"), 1),
        (cases.noise((200, 300), "bool"), 1),
    ],
)
def test_it_is_smaller_than_raw_bits_on_kinds_that_it_was_not_trained_on(array, most):
    assert len(gpucodec.encode(array, entropy="context")) < most * len(gpucodec.encode(array))


def test_a_range_coders_prefix_gives_a_prefix_and_its_sent_bytes_never_change():
    rng = np.random.default_rng(0)
    for _ in range(60):
        chances = rng.choice([22, 300, 32768, 50000, 65514], 150).tolist()
        bits = (rng.random(150) < rng.choice([0.02, 0.5, 0.98])).tolist()
        encoder, whole, data = RangeEncoder(), RangeEncoder(), b""
        for chance, bit in zip(chances, bits, strict=True):
            encoder.write([chance], [bit])
            data += encoder.flush(final=False)
        data += encoder.flush(final=True)
        whole.write(chances, bits)
        assert data == whole.flush(final=True)
        prefixes = [RangeDecoder(data[:length]).read(chances) for length in range(len(data) + 1)]
        assert all(prefix == bits[: len(prefix)] for prefix in prefixes)
        assert prefixes[-1] == bits


def test_no_prefix_decodes_to_a_bit_that_was_not_encoded():
    image = cases.photo(40, 75, 0)
    container = GpcFile.in_memory(memoryview(gpucodec.encode(image, entropy="context")))
    (plan,) = container.header.pages[0].plans
    truth, known = analyse(plan, image[None, None]), 0
    for length in range(len(container.sealed)):
        source = stored_payload(
            container.sealed[:length], container.header.payload_length, plan.substreams, "context"
        )
        (maps,) = native.decode_maps(source, [Part(plan.whole, 0)], 1)
        for chunk in np.flatnonzero(maps.top):
            ours, right = (each.of(chunk, plan.chunks.blocks[chunk]) for each in (maps, truth))
            right_planes = right[1 + maps.low[chunk] :]
            assert np.array_equal(ours[2:], right_planes[1:])
            assert not (ours[1] & ~right_planes[0]).any()
            assert np.array_equal(ours[0], right[0] & np.bitwise_or.reduce(ours[1:]))
        known = np.bitwise_count(maps.words).sum()
    assert known == np.bitwise_count(truth.words).sum()


def test_both_coders_decode_a_prefix_alike():
    data = gpucodec.encode(cases.photo(24, 40), entropy="context")
    start = gpucodec.info(data).header_size
    for length in (*range(start, start + 12), *range(start + 12, len(data), 97)):
        decoded = [gpucodec.decode(data, max_bytes=length, backend=name) for name in ("native", "numpy")]
        assert np.array_equal(*decoded)


@pytest.mark.parametrize("entropy", ["raw", "context"])
def test_both_coders_make_the_same_of_arbitrary_bytes(entropy):
    rng = np.random.default_rng(1)
    (plan,) = GpcFile.in_memory(memoryview(gpucodec.encode(cases.photo(11, 21)))).header.pages[0].plans

    def outcome(coder, stream):
        payload = pieces.head(0, len(stream)) + stream
        source = stored_payload(memoryview(b"".join(checkpoints.seal(payload))), len(payload), 1, entropy)
        try:
            (maps,) = coder.decode_maps(source, [Part(plan.whole, 0)], 1)
        except gpucodec.FormatError as error:
            return "mark" in str(error)
        held = [maps.of(chunk, blocks) for chunk, blocks in enumerate(plan.chunks.blocks)]
        return [
            (n, maps.low[n], min(maps.refined[n], words.shape[1]), words.tolist())
            for n, words in enumerate(held)
            if words.any()
        ]

    for _ in range(30):
        planes, filling = rng.choice([1, 3, 9, 40, 63]), rng.bytes(rng.integers(150))
        mark = [128 | planes - 1 | rng.integers(2) << 6, 128 | rng.integers(8), rng.choice([0, 2, 3, 64])]
        for prologue in ([planes], [planes | 64, *mark]):
            stream = (
                bytes(prologue) + rng.choice([b"\1" * 40, b"\xff" * 40, b""], p=[0.1, 0.1, 0.8]) + filling
            )
            assert outcome(native, stream) == outcome(plain, stream)
