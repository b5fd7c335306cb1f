"""Whole files beside the figures that the two papers print."""

from bench import images, peers
from bench.compare import Totals, compare
from bench.papers import published
from bench.report import Target, print_table
from bench.suites import Setup
from bench.timing import Timer


def run(setup: Setup) -> list[Target]:
    classic = images.load(setup.image_folder / "classic")

    def once(name: str, **options: object) -> Totals:
        codecs = {"gpucodec": peers.ours(setup.backend, **options)}
        return compare(codecs, [classic[name]], Timer(repeats=1))["gpucodec"]

    paper = published.psnrs(setup.image_folder)
    rows, targets = [], []
    for transform in ("dct16", "cdf97"):
        leads: dict[float, list[float]] = {bpp: [] for bpp in published.RATES}
        for name in classic:
            if printed := paper.get((name, f"{transform}-mspeck")):
                ours = {bpp: once(name, transform=transform, bpp=bpp).psnr for bpp in printed}
                rows.append(
                    (name, transform, *(f"{ours[bpp]:.2f} ({ours[bpp] - printed[bpp]:+.2f})" for bpp in ours))
                )
                for bpp in ours:
                    leads[bpp].append(ours[bpp] - printed[bpp])
        for where, rates, bound in (("to", published.RATES[:2], -0.3), ("above", published.RATES[2:], -0.15)):
            worst = min(lead for bpp in rates for lead in leads[bpp])
            what = f"{transform}: PSNR above the 2015 paper, worst cell {where} 0.125 bpp"
            targets.append(Target(what, worst, "at least", bound, " dB"))
    header = ("image", "transform", *(f"{bpp:g} bpp" for bpp in published.RATES))
    print_table("PSNR in dB with the whole file counted (above the 2015 paper)", header, rows, labels=2)

    printed = {name: rates["IUPILW-(1,5)"] for name, rates in published.BIT_RATES.items() if name in classic}
    ours = {name: once(name, transform="iupilw5", entropy="context").bpp for name in printed}
    print_table(
        "Lossless bpp of IUPILW-(1,5)",
        ("image", "gpucodec context", "2017 paper", "ratio"),
        [
            (name, f"{ours[name]:.3f}", f"{printed[name]:.3f}", f"{ours[name] / printed[name]:.3f}")
            for name in ours
        ],
    )
    worst = max(ours[name] / printed[name] for name in ours)
    return [*targets, Target("iupilw5 context: bits / the 2017 paper, worst image", worst, "under", 1)]
