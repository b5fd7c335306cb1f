import pytest

from gpucodec._format import checkpoints

LENGTHS = [0, 1, *(edge + d for edge in (4096, 8192, 131072, 262144, 524288, 786432) for d in (-1, 0, 1))]


@pytest.mark.parametrize("length", LENGTHS)
def test_sizes_agree_with_what_is_written(length):
    payload = bytes(range(256)) * (length // 256) + bytes(length % 256)
    sealed = b"".join(checkpoints.seal(payload))
    assert len(sealed) == checkpoints.sealed_size(length)
    assert checkpoints.unseal(memoryview(sealed), length) == payload
    assert checkpoints.longest_payload(len(sealed)) == length
    assert checkpoints.longest_payload(max(0, len(sealed) - 1)) == max(0, length - 1)
