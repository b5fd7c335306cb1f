"""The header, the layers and the payload of a JPEG page, also when they are hostile."""

import io
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support.forge import header_of, with_payload
from support.jpeg_pages import KINDS, blocks_for, file_of, frame_of, on_each_instruction_set, random_file

import gpucodec
from gpucodec._coders.native import native_window
from gpucodec._container.file import GpcFile
from gpucodec._format import varint
from gpucodec._format.geometry import Rect, Window
from gpucodec._jpeg.errors import NotRepackable
from gpucodec._pages import read_page
from gpucodec._pages.jpeg import JpegPage, decode_blocks
from gpucodec._pages.jpeg.geometry import Plane


def with_steps(frame, *tables):
    return replace(
        frame, components=tuple(replace(c, steps=t) for c, t in zip(frame.components, tables, strict=True))
    )


def blocks_in(data, backend, number=0):
    file = GpcFile.in_memory(data)
    return decode_blocks(file, file.header.pages[number], file.first_substreams[number], 1, backend)


def outcome(data, **options):
    try:
        return gpucodec.decode(data, max_samples=1 << 16, **options).tobytes()
    except gpucodec.Error as error:
        return type(error)


def check_round_trip(frame, blocks, entropy="raw", **fields):
    pages = [(replace(JpegPage.for_frame(frame, 1), **fields), blocks)]
    data = file_of(pages, entropy, "numpy")
    assert set(on_each_instruction_set(lambda: file_of(pages, entropy, threads=3)).values()) == {data}
    for found in (
        blocks_in(data, "numpy"),
        *on_each_instruction_set(lambda: blocks_in(data, "native")).values(),
    ):
        for own, original in zip(found, blocks, strict=True):
            np.testing.assert_array_equal(own, original, strict=True)
            assert own.flags.c_contiguous


@pytest.mark.parametrize(
    ("kind", "height", "width", "entropy"),
    [("gray", 1, 1, "raw"), ("4:4:4", 8, 9, "context"), ("ycck", 17, 9, "raw"), ("4:2:0", 70, 270, "raw")],
)
def test_the_coefficients_come_back_and_all_paths_write_the_same_bytes(kind, height, width, entropy):
    frame = frame_of(kind, height, width)
    check_round_trip(frame, blocks_for(frame), entropy)


@pytest.mark.slow
@pytest.mark.parametrize(("entropy", "kind"), [("raw", "4:2:2"), ("context", "ycck")])
def test_tiles_are_coded_alike_on_all_paths(entropy, kind):
    frame = frame_of(kind, 270, 300 if entropy == "raw" else 250)
    check_round_trip(frame, blocks_for(frame), entropy, tile_log2=6)


def test_the_layers_hold_any_int16():
    frame = with_steps(frame_of("gray", 24, 40), (0,) * 64)
    blocks = np.random.default_rng(0).choice(np.int16([-32768, -32767, -1, 0, 1, 32767]), (3, 5, 64))
    check_round_trip(frame, [blocks])


@pytest.mark.parametrize(
    ("step", "values", "fits"),
    [(59, (50, -50), True), (1, (2950, -2951), False), (256, (256, 0), False), (65535, (-32768, 0), False)],
)
def test_blocks_that_could_overflow_libjpeg_are_refused(step, values, fits, backend):
    frame = with_steps(frame_of("gray", 8, 24), (step,) * 64)
    blocks = np.zeros((1, 3, 64), np.int16)
    blocks[0, 2, [11, 63]], blocks[0, 2, 2] = values, 5900 // step
    pages = [(JpegPage.for_frame(frame, 1), [blocks])]

    def check():
        with nullcontext() if fits else pytest.raises(NotRepackable, match="coefficients out of range"):
            np.testing.assert_array_equal(blocks_in(file_of(pages, backend=backend), backend)[0], blocks)

    on_each_instruction_set(check)


def test_each_page_of_a_file_has_its_own_coefficients(backend):
    frames = frame_of("4:2:0", 20, 30), frame_of("cmyk", 9, 9)
    pages = [(JpegPage.for_frame(frame, 6), blocks_for(frame)) for frame in frames]
    data = file_of(pages, backend=backend)
    for number, page in enumerate(pages):
        assert all(map(np.array_equal, blocks_in(data, backend, number), page[1]))
        alone = gpucodec.decode(file_of([page]))
        np.testing.assert_array_equal(gpucodec.decode(data, index=number, backend=backend), alone)


def test_libjpegs_tables_take_one_byte_and_mean_the_same_in_the_extension():
    for quality in (1, 24, 49, 50, 51, 75, 99, 100):
        file = io.BytesIO()
        Image.new("RGB", (8, 8)).save(file, "JPEG", quality=quality)
        luma, chroma = map(tuple, Image.open(file).quantization.values())
        frame = with_steps(frame_of("4:4:4", 8, 512), luma, chroma, chroma)
        page = JpegPage.for_frame(frame, 1)
        assert len(page.pack_fields()) == 23
        assert read_page(varint.FieldReader(page.packed)) == page
        data = file_of([(page, [np.eye(64, dtype=np.int16)[None]] * 3)])
        assert outcome(data, backend="native") == outcome(data, backend="numpy")


@given(
    st.sampled_from(list(KINDS)), st.integers(1, 6000), st.integers(1, 3000), st.integers(6, 21), st.data()
)
def test_the_extension_and_python_agree_on_every_table(kind, height, width, tile_log2, data):
    page = replace(JpegPage.for_frame(frame_of(kind, height, width), 1), tile_log2=tile_log2)
    y, x = data.draw(st.integers(0, height - 1)), data.draw(st.integers(0, width - 1))
    pixels = Rect(y, min(y + 300, height), x, min(x + 300, width))
    for components, dc, ac in page.groups:
        plane = Plane.of(page.frame, components[0], 0)
        for plan, rect in ((dc, plane.blocks_for(pixels)), (ac, plane.samples_for(pixels))):
            window = Window(plan, range(1), 0, rect)
            native = native_window(window).describe()
            assert native["bands"] == list(plan.bands)
            assert native["chunks"] == list(map(tuple, np.transpose(plan.chunks).tolist()))
            assert (len(native["starts"]) - 1, native["substreams"]) == (plan.substreams, window.substreams)


@pytest.mark.parametrize(
    ("read", "first", "last"),
    [
        ({"reduce": 1}, 6, 14),
        ({"reduce": 2}, 2, 14),
        ({"reduce": 3}, 1, 14),
        ({"region": np.s_[:256, :256]}, 7, 14),
    ],
)
def test_a_read_leaves_the_substreams_that_it_does_not_need(read, first, last, backend):
    """There is one substream of DC, and then 1, 4 and 9 of the levels 3, 2 and 1."""
    data = random_file("gray", 520, 520)
    assert GpcFile.in_memory(data).substreams == last + 1

    def spoilt(number):  # a first piece that sets the reserved bit
        head = bytes([4 + number]) if number < 3 else bytes([7, number - 3])
        return with_payload(data, lambda _: head + b"\x80")

    with pytest.raises(gpucodec.FormatError, match="reserved bit"):
        gpucodec.decode(spoilt(first - 1), backend=backend, **read)
    for number in (first, last):
        assert (gpucodec.decode(spoilt(number), backend=backend, **read) == 128).all()


@pytest.mark.parametrize("entropy", ["raw", "context"])
def test_cutting_and_transcoding_keep_the_samples(entropy):
    data, other = random_file("4:2:0", 270, 280, entropy), "raw" if entropy == "context" else "context"
    assert gpucodec.transcode(data, entropy=other) == random_file("4:2:0", 270, 280, other)
    whole, errors = gpucodec.decode(data).astype(int), []
    for size in (300, 2000, 9000, len(data) - 100):
        cut = gpucodec.truncate(data, size=size)
        samples = gpucodec.decode(cut)
        np.testing.assert_array_equal(gpucodec.decode(gpucodec.transcode(cut, entropy=other)), samples)
        prefix = gpucodec.decode(data[:size], partial=True)
        np.testing.assert_array_equal(prefix, gpucodec.decode(data, max_bytes=size))
        errors.append(np.abs(samples - whole).mean())
    assert errors == sorted(set(errors), reverse=True)


def page_bytes(start=b"\1\3\x08\x08\3\3\3", coding=9, space=1, ratios=(0x11, 0x11, 0x11), table=b"\x4b"):
    return start + bytes([coding, space]) + b"".join(bytes([r, 0, 0, 0, 0, 0]) + table for r in ratios)


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"coding": 137}, "a colour transform"),
        ({"space": 5}, "JPEG colour space 5"),
        ({"space": 3}, "cmyk JPEG with the colour model rgb"),
        ({"ratios": (0x11, 0x10, 0x11)}, "subsampled by"),
        ({"ratios": (0x11, 0x51, 0x11)}, "subsampled by"),
        ({"ratios": (0x11, 0x12, 0x13)}, "subsampled by"),
        ({"ratios": (0x21, 0x21, 0x21)}, "subsampled by"),
        ({"ratios": (0x11, 0x11)}, "header is invalid"),
        ({"table": b"\xc9"}, "quantiser table 201"),
        ({"table": b"\xff"}, "quantiser table 255"),
        ({"table": b"\0" + b"\x80\x80\4" * 64}, "step of 65,536"),
        ({"start": b"\3\3\x08\x08\3\3\3"}, "a JPEG of uint16"),
        ({"start": b"\1\3\3\x08\x08\1\3"}, r"a JPEG of uint8 \(3, 8, 8\)"),
        ({"start": b"\1\4\2\x08\x08\3\4\3"}, r"a JPEG of uint8 \(2, 8, 8, 3\)"),
        ({"start": b"\1\3\x08\x08\1\3\1", "space": 0, "ratios": (0x11,)}, r"a JPEG of uint8 \(8, 8, 1\)"),
        ({"start": b"\1\3\0\x08\3\3\3"}, "a JPEG of 0x8"),
        ({"start": b"\1\3\x08\x80\x80\4\3\3\3"}, "a JPEG of 8x65536"),
    ],
)
def test_a_header_that_no_jpeg_could_have_is_refused(fields, complaint, backend):
    assert gpucodec.decode(header_of(b"\2\0" + page_bytes(), 2), backend=backend).shape == (8, 8, 3)
    with pytest.raises(gpucodec.Error, match=complaint):
        gpucodec.decode(header_of(b"\2\0" + page_bytes(**fields), 2), backend=backend)


def test_the_limit_on_samples_holds_for_the_largest_frame(backend):
    data = header_of(b"\2\0" + page_bytes(b"\1\3\xff\xff\3\xff\xff\3\3\3\3"), 2)
    with pytest.raises(gpucodec.LimitError):
        gpucodec.decode(data, backend=backend)


@given(st.integers(0, 8), st.binary(min_size=1, max_size=3))
def test_both_readers_of_the_header_agree_on_changed_bytes(place, change):
    file = GpcFile.in_memory(random_file("gray", 9, 20))
    page = bytearray(file.header.pages[0].packed)
    page[6 + place : 6 + place + len(change)] = change
    data = header_of(b"\2" + varint.pack(file.payload_length) + page, 2) + bytes(file.sealed)
    assert outcome(data, backend="native") == outcome(data, backend="numpy")


@pytest.mark.parametrize("planes", [9, 17, 34])
def test_huge_random_ac_coefficients_decode_alike(planes):
    rng = np.random.default_rng(planes)
    frame = with_steps(
        frame_of("4:4:4", 16, 40), *(tuple(rng.integers(1, 1 << n, 64).tolist()) for n in (2, 8, 16))
    )
    empty = file_of([(JpegPage.for_frame(frame, 1), [np.zeros((2, 5, 64), np.int16)] * 3)])
    for length in (50, 6000):
        data = with_payload(
            empty, lambda _, n=length: varint.pack(4 * n + 5) + bytes([planes]) + rng.bytes(n)
        )
        for reduce in (0, 1):
            assert isinstance(expected := outcome(data, backend="numpy", reduce=reduce), bytes)
            assert set(on_each_instruction_set(partial(outcome, data, reduce=reduce)).values()) == {expected}
