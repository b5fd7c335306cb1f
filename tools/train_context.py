"""Trains gpucodec/_coders/context_model.bin. Needs scikit-image and PyTorch.

The stored model is part of the format: with any other, existing files decode to noise. This script is the
record of how it was made, and the start for a later version of the format.

The pictures are those that scikit-image bundles, and synthetic ones. The benchmark reports on none of them.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from skimage import data as bundled

from gpucodec._api.inputs import _describe
from gpucodec._backends.numpy.backend import analyse
from gpucodec._coders.numpy.context import model
from gpucodec._coders.numpy.context.cells import LARGEST, TAPS, Cells, places_of
from gpucodec._coders.numpy.context.walk import ChunkEncoder
from gpucodec._format.transforms import TRANSFORMS
from gpucodec._pages.samples import SamplePage

_COLOUR = (
    "astronaut",
    "coffee",
    "chelsea",
    "immunohistochemistry",
    "motorcycle",
    "rocket",
    "hubble_deep_field",
)
_COLOUR_SHARES = (0.22, 0.2, 0.14, 0.06, 0.24, 0.1, 0.04)
_GRAY = ("camera", "camera", "brick", "grass", "gravel", "moon", "coins", "page", "text", "cell", "clock")
_TRANSFORMS = (
    "cdf53",
    "cdf97",
    "cdf97",
    "cdf53",
    "cdf97",
    "dct16",
    "dd137",
    "cdf97",
    "cdf53",
    "dct8",
    "iupilw5",
)
_INPUTS = 4 * TAPS
_KEPT = 6000
"""Decisions of one net, from one picture."""
_INPUT_SCALE = 16
_BUDGETS = [6] * 24 + [7] * 24 + [11] * 8 + [3] * 3 + [4] * 4 + [8] * 8
"""How many taps each net keeps. A tap whose weights are all zero takes no time."""


def _photograph(rng: np.random.Generator, colour: bool) -> np.ndarray:
    name = rng.choice(_COLOUR, p=_COLOUR_SHARES) if colour else rng.choice(_GRAY)
    image = Image.fromarray(
        bundled.stereo_motorcycle()[0] if name == "motorcycle" else getattr(bundled, name)()
    )
    # Shrinking removes the traces of JPEG, and makes other pictures sharper than a camera does.
    scale = 0.55 if name in ("rocket", "hubble_deep_field") else rng.choice([1, 1, 1, 0.75, 0.6])
    pixels = np.asarray(image.resize([int(side * scale) for side in image.size], Image.Resampling.LANCZOS))
    if colour:  # cameras and scanners differ most in how much detail they leave in the chroma
        luma = pixels @ np.array([[0.3], [0.55], [0.15]])
        chroma = pixels - luma
        if rng.random() < 0.5:
            for axis in (0, 1):
                chroma = (np.roll(chroma, 1, axis) + 2 * chroma + np.roll(chroma, -1, axis)) / 4
        pixels = np.rint(luma + chroma * rng.uniform(0.6, 1)).clip(0, 255).astype(np.uint8)
        pixels = pixels[..., ::-1] if rng.random() < 0.25 else pixels
    return pixels


def _synthetic(rng: np.random.Generator, kind: int) -> np.ndarray:
    if kind == 0:  # flat panels and type, as on a screen
        screen = np.full((256, 256, 3), 245, np.uint8)
        for y, x, height, width in rng.integers(0, 200, (20, 4)):
            screen[y : y + height // 2, x : x + width] = rng.integers(0, 256, 3)
        screen[40:212][bundled.page()[:172, :256] < 90] = 20
        return screen
    if kind == 1:
        return bundled.horse().astype(np.uint8)
    bands = _photograph(rng, True)[:160, :160] @ rng.uniform(0, 6, (3, 5))  # a deep multispectral picture
    return rng.poisson(bands + 50).astype(np.uint16)


def _pictures(count: int, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, str]]:
    for number in range(count):
        transform = _TRANSFORMS[number % len(_TRANSFORMS)]
        if number % 13 == 12:
            pixels, transform = _synthetic(rng, number // 13 % 3), "cdf53"
        else:
            pixels = _photograph(rng, colour=number % 3 != 2)
        side = 128 if number % 7 == 6 else 256 if TRANSFORMS[transform].reversible else 512
        y, x = (rng.integers(max(1, length - side)) for length in pixels.shape[:2])
        pixels = np.rot90(pixels[y : y + side, x : x + side], rng.integers(4))
        yield pixels[:: rng.choice([1, -1])], transform


class _Recorder(model.Model):
    """Keeps each decision as a row: inputs, facts, channel class and outcome."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: dict[int, list[np.ndarray]] = defaultdict(list)

    def _code(self, chances, truth):
        return truth

    def decide_deep(self, truth):
        return truth

    def decide(self, net, channel, facts, inputs, truth):
        rows = np.empty((len(truth), _INPUTS + model.FACTS + 2), np.int8)
        rows[:, :_INPUTS], rows[:, _INPUTS:-1], rows[:, -1] = inputs, [*facts, min(channel, 2)], truth
        self.rows[net].append(rows)
        return truth


def _record(pixels: np.ndarray, name: str, rng: np.random.Generator) -> dict[int, np.ndarray]:
    transform = TRANSFORMS[name]
    (plan,) = SamplePage.for_array(_describe(pixels.shape, pixels.dtype, "auto", None, 1), transform).plans
    maps = analyse(plan, np.atleast_3d(pixels).transpose(2, 0, 1)[None])
    recorder, table = _Recorder(), plan.chunks
    lowest = 0 if transform.reversible else rng.choice([3, 4, 4, 5])  # about 2 to 0.5 bpp
    for substream in range(plan.substreams):
        places, chunks = places_of(plan, substream), plan.substream_chunks(substream)
        cells = Cells(places, plan.layer.channels)
        coders = [
            ChunkEncoder(plan.layer, place, cells, recorder, maps.of(chunk, table.blocks[chunk]), 0)
            for place, chunk in zip(places, chunks, strict=True)
        ]
        for plane in range((maps.top[chunks] + table.shift[chunks]).max() - 1, lowest - 1, -1):
            cells.age()
            for kind in range(4):
                for coder, shift in zip(coders, table.shift[chunks].tolist(), strict=True):
                    if plane >= shift:
                        coder.code(plane - shift, kind)
    kept = {net: np.concatenate(rows) for net, rows in recorder.rows.items()}
    return {net: rows[rng.permutation(len(rows))[:_KEPT]] for net, rows in kept.items()}


def collect(count: int, seed: int) -> dict[str, np.ndarray]:
    """Every net's decisions in turn, the picture that each came from, and how many each net has."""
    rng = np.random.default_rng(seed)
    records = [_record(pixels, name, rng) for pixels, name in _pictures(count, rng)]
    parts = [(net, n, own[net]) for net in range(model.NETS) for n, own in enumerate(records) if net in own]
    nets, pictures, rows = zip(*parts, strict=True)
    lengths = [len(part) for part in rows]
    return {
        "rows": np.concatenate(rows),
        "pictures": np.repeat(pictures, lengths),
        "counts": np.bincount(nets, lengths, model.NETS).astype(np.int64),
    }


class _Nets(torch.nn.Module):
    """All the nets side by side. Each picture has its own offsets to the output weights, as if learnt."""

    def __init__(self, pictures: int) -> None:
        super().__init__()
        shape = model.NETS, _INPUTS + model.FACTS, model.UNITS
        self.first = torch.nn.Parameter(0.03 * torch.randn(shape))
        self.outputs = torch.nn.Parameter(0.2 * torch.randn(model.NETS, 1, model.UNITS).repeat(1, 3, 1))
        self.offsets = torch.nn.Parameter(torch.zeros(model.NETS, 3 * pictures, model.UNITS))
        self.kept = torch.ones(model.NETS, TAPS)
        scales = [_INPUT_SCALE] * _INPUTS + [model.FACT_VALUE] * model.FACTS
        self.step = torch.tensor(scales)[:, None] / (model.UNIT_LIMIT + 1)
        """What one unit of a stored weight is worth."""

    @torch.no_grad()
    def constrain(self) -> None:
        first = self.first
        first[:, :_INPUTS] *= self.kept.repeat_interleave(4, 1)[..., None]
        first[model.SIGN_NETS :, _INPUTS:] = 0  # negating a picture negates its signs
        first[:, :, -1], first[:, _INPUTS, -1] = 0, 1  # the last unit is constant
        first.copy_(torch.minimum(torch.maximum(first, -127 * self.step), 127 * self.step))
        # The extension adds up the first two cells of every tap in 16 bits, and likewise the last two.
        halves = first[:, :_INPUTS].unflatten(1, (TAPS, 2, 2))
        reach = halves.abs().sum((1, 3), keepdim=True) / self.step[0]
        halves *= ((32767 // LARGEST - TAPS) / reach.clamp(min=1)).clamp(max=1)

    def prune(self, rows: torch.Tensor, pictures: torch.Tensor) -> None:
        """Each net that is over its budget loses the tap that matters least, by Fisher information."""
        rows = rows.float().requires_grad_()
        (slopes,) = torch.autograd.grad(self(rows, pictures, rounded=False)[1].sum(), rows)
        inputs = rows.detach()[..., :_INPUTS]
        effects = ((inputs - inputs.mean(1, True)) * slopes[..., :_INPUTS]).unflatten(2, (TAPS, 4)).sum(3)
        worth = effects.square().sum(1).masked_fill(self.kept == 0, torch.inf)
        over = self.kept.sum(1) > torch.tensor(_BUDGETS)
        self.kept[over, worth.argmin(1)[over]] = 0

    def forward(self, rows: torch.Tensor, pictures: torch.Tensor, rounded: bool) -> torch.Tensor:
        first = self.first
        if rounded:
            first = first + ((first / self.step).round() * self.step - first).detach()
        first = torch.cat([first[:, :_INPUTS] / _INPUT_SCALE, first[:, _INPUTS:]], 1)
        hidden = torch.nn.functional.hardtanh(rows[..., :-2].float() @ first)
        channel = rows[..., -2].long()
        outputs = self.outputs.gather(1, channel[..., None].expand_as(hidden))
        offsets = self.offsets.gather(1, (3 * pictures + channel)[..., None].expand_as(hidden))
        logits = torch.stack([(hidden * outputs).sum(-1), (hidden * (outputs + offsets)).sum(-1)])
        truth = rows[..., -1].detach().float().expand_as(logits)
        return torch.nn.functional.binary_cross_entropy_with_logits(logits, truth, reduction="none").mean(-1)


def train(decisions: dict[str, np.ndarray], steps: int, seed: int) -> bytes:
    torch.manual_seed(seed)
    rows, pictures, counts = (torch.from_numpy(decisions[name]) for name in ("rows", "pictures", "counts"))
    starts = (counts.cumsum(0) - counts)[:, None]
    nets = _Nets(int(pictures.max()) + 1)
    optimiser = torch.optim.Adam(nets.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.012, total_steps=steps, pct_start=0.1)
    decay = (8 / counts.clamp(min=1))[:, None, None]  # a Gaussian prior, which matters where data is scarce
    mean = torch.zeros(2)

    def draw(count: int) -> tuple[torch.Tensor, torch.Tensor]:
        picks = (starts + (torch.rand(model.NETS, count) * counts[:, None]).long()).clamp(max=len(rows) - 1)
        return rows.index_select(0, picks.ravel()).unflatten(0, picks.shape), pictures[picks]

    pruning_steps = {int(steps * (0.2 + 0.025 * turn)) for turn in range(TAPS - min(_BUDGETS))}
    for step in range(steps):
        if step in pruning_steps:
            nets.prune(*draw(4096))
        nets.constrain()
        losses = nets(*draw(256), rounded=step > 0.8 * steps)
        optimiser.zero_grad()
        losses.sum().backward()
        with torch.no_grad():
            nets.first.grad += 4 * decay * nets.first
            nets.outputs.grad += decay * (nets.outputs + 8 * (nets.outputs - nets.outputs.mean(1, True)))
            nets.offsets.grad += 4 * decay * nets.offsets
        optimiser.step()
        schedule.step()
        mean += (losses.detach() * counts).sum(1) / counts.sum() / np.log(2)
        if step % 500 == 499:
            print(f"step {step + 1}: bits a decision, fixed and adapted: {mean.numpy() / 500}", flush=True)
            mean.zero_()
    nets.constrain()
    first = (nets.first / nets.step).detach().round().numpy().astype(np.int8)
    logits = (np.arange(-model.LOGITS, model.LOGITS) + 0.5) / 64
    tables = model.Tables(
        np.rint(65536 / (1 + np.exp(-logits))).astype("<u2"),
        (2048 * nets.outputs).detach().round().clamp(-32767, 32767).numpy().astype("<i2"),
        first[:, _INPUTS:],
        first[:, :_INPUTS].reshape(model.NETS, TAPS, 4, model.UNITS).swapaxes(2, 3),
    )
    return b"".join(table.tobytes() for table in tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--pictures", type=int, default=78)
    parser.add_argument("--steps", type=int, default=6000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="an .npz file that keeps the decisions between runs")
    args = parser.parse_args()
    torch.set_num_threads(1)
    if args.cache and args.cache.exists():
        decisions = dict(np.load(args.cache))
    else:
        decisions = collect(args.pictures, args.seed)
        if args.cache:
            np.savez(args.cache, **decisions)
    args.output.write_bytes(train(decisions, args.steps, args.seed))


if __name__ == "__main__":
    main()
