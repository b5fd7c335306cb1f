"""Joining samples into a batch, whether they are tensors or tuples and dicts of them."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._errors import ArgumentError
from .conversion import as_signed


def collate(values: Sequence[Any], names: Sequence[str], device: torch.device, key: object = None) -> Any:
    """Stacks tensors, arrays and numbers on `device`, and goes into tuples, lists and dicts.

    Anything else, such as bytes, becomes a list. An error cites the sample from `names`, and its `key`.
    """
    first = values[0]
    if type(first) is int and all(type(value) is int for value in values):  # most labels
        return torch.from_numpy(np.array(values, np.int64)).to(device)
    structure = _structure(first)
    for value, name in zip(values, names, strict=True):
        if _structure(value) != structure:
            where = "" if key is None else f" under {key!r}"
            raise ArgumentError(
                f"one batch cannot hold {names[0]} ({_describe(first)}) and {name} ({_describe(value)})"
                f"{where}. {_remedy(first, value)}"
            )
    if isinstance(first, Tensor):
        return torch.stack([as_signed(value) for value in values]).view(first.dtype).to(device)
    if isinstance(first, np.ndarray | np.generic) and first.dtype.kind in "biufc":
        return torch.from_numpy(np.array(values)).to(device)
    if isinstance(first, numbers.Number):
        return torch.tensor(values, device="cpu").to(device)
    if isinstance(first, Mapping):
        return {key: collate([value[key] for value in values], names, device, key) for key in first}
    if isinstance(first, tuple | list):
        parts = [collate(part, names, device, key) for part in zip(*values, strict=True)]
        if hasattr(first, "_fields"):
            return type(first)(*parts)
        return tuple(parts) if isinstance(first, tuple) else parts
    return list(values)


def _structure(value: Any) -> object:
    """What must be equal in all the values that are joined."""
    if isinstance(value, Tensor | np.ndarray):
        return value.shape, value.dtype
    if isinstance(value, Mapping):
        return set(value)
    return len(value) if isinstance(value, tuple | list) else isinstance(value, numbers.Number)


def _remedy(first: Any, other: Any) -> str:
    if isinstance(first, Tensor) and isinstance(other, Tensor) and first.shape == other.shape:
        return "Give the dataset a transform that converts them to one dtype, as `.long()` does for labels."
    return "Give the dataset a crop, a colour or a transform that makes them alike."


def _describe(value: Any) -> str:
    if isinstance(value, Tensor | np.ndarray):
        return f"{tuple(value.shape)}, {value.dtype}"
    if isinstance(value, Mapping):
        return f"the keys {list(value)}"
    return f"a {type(value).__name__}" + (f" of {len(value)}" if isinstance(value, tuple | list) else "")


def tensors_in(batch: Any) -> Iterator[Tensor]:
    if isinstance(batch, Tensor):
        yield batch
    elif isinstance(batch, Mapping | tuple | list):
        for part in batch.values() if isinstance(batch, Mapping) else batch:
            yield from tensors_in(part)
