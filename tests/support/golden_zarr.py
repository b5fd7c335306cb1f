"""The golden Zarr arrays. `python tests/support/golden_zarr.py` rewrites them: only before a release."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import zarr

import gpucodec.numcodecs
import gpucodec.zarr

FOLDER = Path(__file__).resolve().parents[1] / "golden" / "zarr"

_Y, _X = np.mgrid[:20, :27]
_RAMP = _Y * 7 + _X * _X // 5 + _X * _Y % 3
_FIELD = np.where(_RAMP == 50, np.nan, 280 + _RAMP / 64).astype("float32")

ARRAYS = {
    "v3-rgb-sharded": (
        np.dstack([_RAMP, _RAMP // 2, 255 - _RAMP]).astype("uint8"),
        {},
        {"chunks": (16, 16, 3), "shards": (32, 32, 3)},
    ),
    "v3-bounded": (_FIELD[..., None], {"max_error": 0.05}, {"chunks": (16, 16, 1), "fill_value": -1}),
    "v3-scalar": (np.array(-(2**40), "int64"), {}, {}),
    "v2-fortran-big-endian": (_RAMP.astype(">u2"), {}, {"zarr_format": 2, "order": "F", "chunks": (20, 16)}),
    "v2-bounded": (_FIELD, {"max_error": 0.05}, {"zarr_format": 2, "chunks": (20, 16)}),
}
"""By name: the samples, the codec's options and the array's."""


def create(store, samples, options, **layout):
    if layout.get("zarr_format") == 2:
        codecs = {"compressors": gpucodec.numcodecs.GpuCodec(**options)}
    else:
        codecs = {"serializer": gpucodec.zarr.GpuCodec(**options), "compressors": None}
    array = zarr.create_array(store, shape=samples.shape, dtype=samples.dtype, **codecs, **layout)
    array[...] = samples
    return array


def digest(array):
    samples = np.asarray(array[...])
    return hashlib.sha256(samples.astype(samples.dtype.newbyteorder("<")).tobytes()).hexdigest()


if __name__ == "__main__":
    shutil.rmtree(FOLDER, ignore_errors=True)
    digests = {
        name: digest(create(FOLDER / name, samples, options, **layout))
        for name, (samples, options, layout) in ARRAYS.items()
    }
    (FOLDER / "sha256.json").write_text(json.dumps(digests, indent=2) + "\n")
