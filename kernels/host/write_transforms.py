"""Writes gpucodec/_format/transforms.py as C++ constants, so that each transform is described only once.

CMake runs it: `python write_transforms.py OUTPUT`.
"""

import runpy
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

SOURCE = Path(__file__).resolve().parents[2] / "gpucodec" / "_format" / "transforms.py"


def braces(values: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, values)) + "}"


def named(**fields: object) -> str:
    """A designated initialiser, so that the compiler checks each name against `transform.h`."""
    texts = {name: str(value).lower() if isinstance(value, bool) else value for name, value in fields.items()}
    return braces(f".{name} = {text}" for name, text in texts.items())


def step_text(step: Any, reversible: bool) -> str:
    return named(
        target=step.target,
        sign=step.sign,
        shift=step.shift,
        count=len(step.taps),
        lone=f"Lone::k{step.lone.name.title()}",
        taps=braces(step.taps if reversible else ()),
        lossy_tap=f"float({step.taps[0]!r})",
    )


def transform_text(transform: Any) -> str:
    return named(
        code=transform.code,
        family=f"Family::k{transform.family.name.title()}",
        reversible=transform.reversible,
        centred=transform.centred,
        max_levels=transform.max_levels,
        block=transform.block,
        halo=transform.halo,
        dc_gain=transform.dc_gain,
        low_norms=braces(transform.low_norms),
        high_norms=braces(transform.high_norms),
        step_count=len(transform.steps),
        steps=braces(step_text(step, transform.reversible) for step in transform.steps),
    )


def main(output: Path) -> None:
    found = runpy.run_path(str(SOURCE))
    transforms = ",\n".join(map(transform_text, found["BY_CODE"].values()))
    factors = braces(f"float({factor!r})" for factor in found["DCT_FACTORS"])
    text = (
        f"inline constexpr Transform kTransforms[] = {{\n{transforms}}};\n"
        f"inline constexpr std::int64_t kLoneShrink = {found['LONE_SHRINK']};\n"
        f"inline constexpr std::array<float, 15> kDctFactors = {factors};\n"
        f"inline constexpr double kColourNorms[] = {braces(found['COLOUR_NORMS'])};\n"
    )
    if not output.exists() or output.read_text() != text:  # an unchanged file starts no rebuild
        output.write_text(text)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
