"""The CUDA back end: its speed beside the CPU's and nvImageCodec's, and the time of each stage.

With --counts it needs no GPU, and prints the tables of docs/gpu.md from the compiler and the emulator.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import gpucodec
from gpucodec._backends.cuda import working_gpu
from gpucodec._backends.cuda.driver import Gpu

from . import cuda_counts, images, report
from .cuda_counts import MODES
from .timing import Timer

Codec = tuple[Callable[[], Any], Callable[[Any], Any]]
"""Encodes the batch; decodes what that gave."""


def _nvimgcodec(cupy: Any, batch: Sequence[Any]) -> dict[str, Codec]:
    try:
        from nvidia import nvimgcodec
    except ImportError:
        print("nvImageCodec is not installed, so it is left out.\n")
        return {}
    encoder, decoder = nvimgcodec.Encoder(), nvimgcodec.Decoder()
    wrapped = [nvimgcodec.as_image(picture) for picture in batch]

    def decode(streams: Sequence[Any]) -> list[Any]:
        decoded = [cupy.asarray(image) for image in decoder.decode(streams)]
        cupy.cuda.runtime.deviceSynchronize()
        return decoded

    def encode(high_throughput: bool) -> list[bytes]:
        parameters = nvimgcodec.EncodeParams(
            quality_type=nvimgcodec.QualityType.LOSSLESS,
            jpeg2k_encode_params=nvimgcodec.Jpeg2kEncodeParams(ht=high_throughput),
        )
        return [bytes(stream) for stream in encoder.encode(wrapped, "jpeg2k", params=parameters)]

    return {
        f"nvImageCodec {name}": (partial(encode, high_throughput), decode)
        for name, high_throughput in (("JPEG 2000", False), ("HTJ2K", True))
    }


def _speeds(cupy: Any, batch: list[np.ndarray], timer: Timer) -> bool:
    """Gives whether the GPU's results are the CPU's."""
    resident = [cupy.asarray(picture) for picture in batch]
    pixels, rows, same = sum(map(images.pixels, batch)), [], True
    for mode, options in MODES.items():
        encode, decode = partial(gpucodec.encode_batch, **options), gpucodec.decode_batch
        codecs: dict[str, Codec] = {
            "gpucodec, CPU": (partial(encode, batch), decode),
            "gpucodec, arrays on the GPU": (partial(encode, resident), partial(decode, device="cuda")),
            "gpucodec, host arrays by way of the GPU": (
                partial(encode, batch, backend="cuda"),
                partial(decode, backend="cuda"),
            ),
        }
        ours = list(codecs)
        codecs |= {} if options else _nvimgcodec(cupy, resident)
        streams = {name: write() for name, (write, _) in codecs.items()}  # also compiles, and fills the pools
        encoded = timer.race({name: write for name, (write, _) in codecs.items()})
        decoded = timer.race({name: partial(read, streams[name]) for name, (_, read) in codecs.items()})
        for name in codecs:
            found = [a if isinstance(a, np.ndarray) else a.get() for a in decoded[name].result]
            right = all(map(np.array_equal, found, decoded[ours[0]].result if options else batch))
            if name in ours:
                right &= encoded[name].result == streams[ours[0]]
                same &= right
            speeds = (f"{pixels / timed[name].seconds / 1e6:,.0f}" for timed in (encoded, decoded))
            bpp = 8 * sum(map(len, streams[name])) / pixels
            rows.append((mode, name, f"{bpp:.2f}", *speeds, "yes" if right else "**no**"))
    header = "mode", "codec", "bpp", "encode, MPix/s", "decode, MPix/s", "verified"
    report.print_table("CUDA: whole calls", header, rows, labels=2)
    return same


def _stages(gpu: Gpu, batch: list[np.ndarray]) -> None:
    resident = [gpu.cupy.asarray(picture) for picture in batch]
    pixels, rows = sum(map(images.pixels, batch)), []
    for mode, options in MODES.items():
        streams = gpucodec.encode_batch(resident, **options)
        for direction, call in (
            ("encode", partial(gpucodec.encode_batch, resident, **options)),
            ("decode", partial(gpucodec.decode_batch, streams, device="cuda")),
        ):
            stages = gpu.stages = []
            try:
                call()
            finally:
                gpu.stages = None
            seconds: dict[str, float] = {}
            for stage in stages:
                seconds[stage.name] = seconds.get(stage.name, 0) + gpu.seconds(stage)
            for name, count in Counter(stage.name for stage in stages).items():
                rows.append((mode, direction, name, count, f"{1e12 * seconds[name] / pixels:,.1f}"))
    header = "mode", "direction", "stage", "calls", "µs per MPix"
    report.print_table("CUDA: stages, between events (two streams overlap)", header, rows, labels=3)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.cuda", description=__doc__)
    images.add_argument(parser)
    Timer.add_arguments(parser)
    parser.add_argument(
        "--copies", type=int, default=8, help="of the images in a batch (default: %(default)s)"
    )
    parser.add_argument("--counts", action="store_true", help="count in the emulator; needs no GPU")
    arguments = parser.parse_args(argv)
    if arguments.copies < 1:
        parser.error(f"--copies must be at least 1, not {arguments.copies}")
    timer = Timer.from_arguments(arguments)
    try:
        pictures = list(images.load(arguments.images / "kodak").values())
    except images.MissingDataError as error:
        print(error, file=sys.stderr)
        return 1
    if arguments.counts:
        return cuda_counts.run(pictures, timer)
    try:
        gpu, batch = working_gpu(None), pictures * arguments.copies
    except gpucodec.BackendError as error:
        print(f"No GPU can be timed: {error} With --counts, none is needed.", file=sys.stderr)
        return 1
    print(f"{gpu}; {report.machine()}. A batch of {len(batch)} Kodak images; {timer}.\n")
    with gpu.current():
        same = _speeds(gpu.cupy, batch, timer)
        _stages(gpu, batch)
    return 0 if same else 1


if __name__ == "__main__":
    sys.exit(main())
