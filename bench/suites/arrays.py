"""16-bit scientific images, and a float field with an error bound."""

from collections.abc import Callable

import numpy as np

from bench import peers
from bench.compare import compare, print_comparison, size_target
from bench.report import Target
from bench.suites import Setup

_BYTES_BESIDE_SPERR = {1e-2: 1.3, 1e-3: 1, 1e-4: 1}
"""By the error bound, as a fraction of the field's range."""


def run(setup: Setup) -> list[Target]:
    lossless = {
        "gpucodec": peers.ours(setup.backend),
        "Blosc zstd": peers.blosc_zstd,
        "zfp": peers.zfp_reversible,
    }
    totals = compare(lossless | {"OpenJPH": peers.openjph}, setup.images("deep"), setup.timer)
    print_comparison("Lossless, 16-bit images", totals, "OpenJPH")
    targets = [size_target(totals, "gpucodec", "OpenJPH", 1.03, "16-bit images")]

    fields = setup.images("deep", kinds="f")
    if not fields:
        print("deep/ holds no float array, so error bounds were not measured.\n")
        return targets
    print_comparison("Lossless, float field", totals := compare(lossless, fields, setup.timer), "zfp")
    speed = totals["gpucodec"].speed("encode") / totals["zfp"].speed("encode")
    targets.append(Target("gpucodec: encode speed / zfp, lossless floats", speed, "at least", 1))
    for fraction, bound in _BYTES_BESIDE_SPERR.items():
        makers = {
            "gpucodec": lambda error: peers.ours(setup.backend, max_error=error),
            "gpucodec context": lambda error: peers.ours(setup.backend, max_error=error, entropy="context"),
            "SPERR": peers.sperr,
            "SZ3": peers.sz3,
            "zfp": peers.zfp,
        }
        codecs = {name: _of_range(make, fraction) for name, make in makers.items()}
        totals = compare(codecs, fields, setup.timer)
        where = f"error at most {fraction:g} of the range"
        print_comparison(f"Float field, {where}", totals, "SPERR")
        targets.append(size_target(totals, "gpucodec", "SPERR", bound, where))
    return targets


def _of_range(make: Callable[[float], peers.Codec], fraction: float) -> peers.Codec:
    return lambda field: make(fraction * float(np.ptp(field)))(field)
