"""Lossless size and speed on Kodak, beside every peer."""

from bench import peers, plots
from bench.compare import compare, print_comparison, size_target, speed_targets
from bench.report import Target
from bench.suites import Setup


def run(setup: Setup) -> list[Target]:
    codecs = {
        "gpucodec": peers.ours(setup.backend),
        "gpucodec iupilw5": peers.ours(setup.backend, transform="iupilw5"),
        "gpucodec context": peers.ours(setup.backend, entropy="context"),
        "gpucodec numpy": peers.ours("numpy"),
        "OpenJPH": peers.openjph,
        "OpenJPEG": peers.openjpeg,
        "JPEG XL effort 1": peers.jpegxl(1),
        "JPEG XL effort 3": peers.jpegxl(3),
        "JPEG XL effort 7": peers.jpegxl(7),
        "PNG": peers.png,
        "QOI": peers.qoi,
    }
    totals = compare(codecs, setup.images("kodak"), setup.timer)
    print_comparison("Lossless, Kodak", totals, "OpenJPH")
    plots.speed_size(totals, setup.plot_folder / "speed-size.png")
    return [
        size_target(totals, "gpucodec", "OpenJPH", 1.01, "Kodak"),
        *speed_targets(totals, "gpucodec", "OpenJPH", 2.5),
        speed_targets(totals, "gpucodec", "OpenJPH", 8, goal=True)[0],
        speed_targets(totals, "gpucodec", "OpenJPH", 5, goal=True)[1],
        *speed_targets(totals, "gpucodec iupilw5", "OpenJPH", 1.5),
        *speed_targets(totals, "gpucodec numpy", "OpenJPEG", 0.25),
        size_target(totals, "gpucodec context", "OpenJPEG", 0.97, "Kodak"),
        size_target(totals, "gpucodec context", "OpenJPEG", 0.91, "Kodak", goal=True),
        *speed_targets(totals, "gpucodec context", "OpenJPEG", 1.5),
        *speed_targets(totals, "gpucodec context", "OpenJPEG", 3, goal=True),
    ]
