"""Whatever a file holds, the kernels stay in their buffers. test_sanitised.py runs these too."""

import numpy as np
import pytest
from support import cases

import gpucodec
from gpucodec._container.file import GpcFile
from gpucodec._format import checkpoints


def decode_within_a_frame(cupy, data, shape, **options):
    """Gives the samples, having checked that nothing round them was written."""
    frame = cupy.asarray(np.full((shape[0] + 4, shape[1] + 4, shape[2]), 77, np.uint8))
    gpucodec.decode(data, out=frame[2:-2, 2:-2], **options)
    found = frame.get()
    inside = found[2:-2, 2:-2].copy()
    found[2:-2, 2:-2] = 77
    assert (found == 77).all()
    return inside


@pytest.mark.parametrize(
    "transform",
    ["cdf53", *(pytest.param(name, marks=pytest.mark.slow) for name in ("iupilw7", "cdf97", "dct16"))],
)
def test_random_payloads_with_good_crcs_write_only_the_output(cupy, transform):
    image = cases.photo(45, 70)
    data = gpucodec.encode(image, **cases.target_for(transform))
    container = GpcFile.in_memory(memoryview(data))
    header = data[: gpucodec.info(data).header_size]
    honest = bytes(checkpoints.unseal(container.sealed, container.header.payload_length))
    rng, pictures = np.random.default_rng(0), set()
    for planes in (*range(0, 64, 7), 31, 32, 33, 63):
        # The first piece's head is kept, and its substream then claims this many planes.
        head = next(n for n, byte in enumerate(honest) if byte < 128) + 1
        payload = honest[:head] + bytes([planes]) + rng.bytes(len(honest) - head - 1)
        try:
            forged = b"".join([header, *checkpoints.seal(payload)])
            pictures.add(decode_within_a_frame(cupy, forged, image.shape).tobytes())
        except gpucodec.FormatError:
            continue
    assert len(pictures) > 5
