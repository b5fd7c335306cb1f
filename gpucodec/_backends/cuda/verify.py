"""Compares a device with the CPU, before it is trusted with anyone's data."""

from types import SimpleNamespace

import numpy as np

from ..._coders.base import Part
from ..._format.geometry import Layer, Rect, Window, default_levels, plan_for
from ..._format.transforms import Transform
from ..base import Array, Backend, DecodeJob, EncodeJob

_SHAPE = 1, 4, 45, 139
"""Several tiles and chunks with odd edges, in colour and with a channel of its own."""
_ROOM = 2000


def _case(transform: Transform, dtype: str) -> tuple[Layer, Array]:
    limits = np.iinfo(dtype)
    _, channel, y, x = np.indices(_SHAPE)
    rough = (x * 7919 + y * 104729 + channel) ** 2 % 65521
    samples = ((x * y * (channel + 23) + rough // 16) % 65536 >> 16 - limits.bits) + limits.min
    levels = default_levels(transform, *_SHAPE[2:])
    middle = (limits.min + limits.max + 1) // 2
    layer = Layer(*_SHAPE, dtype, limits.min, limits.max, middle, transform, levels, colour=True)
    return layer, samples.astype(dtype)


def difference(device: Backend, host: Backend, transform: Transform, dtype: str = "uint8") -> str | None:
    """What the device gets wrong with this transform, if anything."""
    layer, samples = _case(transform, dtype)
    plan = plan_for(layer)
    jobs = [EncodeJob([(plan, samples)], "raw", room) for room in (None, _ROOM)]
    expected = host.encode(jobs, 1)
    sealed = [payload.seal(b"", b"") for payload in expected]
    with device.active():
        try:
            if [payload.seal(b"", b"") for payload in device.encode(jobs, 1)] != sealed:
                return f"{transform.name} writes other bytes than on the CPU"
        except (IndexError, ValueError) as error:  # how the coders refuse maps that make no sense
            return f"{transform.name} gives broken maps ({error})"
        windows = plan.whole, Window(plan, range(1), 1, Rect(3, 20, 9, 61))
        results = []
        for backend in (device, host):
            outputs = [
                np.zeros((*_SHAPE[:2], y1 - y0, x1 - x0), dtype)
                for y0, y1, x0, x1 in (w.rect for w in windows)
            ]
            reads = [
                DecodeJob(
                    SimpleNamespace(
                        sealed=memoryview(data),
                        payload_length=payload.length,
                        substreams=plan.substreams,
                        entropy="raw",
                    ),
                    [Part(window, 0)],
                    [out],
                )
                for data, payload, window, out in zip(sealed, expected, windows, outputs, strict=True)
            ]
            if error_found := next(filter(None, backend.decode(reads, 1)), None):
                raise error_found
            results.append(outputs)
    if not all(map(np.array_equal, *results)):
        return f"{transform.name} decodes to other samples than on the CPU"
    return None
