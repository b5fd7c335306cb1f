"""Run gpucodec beside its peers, print Markdown tables with a verdict on each target, and draw the plots."""

import argparse
import importlib
import sys
import time
from pathlib import Path

import gpucodec
from bench import images, peers, report
from bench.compare import VerificationError
from bench.suites import Setup
from bench.timing import Timer

_NAMES = "lossless lossy release jpeg flat quality transforms archive arrays classic small scaling start"
_SUITES = {name: importlib.import_module(f"bench.suites.{name}") for name in _NAMES.split()}


def main(argv: list[str] | None = None) -> int:
    """Returns 1 if a suite could not run or a result was wrong. A missed target is only reported."""
    arguments = _parse(argv)
    setup = Setup(arguments.images, arguments.plots, arguments.backend, Timer.from_arguments(arguments))
    conditions = [
        ("machine", report.machine("imagecodecs", "pillow")),
        ("peers", peers.versions()),
        ("timing", f"back end `{setup.backend}`; one thread unless a table says otherwise; {setup.timer}"),
    ]
    report.print_table("Conditions", ("", ""), conditions, labels=2)

    began = time.perf_counter()
    targets, failed = [], []
    for name in arguments.suites or _SUITES:
        print(f"## {name}\n\n{_SUITES[name].__doc__}\n", flush=True)
        try:
            found = _SUITES[name].run(setup)
        except (images.MissingDataError, VerificationError, gpucodec.Error) as error:
            print(f"**Failed:** {error}\n")
            failed.append(name)
        else:
            report.print_targets(found, f"Targets: {name}")
            targets += [target for target in found if not target.goal]
    if setup.backend == "cuda":
        flags = ["--images", str(setup.image_folder), "--repeats", str(setup.timer.repeats)]
        if importlib.import_module("bench.cuda").main(flags):
            failed.append("cuda")

    met = sum(target.met for target in targets)
    print(f"## Summary\n\n{met} of {len(targets)} targets met, in {time.perf_counter() - began:.0f} s.\n")
    report.print_targets((target for target in targets if not target.met), "Missed")
    if failed:
        print(f"Failed: {', '.join(failed)}.")
    return 1 if failed else 0


def _parse(argv: list[str] | None) -> argparse.Namespace:
    listing = "\n".join(f"  {name:<12}{suite.__doc__}" for name, suite in _SUITES.items())
    parser = argparse.ArgumentParser(
        "python -m bench",
        description=__doc__,
        epilog=f"suites:\n{listing}\n\nSee also bench.papers, bench.collection, bench.loader and bench.cuda.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="what to run (default: all)")
    images.add_argument(parser)
    parser.add_argument(
        "--backend",
        choices=("native", "numpy", "cuda"),
        default="native",
        help="gpucodec's back end; cuda also runs bench.cuda (default: %(default)s)",
    )
    Timer.add_arguments(parser)
    parser.add_argument(
        "--plots",
        type=Path,
        default=Path(__file__).resolve().parents[1] / "docs" / "img",
        metavar="DIR",
        help="where the plots go (default: docs/img)",
    )
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.suites if name not in _SUITES]:
        parser.error(f"no suite is called {unknown[0]!r}; choose from {', '.join(_SUITES)}")
    return arguments


if __name__ == "__main__":
    sys.exit(main())
