"""What a job shows while it runs: failures and notices always, and a bar on a terminal."""

import sys
import time
from collections import Counter
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from .._collection.outcomes import Observer, Outcome
from . import text

_MOST_LISTED = 20
"""Of each kind of remark. Failures are all listed."""


class Display(Observer):
    """Writes a job's progress to standard error."""

    def __init__(self, verb: str) -> None:
        self.counts: Counter[str] = Counter()
        self.cpu_reason = ""
        self._remarks: Counter[str] = Counter()
        self._bytes = self._counted = 0
        self._start = time.monotonic()
        console = Console(stderr=True, force_terminal=None if sys.stderr.isatty() else False)
        self.wants_total = console.is_terminal and not console.is_dumb_terminal
        self._bar = Progress(
            TextColumn(verb),
            BarColumn(bar_width=None),
            MofNCompleteColumn(),
            TextColumn("files  {task.fields[rate]}/s "),
            TimeRemainingColumn(),
            TextColumn("left"),
            console=console,
            transient=True,
            expand=True,
            refresh_per_second=4,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not self.wants_total,
        )
        self._task = self._bar.add_task("", total=None, rate=text.size(0))

    def __enter__(self) -> Self:
        if self.wants_total:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.wants_total:
            self._bar.stop()

    def total(self, files: int) -> None:
        self._counted += files
        self._bar.update(self._task, total=self._counted)

    def advance(self, files: int, size: int) -> None:
        self._bytes += size
        if self.wants_total:
            rate = self._bytes / max(time.monotonic() - self._start, 1e-3)
            self._bar.update(self._task, advance=files, rate=text.size(rate))

    def outcome(self, outcome: Outcome) -> None:
        self.counts[outcome.status] += 1
        if outcome.status == "failed":
            self.line(f"failed: {outcome.name}: {outcome.message}")
        elif outcome.message:
            label = outcome.status if outcome.status in ("lossy", "incomplete") else "note"
            self._remark(label, outcome.name, outcome.message)
        if outcome.status != "unchanged":
            for warning in outcome.warnings:
                self._remark("warning", outcome.name, warning)
            if outcome.dropped and outcome.status != "incomplete":
                self._remark("dropped", outcome.name, ", ".join(outcome.dropped))
            if outcome.fallback:
                self._remark("as pixels", outcome.name, outcome.fallback)

    def _remark(self, label: str, name: str, remark: str) -> None:
        self._remarks[label] += 1
        if self._remarks[label] <= _MOST_LISTED:
            self.line(f"{label}: {name}: {remark}")
        elif self._remarks[label] == _MOST_LISTED + 1:
            self.line(f"{label}: and more files; --report FILE lists them all")

    def on_cpu(self, reason: str) -> None:
        self.cpu_reason = reason

    def notice(self, text: str) -> None:
        self.line(f"warning: {text}")

    def line(self, line: str) -> None:
        if self.wants_total:
            self._bar.console.out(text.encodable(line, sys.stderr), highlight=False)
        else:
            text.complain(line)
