"""Markdown output: tables, verdicts and the machine."""

import os
import platform
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Literal


def table(header: Sequence[object], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """A Markdown table whose first `labels` columns are text and whose others are figures."""
    rule = ["---" if column < labels else "--:" for column in range(len(header))]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, rule, *rows))


def print_table(
    title: str, header: Sequence[object], rows: Iterable[Sequence[object]], labels: int = 1
) -> None:
    print(f"### {title}\n\n{table(header, rows, labels)}\n", flush=True)


@dataclass(frozen=True)
class Target:
    """A measured figure beside its bound. A goal is a bound that we aim for and do not promise."""

    what: str
    value: float
    relation: Literal["at least", "at most", "under"]
    bound: float
    unit: str = "x"
    goal: bool = False

    @property
    def met(self) -> bool:
        if self.relation == "at least":
            return self.value >= self.bound
        return self.value <= self.bound if self.relation == "at most" else self.value < self.bound


def print_targets(targets: Iterable[Target], title: str = "Targets") -> None:
    rows = [
        (
            target.what,
            f"{'goal: ' if target.goal else ''}{target.relation} {target.bound:g}{target.unit}",
            f"{target.value:.3f}{target.unit}",
            "met" if target.met else "missed" if target.goal else "**missed**",
        )
        for target in targets
    ]
    if rows:
        print_table(title, ("figure", "bound", "measured", "verdict"), rows, labels=2)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machine(*packages: str) -> str:
    """One line with the processor, the system and the versions of gpucodec, NumPy and `packages`."""
    versions = ", ".join(f"{name} {_version(name)}" for name in ("gpucodec", "numpy", *packages))
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    return f"{_processor()}, {cores()} cores; {system}; {versions}"


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    fields = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    if "model name" not in fields:
        return platform.processor() or platform.machine()
    vectors = [flag for flag in ("avx2", "bmi2", "avx512bw") if flag in fields.get("flags", "").split()]
    details = [f"family {fields.get('cpu family')} model {fields.get('model')}", *vectors]
    return f"{fields['model name']} ({', '.join(details)})"
