"""The loader's peers: random resized crops of JPEG files, as they are made with Pillow and with OpenCV.

Both do the work of torchvision's ImageFolder, RandomResizedCrop, RandomHorizontalFlip and PILToTensor, but
draw from Python's generator, which is quicker than PyTorch's.
"""

import math
import random
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
import torch
from PIL import Image

SIDE, SCALE, RATIO = 224, (0.08, 1.0), (3 / 4, 4 / 3)


def random_box(height: int, width: int) -> tuple[slice, slice]:
    """The rows and columns of a random resized crop, or the whole picture if ten attempts do not fit."""
    for _ in range(10):
        area = height * width * random.uniform(*SCALE)
        ratio = math.exp(random.uniform(math.log(RATIO[0]), math.log(RATIO[1])))
        rows, columns = round(math.sqrt(area / ratio)), round(math.sqrt(area * ratio))
        if 0 < rows <= height and 0 < columns <= width:
            top, left = random.randint(0, height - rows), random.randint(0, width - columns)
            return slice(top, top + rows), slice(left, left + columns)
    return slice(0, height), slice(0, width)


def with_pillow(path: Path) -> np.ndarray:
    with Image.open(path) as file:
        image = file if file.mode == "RGB" else file.convert("RGB")
        rows, columns = random_box(image.height, image.width)
        crop = image.crop((columns.start, rows.start, columns.stop, rows.stop))
    crop = crop.resize((SIDE, SIDE), Image.Resampling.BILINEAR)
    return np.array(crop.transpose(Image.Transpose.FLIP_LEFT_RIGHT) if random.random() < 0.5 else crop)


def with_opencv(path: Path) -> np.ndarray:
    """INTER_LINEAR does not antialias, as the others do, and is OpenCV's quickest usual choice."""
    image = cv2.imread(str(path), cv2.IMREAD_COLOR_RGB)
    crop = cv2.resize(image[random_box(*image.shape[:2])], (SIDE, SIDE), interpolation=cv2.INTER_LINEAR)
    return cv2.flip(crop, 1) if random.random() < 0.5 else crop


class JpegCrops(torch.utils.data.Dataset):
    """A folder's JPEG files, through one of the two functions above."""

    def __init__(self, folder: Path, load: Callable[[Path], np.ndarray]) -> None:
        self.paths, self.load = sorted(folder.glob("*.jpg")), load
        cv2.setNumThreads(0)

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        return torch.from_numpy(self.load(self.paths[index])).permute(2, 0, 1), index
