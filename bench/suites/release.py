"""Kodak beside the last release, which must write the same bytes and decode the same samples."""

from functools import partial

from bench import release
from bench.compare import DIRECTIONS, VerificationError
from bench.report import Target, print_table
from bench.suites import Setup

# Each mode's options, and the least speeds of encoding and decoding over the release's.
_MODES = {
    "lossless": ({}, (1, 1.2)),
    "lossless, iupilw5": ({"transform": "iupilw5"}, (1, 1)),
    "lossless, context": ({"entropy": "context"}, (1.2, 1.2)),
    "1 bpp": ({"bpp": 1}, (1.25, 1.25)),
    "1 bpp, dct16": ({"bpp": 1, "transform": "dct16"}, (1, 1)),
    "1 bpp, context": ({"bpp": 1, "entropy": "context"}, (1.2, 1.2)),
}


def run(setup: Setup) -> list[Target]:
    kodak = setup.images("kodak")
    rows, targets = [], []
    with (
        release.worker(None, kodak, setup.timer.cpu_time) as new,
        release.worker(release.install(), kodak, setup.timer.cpu_time) as old,
    ):
        for mode, (options, bounds) in _MODES.items():
            ratios = []
            for way, bound in zip(DIRECTIONS, bounds, strict=True):
                arguments = {"backend": setup.backend, **(options if way == "encode" else {})}
                jobs = {worker: partial(worker.call, way, **arguments) for worker in (new, old)}
                timed = setup.timer.race(jobs, clock=lambda: new.seconds + old.seconds)
                if timed[new].result != timed[old].result:
                    raise VerificationError(f"{mode}: {way} gives other results than {release.COMMIT}")
                ratio = timed[old].seconds / timed[new].seconds
                ratios.append(f"{ratio:.2f}")
                targets.append(Target(f"{mode}: {way} speed / {release.COMMIT}", ratio, "at least", bound))
            rows.append((mode, *ratios))
    header = ["mode", *(f"{way} speed / release" for way in DIRECTIONS)]
    print_table("Beside the last release, Kodak", header, rows)
    return targets
