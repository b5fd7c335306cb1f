"""The back end in the C++ extension. Its maps go to the coder without passing through Python."""

from collections.abc import Sequence

import numpy as np

from .._coders.base import Payload, Precoded
from .._coders.native import ENTROPY, native_layer, native_window, read
from .._errors import Error
from .._extension import extension
from .base import Backend, DecodeJob, EncodeJob
from .resizing import TYPES, ResizeJob


def instruction_set() -> str:
    """The inner loops that this CPU runs."""
    return str(extension.instruction_set())


class NativeBackend(Backend):
    """Runs on the CPU, in the C++ extension."""

    name = "native"
    array_type = np.ndarray

    def encode(self, jobs: Sequence[EncodeJob], threads: int) -> list[Payload]:
        payloads = []
        for layers, entropy, byte_budget in jobs:
            items = [x if isinstance(x, Precoded) else (native_layer(x[0]), x[1]) for x in layers]
            payloads.append(extension.encode(items, ENTROPY[entropy], byte_budget, threads))
        return payloads

    def decode(self, jobs: Sequence[DecodeJob], threads: int) -> list[Error | None]:
        outcomes: list[Error | None] = []
        for file, parts, outputs in jobs:
            wanted = [(native_window(window), first, outputs[i]) for i, (window, first) in enumerate(parts)]
            try:
                outcomes.append(read(extension.decode, file, wanted, threads))
            except Error as error:
                outcomes.append(error)
        return outcomes

    def resize(self, jobs: Sequence[ResizeJob], threads: int) -> None:
        for source, target, rows, columns, lookup in jobs:
            extension.resize(source, target, TYPES.index(source.dtype.name), rows, columns, lookup, threads)
