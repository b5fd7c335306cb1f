"""Reproduce the tables of both papers on the classic grey images, beside the figures that they print."""

import argparse
import sys

import gpucodec
from bench import images, report
from bench.compare import VerificationError
from bench.papers import iupilw, published, ufers
from bench.timing import Timer


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.papers", description=__doc__)
    parser.add_argument("year", nargs="?", choices=("2015", "2017"), help="one paper alone (default: both)")
    images.add_argument(parser)
    Timer.add_arguments(parser, repeats=9)
    arguments = parser.parse_args(argv)
    timer = Timer.from_arguments(arguments)
    try:
        classic = images.load(arguments.images / "classic")
        conditions = [
            ("machine", report.machine("imagecodecs", "pillow")),
            ("timing", f"one thread; {timer}"),
        ]
        report.print_table("Conditions", ("", ""), conditions, labels=2)
        if arguments.year != "2017":
            print(f"## {ufers.__doc__}\n", flush=True)
            targets = ufers.run(classic, published.psnrs(arguments.images), timer)
            report.print_targets(targets, "Agreement with the paper")
        if arguments.year != "2015":
            print(f"## {iupilw.__doc__}\n", flush=True)
            iupilw.run(classic, timer)
    except (images.MissingDataError, VerificationError, gpucodec.Error) as error:
        print(f"Failed: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
