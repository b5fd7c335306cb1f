"""The CUDA back end of an install that lacks the extension.

The extension writes the tables that the layers' kernels read. Without it the coder is NumPy's, which takes
nearly all of the time whatever does the transforms, so they run on the host too and the arrays are copied.
"""

from collections.abc import Sequence

import numpy as np

from ..._coders.base import Payload, Precoded
from ..._errors import Error
from ..base import Array, DecodeJob, EncodeJob, on_host
from ..resizing import ResizeJob
from .backend import CudaBackend


class CopyingBackend(CudaBackend):
    """Takes and gives arrays on the device, and has the host's back end do the work."""

    def encode(self, jobs: Sequence[EncodeJob], threads: int) -> list[Payload]:
        copies = [
            job._replace(layers=[x if isinstance(x, Precoded) else (x[0], on_host(x[1])) for x in job.layers])
            for job in jobs
        ]
        return self.host.encode(copies, threads)

    def decode(self, jobs: Sequence[DecodeJob], threads: int) -> list[Error | None]:
        errors: list[Error | None] = []
        for job in jobs:
            outputs = [np.empty(out.shape, out.dtype) for out in job.outputs]
            errors += self.host.decode([job._replace(outputs=outputs)], threads)
            if errors[-1] is None:
                for out, samples in zip(job.outputs, outputs, strict=True):
                    self._fill(out, samples)
        return errors

    def resize(self, jobs: Sequence[ResizeJob], threads: int) -> None:
        for job in jobs:
            target = np.empty(job.target.shape, job.target.dtype)
            copy = job._replace(source=on_host(job.source), target=target, lookup=on_host(job.lookup))
            self.host.resize([copy], threads)
            self._fill(job.target, target)

    def _fill(self, out: Array, samples: Array) -> None:
        out[...] = self.namespace(out).asarray(samples)
