"""Seeds for jpeg_scans.cpp: the scans of small JPEGs with every oddity, and the same with notes for data."""

import numpy as np
from support.jpeg_writer import ODDITIES, Recipe, random_script, write_jpeg

from gpucodec._jpeg.coefficients import read_picture
from gpucodec._jpeg.layout import layout_of
from gpucodec._jpeg.markers import find_pictures

SAMPLINGS = [((1, 1),), ((2, 2), (1, 1), (1, 1)), ((1, 4), (1, 2), (1, 1), (1, 1))]


def jpegs():
    for seed in range(36):
        rng, factors, progressive = np.random.default_rng(seed), SAMPLINGS[seed % 3], bool(seed % 2)
        yield write_jpeg(
            Recipe(
                *rng.integers(1, 36, 2).tolist(),
                factors,
                random_script(rng, factors, progressive),
                progressive,
                restart_interval=seed % 4,
                longest_run=[1, 3, 32767][seed // 12],
                oddities=frozenset(oddity for oddity in ODDITIES if rng.random() < 0.4),
                seed=seed,
            )
        )


def sized(data):
    return len(data).to_bytes(2) + data


def packed(frame, scans, datas):
    fields = bytearray()
    for (rows, columns), c in zip(frame.block_shapes, frame.components, strict=True):
        fields += bytes([16 * (rows - 1) + columns - 1, 4 * (c.vertical - 1) + c.horizontal - 1])
    fields = fields.ljust(8, b"\0")
    for scan, data in zip(scans, datas, strict=True):
        flags = sum(1 << c.index for c in scan.components) + 16 * scan.progressive + 32 * scan.refines
        fields += bytes([flags, scan.first, scan.last, scan.shift, scan.restart_interval])
        fields += bytes(16 * c.dc_table + c.ac_table % 4 for c in scan.components)
        fields.append(sum(1 << slot for slot in scan.tables))
        fields += b"".join(sized(scan.tables[slot].codes) for slot in sorted(scan.tables)) + sized(data)
    return bytes(fields)


def seeds():
    for jpeg in jpegs():
        (picture,) = find_pictures(jpeg)
        frame, scans, *_ = layout = layout_of(picture)
        yield packed(frame, scans, [jpeg[scan.start : scan.limit] for scan in scans])
        yield packed(frame, scans, [read.notes for read in read_picture(picture, layout).scans])
