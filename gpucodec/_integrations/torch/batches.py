"""Turns decoded samples into what the caller gets: labelled, transformed and, for a Loader, joined."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from torch import Tensor

from ..._errors import ArgumentError
from .collating import collate
from .devices import Device
from .source import Columns

LABEL = "label"
"""The key of the caller's label in a sample that has fields."""


class Finisher(NamedTuple):
    """Adds the labels to decoded samples and applies the transform, as a dataset has them at one moment."""

    names: Sequence[str]
    targets: Any
    transform: Callable[[Any], Any] | None

    def samples(self, loaded: Columns, rows: slice = slice(None)) -> list[Any]:
        """The samples as a Dataset gives them: (picture, label) pairs, or dicts if it has fields."""
        fields = {name: column[rows] for name, column in self._labelled(loaded).items()}
        if None in fields:
            pictures = fields[None] if self.transform is None else map(self.transform, fields[None])
            return list(zip(pictures, fields[LABEL], strict=True))
        samples = [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
        return samples if self.transform is None else list(map(self.transform, samples))

    def batch(self, loaded: Columns, device: Device) -> Any:
        """The samples as a Loader gives them. Without a transform, a decoded tensor is already the batch."""
        names = [self.names[index] for index in loaded.indices]
        if self.transform is None:
            fields = {
                name: column if isinstance(column, Tensor) else collate(column, names, device.device, name)
                for name, column in self._labelled(loaded).items()
            }
            return (fields[None], fields[LABEL]) if None in fields else fields
        samples = list(
            chain.from_iterable(device.spread(lambda rows: self.samples(loaded, rows), len(names)))
        )
        for sample, name in zip(samples, names, strict=True):
            result = sample[0] if None in loaded.fields else sample
            if not isinstance(result, Tensor | tuple | list | Mapping):
                raise ArgumentError(
                    "transform must return a tensor, or a tuple or dict that holds tensors, but gave a "
                    f"{type(result).__name__} for {name}"
                )
        return collate(samples, names, device.device)

    def _labelled(self, loaded: Columns) -> dict[Any, Any]:
        if not len(self.targets) and None not in loaded.fields:
            return loaded.fields
        if len(self.targets) != len(self.names):
            raise ArgumentError(f"targets has {len(self.targets):,} labels for {len(self.names):,} samples")
        if LABEL in loaded.fields:
            raise ArgumentError(f"a sample's label goes under {LABEL!r}, so give that field another name")
        return {**loaded.fields, LABEL: [self.targets[index] for index in loaded.indices]}
