"""2017: the bit-rates and the times of IUPILW and its baselines."""

from collections.abc import Mapping
from functools import partial
from statistics import fmean

import numpy as np

from bench import peers
from bench.compare import compare, verify
from bench.papers import carrier, ebcot, published
from bench.papers.transforms import REVERSIBLE, Pyramid
from bench.report import print_table
from bench.timing import Timer

_CODERS = {"EBCOT": None, "gpucodec raw": "raw", "gpucodec context": "context"}
_IN_GPUCODEC = {
    **{f"IUPILW-(1,{order})": f"iupilw{order}" for order in (1, 3, 5, 7)},
    "5/3, unscaled": "cdf53",
}


def run(images: Mapping[str, np.ndarray], timer: Timer) -> None:
    _bit_rates({name: image for name, image in images.items() if name in published.BIT_RATES})
    if "barbara" in images:
        _times(images["barbara"], timer)


def _centred(image: np.ndarray) -> np.ndarray:
    return image.astype(np.int32) - 128


def _bit_rate(image: np.ndarray, transform: str, coder: str) -> float:
    pyramid = REVERSIBLE[transform]
    coefficients = pyramid.forward(_centred(image))
    if entropy := _CODERS[coder]:
        data = carrier.encode(coefficients, entropy)
        size, decoded = len(data), carrier.decode(data)
    else:
        streams = ebcot.encode(coefficients, pyramid.levels)
        size, decoded = ebcot.size(streams), ebcot.decode(streams, image.shape)
    verify(f"{transform} with {coder}", _centred(image), pyramid.inverse(decoded))
    return 8 * size / image.size


def _bit_rates(images: Mapping[str, np.ndarray]) -> None:
    rates = {"paper": {name: published.BIT_RATES[name] for name in images}}
    for coder in _CODERS:
        rates[coder] = {
            name: {t: _bit_rate(image, t, coder) for t in REVERSIBLE} for name, image in images.items()
        }

    def cells(coder: str, names: list[str]) -> list[str]:
        rows = [rates[coder][name] for name in names]
        return [f"{fmean(row[t] for row in rows):.3f}" if t in rows[0] else "" for t in REVERSIBLE]

    means = [(coder, *cells(coder, list(images))) for coder in rates]
    print_table(f"Lossless bpp, mean of {len(images)} images", ("coder", *REVERSIBLE), means)
    rows = [
        (name if coder == "paper" else "", coder, *cells(coder, [name])) for name in images for coder in rates
    ]
    print_table("Lossless bpp of each image", ("image", "coder", *REVERSIBLE), rows, labels=2)


def _there_and_back(pyramid: Pyramid, image: np.ndarray) -> np.ndarray:
    return pyramid.inverse(pyramid.forward(image))


def _times(image: np.ndarray, timer: Timer) -> None:
    timed = timer.race({name: partial(_there_and_back, t, _centred(image)) for name, t in REVERSIBLE.items()})
    codecs = {name: peers.ours("native", transform=transform) for name, transform in _IN_GPUCODEC.items()}
    whole = compare(codecs, [image], timer)
    rows = []
    for name, (seconds, result) in timed.items():
        verify(name, _centred(image), result)
        native = f"{sum(whole[name].seconds.values()) * 1e3:.2f}" if name in whole else ""
        rows.append((name, published.TRANSFORM_MILLISECONDS.get(name, ""), f"{seconds * 1e3:.1f}", native))
    header = ("transform", "paper", "NumPy, transform alone", "native, whole codec")
    print_table("Analysis and synthesis of Barbara, in ms", header, rows)
