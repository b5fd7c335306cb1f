"""The CUDA back end: its speed beside the CPU's and nvImageCodec's, and the time of each stage.

With --counts or --estimate it needs no GPU, and prints tables of docs/gpu.md by way of the emulator.
"""

import argparse
import io
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import gpucodec
from gpucodec._backends.cuda import working_gpu
from gpucodec._backends.cuda.driver import Gpu

from . import cuda_counts, cuda_estimate, images, report
from .cuda_counts import MODES
from .cuda_peers import Codec, NvImageCodec, PeerError
from .timing import Timer


def _attempt(name: str, call: Callable[[], Any]) -> Any:
    """What a peer gives, or None if it fails, so that the others are still timed."""
    try:
        return call()
    except (PeerError, RuntimeError) as error:
        print(f"{name} is left out: {error}.\n")
        return None


def _on_host(arrays: Sequence[Any]) -> list[np.ndarray]:
    return [array if isinstance(array, np.ndarray) else array.get() for array in arrays]


def _speeds(cupy: Any, peer: NvImageCodec | None, batch: list[np.ndarray], timer: Timer) -> bool:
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
        for name, (write, read) in (peer.lossless_codecs(resident) if peer and not options else {}).items():
            if _attempt(name, lambda write=write, read=read: read(write())):
                codecs[name] = write, read
        files = {name: write() for name, (write, _) in codecs.items()}  # also compiles, and fills the pools
        encoded = timer.race({name: write for name, (write, _) in codecs.items()})
        decoded = timer.race({name: partial(read, files[name]) for name, (_, read) in codecs.items()})
        for name in codecs:
            found = _on_host(decoded[name].result)
            right = all(map(np.array_equal, found, decoded[ours[0]].result if options else batch))
            if name in ours:
                right &= encoded[name].result == files[ours[0]]
                same &= right
            speeds = (f"{pixels / timed[name].seconds / 1e6:,.0f}" for timed in (encoded, decoded))
            bpp = 8 * sum(map(len, files[name])) / pixels
            rows.append((mode, name, f"{bpp:.2f}", *speeds, "yes" if right else "**no**"))
    header = "mode", "codec", "bpp", "encode, MPix/s", "decode, MPix/s", "verified"
    report.print_table("CUDA: whole calls", header, rows, labels=2)
    return same


def _jpeg_speeds(peer: NvImageCodec | None, jpegs: list[bytes], timer: Timer) -> bool:
    """Decodes the JPEG files themselves with nvJPEG, and their exact copies with gpucodec."""
    copies = [gpucodec.from_jpeg(data) for data in jpegs]
    on_cpu, on_gpu = "gpucodec, CPU", "gpucodec, to the GPU"
    jobs = {
        on_cpu: partial(gpucodec.decode_batch, copies),
        on_gpu: partial(gpucodec.decode_batch, copies, device="cuda"),
    }
    jobs[on_gpu]()  # compiles, and fills the pools
    if peer and _attempt("nvJPEG", partial(peer.decode, jpegs)):
        jobs["nvJPEG, the original files"] = partial(peer.decode, jpegs)
    timed, rows, same = timer.race(jobs), [], {}
    expected = timed[on_cpu].result
    for name, (seconds, result) in timed.items():
        found = _on_host(result)
        same[name] = all(map(np.array_equal, found, expected))
        # nvJPEG's inverse DCT and upsampling are not libjpeg's, and it gives gray as RGB.
        psnr = min(
            images.psnr(np.atleast_3d(a), np.atleast_3d(b)) for a, b in zip(expected, found, strict=True)
        )
        speeds = len(jpegs) / seconds, sum(map(images.pixels, expected)) / seconds / 1e6
        rows.append((name, *(f"{each:,.0f}" for each in speeds), "yes" if same[name] else f"{psnr:.0f} dB"))
    report.print_table("CUDA: JPEG files", ("decoder", "images/s", "MPix/s", "libjpeg's pixels"), rows)
    return same[on_gpu]


def _read_jpegs(folder: Path) -> list[bytes]:
    """Those of gray or RGB pictures, which every decoder here takes."""
    found = [path.read_bytes() for path in sorted(folder.glob("*.jp*g"))]
    found = [data for data in found if Image.open(io.BytesIO(data)).mode in ("L", "RGB")]
    if not found:
        raise images.MissingDataError(f"{folder} holds no JPEG file. Pass --images with the folder above it.")
    return found


def _stages(gpu: Gpu, batch: list[np.ndarray]) -> None:
    resident = [gpu.cupy.asarray(picture) for picture in batch]
    pixels, rows = sum(map(images.pixels, batch)), []
    for mode, options in MODES.items():
        files = gpucodec.encode_batch(resident, **options)
        for direction, call in (
            ("encode", partial(gpucodec.encode_batch, resident, **options)),
            ("decode", partial(gpucodec.decode_batch, files, device="cuda")),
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
    report.print_table("CUDA: stages, between events", header, rows, labels=3)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.cuda", description=__doc__)
    images.add_argument(parser)
    Timer.add_arguments(parser)
    parser.add_argument(
        "--copies", type=int, default=8, help="of the images in a batch (default: %(default)s)"
    )
    parser.add_argument("--counts", action="store_true", help="count in the emulator; needs no GPU")
    parser.add_argument("--estimate", action="store_true", help="time the host's part; needs no GPU")
    arguments = parser.parse_args(argv)
    if arguments.copies < 1:
        parser.error(f"--copies must be at least 1, not {arguments.copies}")
    timer = Timer.from_arguments(arguments)
    try:
        pictures = list(images.load(arguments.images / "kodak").values())
        jpegs = _read_jpegs(arguments.images / "jpegs")
    except images.MissingDataError as error:
        print(error, file=sys.stderr)
        return 1
    if arguments.counts or arguments.estimate:
        if reason := cuda_counts.support("emulator").missing() or cuda_counts.support("nvrtc").missing():
            print(f"Cannot count: {reason}.", file=sys.stderr)
            return 1
        missed = arguments.counts and cuda_counts.run(pictures)
        return int(bool((arguments.estimate and cuda_estimate.run(jpegs, timer)) or missed))
    try:
        gpu, batch = working_gpu(None), pictures * arguments.copies
    except gpucodec.BackendError as error:
        print(f"No GPU can be timed: {error} With --counts, none is needed.", file=sys.stderr)
        return 1
    print(f"{gpu}; {report.machine()}. A batch of {len(batch)} Kodak images; {timer}.\n")
    with gpu.current():
        peer = _attempt("nvImageCodec", partial(NvImageCodec, gpu.cupy))
        same = _speeds(gpu.cupy, peer, batch, timer)
        same &= _jpeg_speeds(peer, jpegs * arguments.copies, timer)
        _stages(gpu, batch)
    return 0 if same else 1


if __name__ == "__main__":
    sys.exit(main())
