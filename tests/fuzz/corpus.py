"""Writes a fuzzer's first inputs: `python -m fuzz.corpus TARGET FOLDER`, run in tests/."""

import sys
from pathlib import Path

import numpy as np
from support import golden
from support.cases import TRANSFORMS, noise, photo, target_for

import gpucodec
from gpucodec._api.selection import select
from gpucodec._coders.tables import layer_table, window_table
from gpucodec._format import checkpoints
from gpucodec._format.container import open_container

READS = [(0, None, None), (1, None, -1), (0, np.s_[-7:, -41:], 0), (3, np.s_[:, 1:], None)]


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


def payloads(entropy, geometries):
    with geometries.open("wb") as file:
        for number, (image, transform) in enumerate(images()):
            data = gpucodec.encode(image, entropy=entropy, **target_for(transform))
            container = open_container(memoryview(data))
            (page,) = container.header.pages
            (plan,) = page.plans
            windows = (select(page, *read, "stored").window(plan) for read in READS)
            for table in (layer_table(plan), *map(window_table, windows)):
                file.write(np.int64(len(table)).tobytes() + table.tobytes())
            other = "raw" if entropy == "context" else "context"
            marked = gpucodec.encode(image, entropy=other, transform=transform, size=150)
            for each in (data, gpucodec.transcode(marked, entropy=entropy)):
                container = open_container(memoryview(each))
                payload = checkpoints.unseal(container.sealed, container.header.payload_length)
                yield bytes([number, number % 8 + 32 * (number % 3), 0]) + payload[:8400]


def headers():
    for path in golden.FOLDER.glob("*.gpc"):
        container = open_container(memoryview(path.read_bytes()))
        header = container.header
        payload = checkpoints.unseal(container.sealed, header.payload_length)[:200]
        pages = b"".join(page.packed for page in header.pages)
        yield bytes([0, 2 + (header.entropy == "context"), len(pages), 0]) + pages + payload
        yield b"\xff" + path.read_bytes()[:300]


def indexes():
    return [b"\0" + path.read_bytes() for path in golden.FOLDER.parent.glob("shards/*.idx")]


if __name__ == "__main__":
    target, folder = sys.argv[1], Path(sys.argv[2])
    (folder / target).mkdir(parents=True, exist_ok=True)
    makers = {"header": headers, "index": indexes}
    inputs = makers[target]() if target in makers else payloads(target, folder / f"{target}.geometries")
    for number, data in enumerate(inputs):
        (folder / target / f"seed-{number}").write_bytes(data)
