"""A batch of 64x64 images beside the photographs that they were cut from."""

from functools import partial

import gpucodec
from bench.compare import DIRECTIONS, verify
from bench.images import crops, pixels
from bench.report import Target, print_table
from bench.suites import Setup


def run(setup: Setup) -> list[Target]:
    kodak = setup.images("kodak")
    batches = {"Kodak": kodak, "64x64": crops(kodak, 64)}
    options = {"backend": setup.backend, "threads": 1}
    encoded = setup.timer.race(
        {name: partial(gpucodec.encode_batch, batches[name], **options) for name in batches}
    )
    decoded = setup.timer.race(
        {name: partial(gpucodec.decode_batch, encoded[name].result, **options) for name in batches}
    )
    rows, speeds = [], {}
    for name, batch in batches.items():
        for image, result in zip(batch, decoded[name].result, strict=True):
            verify(f"the {name} batch", image, result)
        count = sum(map(pixels, batch))
        speeds[name] = [count / timed[name].seconds / 1e6 for timed in (encoded, decoded)]
        bpp = 8 * sum(map(len, encoded[name].result)) / count
        rows.append((name, len(batch), f"{bpp:.3f}", *(f"{speed:.1f}" for speed in speeds[name])))
    print_table("Lossless batches", ("batch", "images", "bpp", "encode, MPix/s", "decode, MPix/s"), rows)
    return [
        Target(f"64x64 batch: {way} speed / Kodak", small / large, "at least", 0.6)
        for way, small, large in zip(DIRECTIONS, speeds["64x64"], speeds["Kodak"], strict=True)
    ]
