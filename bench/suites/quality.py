"""PSNR against rate on Kodak."""

from statistics import fmean

import numpy as np

from bench import peers, plots
from bench.compare import compare
from bench.report import Target, print_table
from bench.suites import Setup
from bench.timing import Timer

_RATES = (0.25, 0.5, 1, 2)


def run(setup: Setup) -> list[Target]:
    kodak = setup.images("kodak")
    psnrs = {bpp: _mean_psnrs(kodak, bpp, setup.backend) for bpp in _RATES}
    curves = {name: [psnrs[bpp][name] for bpp in _RATES] for name in psnrs[1]}
    print_table(
        "Mean PSNR over RGB in dB, Kodak",
        ("codec", *(f"{bpp} bpp" for bpp in _RATES)),
        [(name, *(f"{psnr:.2f}" for psnr in curve)) for name, curve in curves.items()],
    )
    plots.rate_distortion(_RATES, curves, "OpenJPEG 9/7", setup.plot_folder / "rate-distortion.png")

    def lead(name: str, peer: str, rates: tuple[float, ...], bound: float, goal: bool = False) -> Target:
        value = fmean(psnrs[bpp][name] - psnrs[bpp][peer] for bpp in rates)
        where = f"{rates[0]} bpp" if len(rates) == 1 else "mean of the rates"
        return Target(f"{name}: PSNR above {peer}, {where}", value, "at least", bound, " dB", goal)

    return [
        *(lead("gpucodec", "OpenJPEG 9/7", (bpp,), -0.7) for bpp in _RATES[1:]),
        *(lead("gpucodec dct16", "JPEG", (bpp,), 0.9) for bpp in _RATES[1:]),
        *(lead("gpucodec lossless, cut", "OpenJPEG 5/3", (bpp,), -0.9) for bpp in _RATES[1:]),
        *(lead("gpucodec context", "OpenJPEG 9/7", (bpp,), 0) for bpp in _RATES),
        lead("gpucodec context", "OpenJPEG 9/7", _RATES, 0.2),
        lead("gpucodec context", "OpenJPEG 9/7", _RATES, 0.7, goal=True),
    ]


def _mean_psnrs(images: list[np.ndarray], bpp: float, backend: str) -> dict[str, float]:
    codecs = {
        "gpucodec": peers.ours(backend, bpp=bpp),
        "gpucodec context": peers.ours(backend, bpp=bpp, entropy="context"),
        "gpucodec dct16": peers.ours(backend, bpp=bpp, transform="dct16"),
        "gpucodec lossless, cut": peers.ours_cut(backend, bpp),
        "OpenJPEG 9/7": peers.openjpeg_lossy(bpp),
        "OpenJPEG 5/3": peers.openjpeg_lossy(bpp, reversible=True),
        "OpenJPH": peers.openjph_lossy(bpp),
    }
    psnrs = {name: total.psnr for name, total in compare(codecs, images, Timer(repeats=1)).items()}
    return psnrs | {"JPEG": fmean(peers.jpeg_psnr(image, bpp) for image in images)}
