"""What the kinds of page do alike with their layers."""

from collections.abc import Sequence
from itertools import groupby

from .._backends.base import Array, Backend, DecodeJob, EncodeJob
from .._coders.base import Coder, Part, Precoded, StoredPayload
from .._coders.stop_marks import with_marks
from .._errors import Error
from .._format.geometry import BASE_RANK, Plan
from .._format.maps import Maps
from .base import CodedPage

_DOUBLINGS = 8
_HEAD_GROWTH = 5 * 4 * 4
"""Among other substreams, the head of a round's first piece may grow by 5 bytes: 4 passes of 4 planes."""


def decode_layers(jobs: Sequence[DecodeJob], backend: Backend, threads: int) -> list[Error | None]:
    """Has the back end do the jobs. Neighbours in one file become one job, which checks its CRCs once."""
    runs = [list(run) for _, run in groupby(jobs, key=lambda job: id(job.file))]
    merged = [
        DecodeJob(
            run[0].file,
            [part for job in run for part in job.parts],
            [output for job in run for output in job.outputs],
        )
        for run in runs
    ]
    errors = zip(backend.decode(merged, threads), runs, strict=True)
    # Each needs its own index. copy() will not do: once Dask has loaded tblib, copies share their attributes.
    return [error and type(error)(*error.args) for error, run in errors for _ in run]


def stored_layers(
    file: StoredPayload, pages: Sequence[CodedPage], coder: Coder, threads: int
) -> list[tuple[Plan, Maps] | Precoded]:
    """All that a file's payload holds, in the form that a coder takes to write it again."""
    wanted: list[Part | int] = []
    first = 0
    for page in pages:
        for plan in page.plans if page.samples else ():
            wanted.append(Part(plan.whole, first))
            first += plan.substreams
        wanted += range(first, first := first + page.precoded)
    maps = iter(coder.decode_maps(file, [each for each in wanted if isinstance(each, Part)], threads))
    numbers = [each for each in wanted if isinstance(each, int)]
    precoded = map(_doubling, coder.read_substreams(file, numbers) if numbers else ())
    return [
        (each.window.plan, with_marks(each.window.plan, next(maps)))
        if isinstance(each, Part)
        else next(precoded)
        for each in wanted
    ]


def _doubling(data: bytes) -> Precoded:
    """A file does not say where a precoded substream's parts end, so these parts double in length."""
    return Precoded(data, [len(data) >> halvings for halvings in range(_DOUBLINGS, -1, -1)])


def mask_bytes(layers: Sequence[tuple[Plan, Array] | Precoded], entropy: str, backend: Backend) -> int:
    """A length of payload that is sure to hold the layers that come before every picture's."""
    masks = [each for each in layers if not isinstance(each, Precoded) and each[0].layer.rank < BASE_RANK]
    if not masks:
        return 0
    (payload,) = backend.encode([EncodeJob(masks, entropy, None)], 1)
    alone = len(masks) == 1 and layers[0] is masks[0] and masks[0][0].substreams == 1
    return payload.length + (0 if alone else _HEAD_GROWTH * len(masks))
