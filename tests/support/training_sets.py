"""Small folders laid out as public datasets are, for the recipes of docs/pytorch.md."""

import numpy as np
from PIL import Image

from .scenes import scene


def write_training_sets(folder):
    """Writes voc/, with images and palette masks, and scenes/, with colour, depth and poses."""
    for name in ("voc/JPEGImages", "voc/SegmentationClass", "scenes"):
        (folder / name).mkdir(parents=True)
    for seed in range(4):
        photo, gray = Image.fromarray(scene(96, 128, seed=seed)), scene(96, 128, 0, seed)
        mask = Image.fromarray(gray // 32)
        mask.putpalette(range(63))
        photo.save(folder / f"voc/JPEGImages/{seed}.jpg")
        mask.save(folder / f"voc/SegmentationClass/{seed}.png")
        photo.save(folder / f"scenes/frame-{seed}.color.png")
        Image.fromarray(gray * np.uint16(20)).save(folder / f"scenes/frame-{seed}.depth.png")
        np.savetxt(folder / f"scenes/frame-{seed}.pose.txt", np.eye(4))
