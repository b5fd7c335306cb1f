import contextlib
import subprocess
import sys

import numpy as np
import pytest
from support.cases import TRANSFORMS, noise, photo, target_for
from support.forge import flat_image, header_of, with_payload
from support.tiers import slow_but

import gpucodec
from gpucodec._api.options import ENTROPY_MODES


@pytest.fixture(scope="module", params=ENTROPY_MODES)
def sample(request):
    return gpucodec.encode(photo(14, 19), metadata={"exif": b"abc"}, entropy=request.param)


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 1 << bit % 8
    return changed


def test_every_flipped_bit_is_refused_even_by_a_partial_read(sample):
    for bit in range(8 * len(sample)):
        for partial in (False, True):
            with pytest.raises((gpucodec.FormatError, gpucodec.LimitError)):
                gpucodec.decode(flipped(sample, bit), partial=partial)


def test_every_cut_is_refused_by_a_strict_read(sample, backend):
    for length in range(len(sample)):
        with pytest.raises(gpucodec.TruncatedError, match=r"cut short|empty"):
            gpucodec.decode(sample[:length], backend=backend)


def test_a_flip_that_no_crc_covers_never_crashes_a_partial_read(sample):
    prefix, decoded = sample[:-20], 0
    for bit in range(8 * gpucodec.info(sample).header_size, 8 * len(prefix)):
        with contextlib.suppress(gpucodec.FormatError):
            decoded += gpucodec.decode(flipped(prefix, bit), partial=True).shape == (14, 19, 3)
    assert decoded > 4 * len(prefix)


def test_a_partial_read_checks_each_checkpoint_that_it_has(backend):
    data = gpucodec.encode(noise((100, 100)))
    with pytest.raises(gpucodec.ChecksumError, match=r"bytes 4,096 to 8,192.*stored CRC is \w{8}"):
        gpucodec.decode(flipped(data, 8 * 5000), max_bytes=9000, backend=backend)


def test_damage_is_found_outside_the_region_and_by_truncate():
    data = flipped(gpucodec.encode(noise((600, 600, 3))), 8 * 1_000_000)
    with pytest.raises(gpucodec.ChecksumError):
        gpucodec.decode(data, region=np.s_[:8, :8], reduce=3)
    with pytest.raises(gpucodec.ChecksumError):
        gpucodec.truncate(data, size=1000)


@pytest.mark.parametrize(
    ("data", "error", "cause"),
    [
        (b"", gpucodec.TruncatedError, "empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(50), gpucodec.FormatError, "PNG"),
        (b"hello, world", gpucodec.FormatError, "not a .gpc"),
        (b"\x89GPC\x07" + bytes(50), gpucodec.UnsupportedError, "version 7"),
        (flat_image((4, 4)) + b"x", gpucodec.FormatError, "1 extra bytes"),
        (flat_image((4, 4), flags=64), gpucodec.UnsupportedError, "feature flag 6"),
        (flat_image((4, 4), dtype=29), gpucodec.UnsupportedError, "dtype 29"),
        (flat_image((4, 4), coding=15), gpucodec.UnsupportedError, "transform 15"),
        (flat_image((4, 4), look=30), gpucodec.UnsupportedError, "colour model 30"),
        (flat_image((4, 4), look=3), gpucodec.FormatError, "rgb with 1 channels"),
        (flat_image((4, 4), coding=128), gpucodec.FormatError, "colour transform"),
        (flat_image((4, 4), axis=3), gpucodec.FormatError, "channel axis"),
        (flat_image(()), gpucodec.FormatError, "shape"),
        (flat_image((1 << 16, 1 << 16)), gpucodec.LimitError, "max_samples"),
        (flat_image((1 << 28, 1, 1), coding=0x20), gpucodec.LimitError, "tiny pictures"),
        (header_of(b"\2\0" + flat_image((1 << 28, 1 << 28))[8:-4] * 2), gpucodec.LimitError, "together"),
        (flat_image((1 << 40, 1)), gpucodec.LimitError, "axis"),
        (flat_image((0, *[1 << 30] * 3)), gpucodec.LimitError, "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_foreign_or_invalid_file_is_refused_by_name(data, error, cause):
    with pytest.raises(error, match=cause):
        gpucodec.decode(data)


def test_truncate_meets_its_size_when_the_header_has_padded_numbers():
    data = header_of(b"\2\x80\x80\x80\0" + flat_image((4, 4))[8:-4])
    assert len(gpucodec.truncate(data, size=len(data) - 1)) < len(data)


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_a_huge_claim_is_refused_before_any_allocation():
    script = f"""
import resource, gpucodec
resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
data = {flat_image((1 << 20, 1 << 20, 3), axis=3)!r}
assert gpucodec.info(data).pixels == 1 << 40
for call in (lambda: gpucodec.decode(data, reduce=20), lambda: gpucodec.decode(data)):
    try:
        call()
    except gpucodec.LimitError:
        print("refused")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["refused"] * 2


@pytest.mark.parametrize("entropy", ENTROPY_MODES)
@pytest.mark.parametrize("transform", slow_but(TRANSFORMS, "cdf53", "dct8"))
@pytest.mark.filterwarnings("error")
def test_a_hostile_payload_decodes_to_something_of_the_right_shape(transform, entropy, backend):
    data = gpucodec.encode(photo(17, 21), entropy=entropy, **target_for(transform))
    rng = np.random.default_rng(0)
    for planes in (5, 15, 17, 31, 63):
        for body in (rng.bytes(200), b"\xff" * 200):
            hostile = with_payload(data, lambda _, stream=bytes([planes]) + body: b"\xfc\x7f" + stream)
            assert gpucodec.decode(hostile, backend=backend).shape == (17, 21, 3)
