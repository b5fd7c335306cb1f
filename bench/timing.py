"""Interleaved, repeated timing: the one stopwatch of every benchmark."""

import argparse
import gc
import math
import statistics
import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

Key = TypeVar("Key", bound=Hashable)

_SHORT = 0.05
"""Seconds. A shorter job is run once more before the clock starts. Otherwise the job that ran before it
decides what it finds in the caches, and its place in the round changes its time by a tenth."""


class Timed(NamedTuple):
    seconds: float
    """The median over the rounds."""
    result: Any
    """What the last timed call returned, for the caller to verify."""


@dataclass(frozen=True)
class Timer:
    repeats: int = 5
    cpu_time: bool = False
    """Count this process's CPU time. It ignores other programs, but cannot show a gain from threads."""

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser, repeats: int = 5) -> None:
        parser.add_argument(
            "--repeats", type=_positive, default=repeats, help="rounds of each timing (default: %(default)s)"
        )
        parser.add_argument("--cpu-time", action="store_true", help="count CPU time, for a busy machine")

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> Self:
        return cls(arguments.repeats, arguments.cpu_time)

    def __str__(self) -> str:
        clock = "CPU" if self.cpu_time else "wall-clock"
        return f"median {clock} time of up to {self.repeats} interleaved rounds"

    def race(
        self,
        jobs: Mapping[Key, Callable[[], Any]],
        patience: float = math.inf,
        clock: Callable[[], float] | None = None,
    ) -> dict[Key, Timed]:
        """Call every job once a round, so that a change in the machine's speed falls on all alike.

        A job that has used `patience` seconds sits out the remaining rounds. The median, unlike the minimum,
        does not favour the jobs that ran more often. `clock` is for jobs that other processes time.
        """
        clock = clock or (time.process_time if self.cpu_time else time.perf_counter)
        times: dict[Key, list[float]] = {name: [] for name in jobs}
        results: dict[Key, Any] = {}
        collecting = gc.isenabled()
        gc.disable()
        try:
            for _ in range(self.repeats):
                for name, job in jobs.items():
                    if sum(times[name]) > patience:
                        continue
                    results.pop(name, None)  # Freeing the last result is no part of this call.
                    if times[name] and times[name][-1] < _SHORT:
                        job()
                    start = clock()
                    results[name] = job()
                    times[name].append(clock() - start)
        finally:
            if collecting:
                gc.enable()
        return {name: Timed(statistics.median(times[name]), results[name]) for name in jobs}


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, found {text!r}")
    return int(text)
