"""transcode: from one entropy mode to the other, by way of the bit-plane maps."""

from typing import Any

from .. import _backends
from .._container.file import GpcFile
from .._pages.layers import stored_layers
from . import checks
from .limits import check_samples
from .options import ENTROPY_MODES, parse_decode


def transcode(
    data: Any, *, entropy: str, max_samples: int | None = None, threads: int | None = None
) -> bytes:
    """Rewrites a .gpc file in the other entropy mode, with no inverse transform and no loss.

    Args:
        data: The whole file, as bytes or any buffer.
        entropy: "raw" is fast, "context" is smaller.
        max_samples: Refuse a file with more samples than this, in all its pages. By default, 2**31.
        threads: Host threads to use. By default, one for each core.

    Returns:
        A file that decodes to exactly the same samples, even if `data` was cut to a target, and has the same
        metadata. A file that is already in that mode comes back unchanged.

    Raises:
        ArgumentError: An option is wrong.
        FormatError: The data is damaged, is cut short, or is no .gpc file.
        LimitError: The file has more than `max_samples` samples.

    Example:
        >>> import numpy as np, gpucodec
        >>> image = np.arange(4096, dtype=np.uint16).reshape(64, 64)
        >>> small = gpucodec.encode(image, entropy="context")
        >>> gpucodec.transcode(small, entropy="raw") == gpucodec.encode(image)
        True
    """
    entropy = checks.one_of("entropy", entropy, ENTROPY_MODES)
    limit, count = parse_decode(max_samples=max_samples).max_samples, checks.thread_count(threads)
    view = checks.file_bytes(data)
    file = GpcFile.in_memory(view)
    header, advice = file.header, "transcode seals only what it can check, so it needs the whole stream."
    if header.entropy == entropy:
        file.checked_payload(advice)
        return bytes(view)
    file.check_whole(advice)
    check_samples(header.pages, limit)

    coder = _backends.host_coder()
    payload = coder.encode_maps(stored_layers(file, header.pages, coder, count), entropy, None, count)
    recoded = header._replace(entropy=entropy, payload_length=payload.length)
    return payload.seal(recoded.pack(), bytes(file.tail))
