"""First inputs for layers.cpp: real payloads of both coders, after the bytes of its `Choices`."""

import numpy as np
from support.cases import TRANSFORMS, noise, photo, target_for

import gpucodec
from gpucodec._container.file import GpcFile

TYPES = ("uint8", "int8", "uint16", "int16", "int32")


def images():
    for transform in TRANSFORMS:
        yield photo(19, 45), transform
        yield noise((9, 11), "int16"), transform
    for transform in ("cdf53", "dct16"):
        yield from ((array, transform) for array in (photo(1, 1), photo(1, 140, 0), photo(70, 5, 2)))
        yield photo(30, 17, 0).reshape(3, 10, 17, 1), transform
    yield photo(131, 130, 0), "cdf97"
    yield photo(36, 650), "cdf53"  # several streams
    yield photo(20, 20, 0, "uint16").astype(np.int32) * 40, "iupilw5"


def seeds():
    for number, (image, transform) in enumerate(images()):
        for entropy, other in (("raw", "context"), ("context", "raw")):
            marked = gpucodec.transcode(
                gpucodec.encode(image, entropy=other, transform=transform, size=150), entropy=entropy
            )
            for data in (gpucodec.encode(image, entropy=entropy, **target_for(transform)), marked):
                file = GpcFile.in_memory(data)
                layer = file.header.pages[0].plans[0].layer
                options = (entropy == "context") + 2 * layer.colour + 4 * (number % 2) + 32 * (number % 3)
                size = (
                    layer.pictures - 1,
                    layer.channels - 1,
                    layer.height - 1,
                    *divmod(layer.width - 1, 256)[::-1],
                )
                coding = TYPES.index(layer.dtype), layer.transform.code, layer.levels
                yield bytes([options, 0, *size, *coding, number % 32]) + file.checked_payload("")[:8400]
