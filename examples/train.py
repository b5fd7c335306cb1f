"""Trains a small classifier from .gpc files, reading more of each file as the epochs go by.

python examples/train.py            # on textures that it draws itself
python examples/train.py packed/    # on your own: gpucodec compress photos/ packed/
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.utils.data import Subset, random_split

import gpucodec
from gpucodec.torch import Dataset, Loader

BUDGETS = (0.5, 1, 2, None)
"""Bits for each pixel, an epoch each. The last reads the whole of each file."""


def draw_textures(folder: Path) -> None:
    """Three classes of noisy stripes, which differ only in their direction."""
    random = np.random.default_rng(0)
    y, x = np.mgrid[:96, :96]
    for name, ramp in {"across": y, "diagonal": (x + y) / 1.4, "down": x}.items():
        (folder / name).mkdir()
        for number in range(64):
            stripes = np.sin(ramp / random.uniform(2, 5) + random.uniform(0, 6))[..., None]
            picture = 128 + stripes * random.uniform(30, 90, 3) + random.normal(0, 8, (96, 96, 3))
            (folder / name / f"{number}.gpc").write_bytes(
                gpucodec.encode(picture.clip(0, 255).astype("uint8"))
            )


def train(root: str, device: str) -> float:
    """Returns the last epoch's accuracy on a fifth of the pictures, which it does not train on."""
    dataset = Dataset(root, crop=32, scale=(0.3, 1), flip=True, normalize=(0.5, 0.5))
    if not dataset.classes:
        raise SystemExit(f"{root} needs a folder for each class")
    centres = Dataset(root, resize=40, crop=32, random_crop=False, normalize=(0.5, 0.5))
    torch.manual_seed(0)
    seen, held_out = random_split(dataset, [0.8, 0.2])
    training = Loader(seen, batch_size=16, shuffle=True, device=device)
    validation = Loader(Subset(centres, held_out.indices), batch_size=16, device=device)

    model = nn.Sequential(
        nn.Conv2d(3, 16, 5, stride=2),
        nn.BatchNorm2d(16),
        nn.ReLU(),
        nn.Conv2d(16, 32, 3, stride=2),
        nn.ReLU(),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Linear(32, len(dataset.classes)),
    ).to(device)
    optimiser = torch.optim.Adam(model.parameters(), lr=0.01)

    for epoch, bpp in enumerate(BUDGETS, 1):
        dataset.set_budget(bpp=bpp)
        model.train()
        for images, labels in training:
            optimiser.zero_grad()
            nn.functional.cross_entropy(model(images), labels).backward()
            optimiser.step()
        model.eval()
        with torch.no_grad():
            right = sum((model(images).argmax(1) == labels).sum() for images, labels in validation)
        accuracy = int(right) / len(held_out)
        print(f"epoch {epoch}, {f'{bpp} bpp' if bpp else 'whole files'}: {accuracy:.0%} right")
    return accuracy


def main(argv: list[str] | None = None) -> float:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("root", nargs="?", help="a folder of classes, or its shards")
    parser.add_argument("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    arguments = parser.parse_args(argv)
    if arguments.root:
        return train(arguments.root, arguments.device)
    with tempfile.TemporaryDirectory() as folder:
        draw_textures(Path(folder))
        return train(folder, arguments.device)


if __name__ == "__main__":
    main()
