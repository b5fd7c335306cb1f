"""The context-coded mode beside JPEG 2000, away from Kodak."""

from bench import peers
from bench.compare import compare, print_comparison, size_target
from bench.report import Target
from bench.suites import Setup


def run(setup: Setup) -> list[Target]:
    codecs = {
        "gpucodec": peers.ours(setup.backend),
        "gpucodec context": peers.ours(setup.backend, entropy="context"),
        "OpenJPEG": peers.openjpeg,
    }
    targets = []
    for name in ("photos", "deep", "screens"):
        images = setup.images(name)
        # On flat synthetic pictures the peer to know about is PNG.
        totals = compare(codecs | {"PNG": peers.png} if name == "screens" else codecs, images, setup.timer)
        print_comparison(f"Lossless, {name}", totals, "OpenJPEG")
        if name != "screens":
            targets.append(size_target(totals, "gpucodec context", "OpenJPEG", 1, name))
    return targets
