"""Threads, large images, partial reads and memory."""

import dataclasses
import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

import gpucodec
from bench import memory, peers
from bench.compare import DIRECTIONS, VerificationError, verify
from bench.images import crops, pixels
from bench.report import Target, cores, print_table
from bench.suites import Setup


def run(setup: Setup) -> list[Target]:
    kodak = setup.images("kodak")
    # All sizes repeat one 2048x2048 mosaic, so that they differ in size alone.
    squares = itertools.cycle(crops(kodak, 256))
    mosaic = np.vstack([np.hstack([next(squares) for _ in range(8)]) for _ in range(8)])
    large = _repeat(mosaic, 4, 4)
    return [
        *_threads(setup, {"Kodak batch": kodak, "8192x8192": [large]}),
        *_partial_reads(setup, large),
        *_growth(setup, {"2048x2048": mosaic, "4096x10240": _repeat(mosaic, 2, 5), "8192x8192": large}),
    ]


def _repeat(image: np.ndarray, rows: int, columns: int) -> np.ndarray:
    return np.vstack([np.hstack([image] * columns)] * rows)


def _threads(setup: Setup, batches: dict[str, list[np.ndarray]]) -> Iterator[Target]:
    if cores() < 2:
        print("This machine has one core, so threads were not measured.\n")
        return
    timer = dataclasses.replace(setup.timer, cpu_time=False, repeats=3 * setup.timer.repeats)  # the noisiest
    rows = []
    for name, batch in batches.items():
        encode = partial(gpucodec.encode_batch, batch, backend=setup.backend)
        encoded = timer.race({threads: partial(encode, threads=threads) for threads in (1, 2)})
        if encoded[1].result != encoded[2].result:
            raise VerificationError(f"two threads wrote other bytes than one for {name}")
        decode = partial(gpucodec.decode_batch, encoded[1].result, backend=setup.backend)
        decoded = timer.race({threads: partial(decode, threads=threads) for threads in (1, 2)})
        for threads in decoded:
            for image, result in zip(batch, decoded[threads].result, strict=True):
                verify(f"{name} with threads={threads}", image, result)
        for way, timed in zip(DIRECTIONS, (encoded, decoded), strict=True):
            one, two = (sum(map(pixels, batch)) / timed[threads].seconds / 1e6 for threads in (1, 2))
            rows.append((name, way, f"{one:.1f}", f"{two:.1f}", f"{two / one:.2f}"))
            yield Target(f"{name}: {way} speed, two threads / one", two / one, "at least", 1.6)
    print_table(
        "Lossless MPix/s by the wall clock", ("input", "call", "1 thread", "2 threads", "ratio"), rows, 2
    )


def _partial_reads(setup: Setup, image: np.ndarray) -> list[Target]:
    trial = peers.ours(setup.backend)(image)
    decode = partial(trial.decode, trial.encode())
    # The worst place for a region: across the corner where four tiles meet.
    region = (slice(4096 - 128, 4096 + 128),) * 2
    timed = setup.timer.race(
        {
            "whole": decode,
            "reduce=2": partial(decode, reduce=2),
            "256x256 region": partial(decode, region=region),
        }
    )
    verify("the whole decode", image, timed["whole"].result)
    verify("the region", image[region], timed["256x256 region"].result)
    _verify_reduced(image, timed["reduce=2"].result)
    shares = {name: seconds / timed["whole"].seconds for name, (seconds, _) in timed.items()}
    rows = [(name, f"{timed[name].seconds * 1e3:.1f}", f"{share:.3f}") for name, share in shares.items()]
    print_table("Reading part of a lossless 8192x8192 image", ("read", "ms", "time / whole"), rows)
    return [
        Target(f"8192x8192, {name}: time / whole decode", shares[name], "at most", bound)
        for name, bound in (("reduce=2", 0.25), ("256x256 region", 0.125))
    ]


def _verify_reduced(image: np.ndarray, reduced: np.ndarray) -> None:
    """A wavelet's low band is no box filter, so compare the brightness of each 256x256 square."""

    def brightness(array: np.ndarray, side: int) -> np.ndarray:
        return np.array([square.mean() for square in crops([array], side)])

    verify("reduce=2", image[::4, ::4], reduced, max_error=np.inf)
    verify("the brightness at reduce=2", brightness(image, 256), brightness(reduced, 64), max_error=4)


def _growth(setup: Setup, images: dict[str, np.ndarray]) -> list[Target]:
    """`images` are a small one, one with ten times its pixels, and the largest."""
    small, tenfold, largest = images
    trials = {name: peers.ours(setup.backend)(image) for name, image in images.items()}
    encoded = setup.timer.race({name: trial.encode for name, trial in trials.items()})
    decoded = setup.timer.race({name: partial(trials[name].decode, encoded[name].result) for name in trials})
    costs = {}
    for name, image in images.items():
        verify(name, image, decoded[name].result)
        held = (
            memory.beside_the_array(image, encoded[name].result, setup.backend) if memory.MEASURABLE else {}
        )
        costs[name] = {
            "encode time, ns": encoded[name].seconds * 1e9 / pixels(image),
            "decode time, ns": decoded[name].seconds * 1e9 / pixels(image),
            **{f"{way} memory, bytes": size / pixels(image) for way, size in held.items()},
        }
    rows = [(name, *(f"{value:.2f}" for value in cost.values())) for name, cost in costs.items()]
    print_table(
        "Lossless cost per pixel; memory is the peak beside the array", ("image", *costs[small]), rows
    )
    if not memory.MEASURABLE:
        print("Memory is measured only on Linux.\n")

    pixel_bytes = images[largest].nbytes / pixels(images[largest])
    targets = []
    for column in costs[small]:
        what = column.partition(",")[0]
        growth = costs[tenfold][column] / costs[small][column]
        targets.append(Target(f"{what} per pixel: {tenfold} / {small}", growth, "at most", 1.25))
        if what.endswith("memory"):
            targets.append(
                Target(f"{largest}: {what} / the array", costs[largest][column] / pixel_bytes, "under", 5)
            )
    return targets
