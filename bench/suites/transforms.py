"""Every transform on every kind of image: the evidence for the two defaults."""

from collections.abc import Iterable

import gpucodec
from bench import peers
from bench.compare import DIRECTIONS, Totals, compare
from bench.report import Target, print_table
from bench.suites import Setup

_REVERSIBLE = ("cdf53", "dd137", "iupilw1", "iupilw3", "iupilw5", "iupilw7")
_LOSSY = ("cdf97", "dct16", "dct8")


def run(setup: Setup) -> list[Target]:
    sets = {name: setup.images(name) for name in ("kodak", "photos", "screens", "deep")}

    def names(transforms: Iterable[str], **options: float) -> dict[str, str]:
        default = gpucodec.info(gpucodec.encode(sets["kodak"][0], **options)).transform
        return {
            transform: f"{transform} (default)" if transform == default else transform
            for transform in transforms
        }

    codecs = {transform: peers.ours(setup.backend, transform=transform) for transform in _REVERSIBLE}
    columns = [compare(codecs | {"OpenJPH": peers.openjph}, images, setup.timer) for images in sets.values()]
    print_table(
        "Lossless: bytes relative to OpenJPH (encode / decode MPix/s)",
        ("transform", *sets),
        [
            (
                label,
                *(
                    f"{totals[name].size / totals['OpenJPH'].size:.3f} {_speeds(totals[name])}"
                    for totals in columns
                ),
            )
            for name, label in (names(_REVERSIBLE) | {"OpenJPH": "OpenJPH"}).items()
        ],
    )

    codecs = {transform: peers.ours(setup.backend, transform=transform, bpp=0.5) for transform in _LOSSY}
    columns = [compare(codecs, sets[name], setup.timer) for name in ("kodak", "photos")]
    print_table(
        "0.5 bpp: mean PSNR in dB (encode / decode MPix/s)",
        ("transform", "kodak", "photos"),
        [
            (label, *(f"{totals[name].psnr:.2f} {_speeds(totals[name])}" for totals in columns))
            for name, label in names(_LOSSY, bpp=0.5).items()
        ],
    )
    return []


def _speeds(total: Totals) -> str:
    return "({:.0f} / {:.0f})".format(*map(total.speed, DIRECTIONS))
