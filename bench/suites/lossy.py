"""Speed at 1 bpp on Kodak, for each lossy transform."""

from bench import peers
from bench.compare import compare, print_comparison, speed_targets
from bench.report import Target
from bench.suites import Setup


def run(setup: Setup) -> list[Target]:
    codecs = {
        "gpucodec": peers.ours(setup.backend, bpp=1),
        **{
            f"gpucodec {transform}": peers.ours(setup.backend, bpp=1, transform=transform)
            for transform in ("cdf97", "dct16", "dct8")
        },
        "gpucodec context": peers.ours(setup.backend, bpp=1, entropy="context"),
        "OpenJPH": peers.openjph_lossy(1),
        "OpenJPEG": peers.openjpeg_lossy(1),
        "libjpeg-turbo": peers.jpeg(1),
    }
    totals = compare(codecs, setup.images("kodak"), setup.timer)
    print_comparison("1 bpp, Kodak", totals, "OpenJPH")
    return [
        *speed_targets(totals, "gpucodec", "OpenJPH", 1.5),
        *speed_targets(totals, "gpucodec dct16", "OpenJPH", 1.5),
        *speed_targets(totals, "gpucodec", "libjpeg-turbo", 1, goal=True),
    ]
