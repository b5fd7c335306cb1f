"""Resizing: first down the columns and then along the rows, with the samples rounded after each."""

import numpy as np

from ..base import Array
from ..resizing import WEIGHT_BITS, Axis, ResizeJob


def _flushed(samples: Array) -> Array:
    """A GPU reads and writes float32 denormals as zeros, so every back end does."""
    if samples.dtype != np.float32:
        return samples
    return np.where(abs(samples) < np.finfo(np.float32).tiny, np.float32(0), samples)


def _along_last_axis(samples: Array, axis: Axis) -> Array:
    first, *weights = axis.table().T
    if axis.nearest:
        return samples[..., first]
    if samples.dtype.kind != "f":
        total = sum(samples[..., first + tap] * weight for tap, weight in enumerate(weights))
        return np.asarray(total + (1 << WEIGHT_BITS - 1) >> WEIGHT_BITS).astype(samples.dtype)
    total = 0.0
    with np.errstate(all="ignore"):
        for tap, weight in enumerate(weights):  # a weight of zero does not let a NaN through
            term = _flushed(samples[..., first + tap]) * (weight / (1 << WEIGHT_BITS))
            total = total + np.where(weight, term, 0)
        return _flushed(np.asarray(total, samples.dtype))


def resize(job: ResizeJob) -> None:
    samples = _along_last_axis(job.source.swapaxes(1, 2), job.rows).swapaxes(1, 2)
    samples = _along_last_axis(samples, job.columns)
    if job.lookup is not None:
        samples = job.lookup[np.arange(len(job.target))[:, None, None], samples]
    job.target[...] = samples
