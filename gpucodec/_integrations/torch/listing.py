"""Which files of a collection make up each sample, and what the sample's label is."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from ..._collection import names
from ..._collection.reader import CollectionReader
from ..._errors import ArgumentError
from .settings import Field

_CALLER = 3
"""The stack level of whoever makes the dataset."""


class FieldFiles(NamedTuple):
    """One field's file for each sample."""

    items: NDArray[Any]
    """The files' numbers in the collection."""
    pictures: bool
    """Whether they are decoded. Other files come as bytes."""
    labels: bool
    """Whether they hold class numbers, which are read whole and never blended."""


class Listing(NamedTuple):
    """A dataset's samples."""

    names: list[str]
    fields: dict[Any, FieldFiles]
    """A dataset without `fields` has one, under None."""
    classes: list[str]
    targets: Any


def list_folders(files: CollectionReader, labels: Any, root: str) -> Listing:
    """Each picture is a sample. Its class is its top folder, unless the caller gives `labels`."""
    items = [item for item in _sources(files).values() if _is_picture(files, files.names[item])]
    items.sort(key=lambda item: (_top_folder(files.names[item]), item))
    listed = [files.names[item] for item in items]
    if not any(map(names.is_gpc, listed)) and not files.is_file:
        message = f"{root} holds no .gpc file. Make some with `gpucodec compress`"
        if not listed:
            raise ArgumentError(f"{message}.")
        warnings.warn(f"{message}: its image files are read whole, and slowly.", stacklevel=_CALLER)
    classes = sorted({_top_folder(name) for name in listed} - {""})
    if labels is not None:
        return Listing(listed, {None: _pictures(items)}, *_given_labels(labels, listed))

    if hidden := [name for name in files.hidden if names.is_gpc(name)]:
        warnings.warn(_hidden_files_message(hidden, classes), stacklevel=_CALLER)
    if classes and (loose := sum("/" not in name for name in listed)):
        warnings.warn(
            f"left out {loose:,} files that are in no class folder, first {listed[0]}", stacklevel=_CALLER
        )
        items, listed = items[loose:], listed[loose:]
    numbers = {name: label for label, name in enumerate(classes)}
    targets = [numbers.get(_top_folder(name), -1) for name in listed]
    return Listing(listed, {None: _pictures(items)}, classes, targets)


def list_fields(files: CollectionReader, fields: Mapping[str, Field], labels: Any, skip: bool) -> Listing:
    """The files for which each pattern's `*` stands for the same text, the key, are one sample."""
    found = _match(_sources(files), {field.pattern for field in fields.values()})
    for name, field in fields.items():
        if not found[field.pattern]:
            example = f", such as {names.stem(files.names[0])!r}" if files.names else ""
            raise ArgumentError(
                f"no file matches {field.pattern!r}, the pattern of the field {name!r}. A pattern names "
                f"source files, without .gpc{example}. Files that are no pictures are there only if "
                "`compress` was given --copy-others."
            )
    counts = Counter(key for items in found.values() for key in items)
    keys = sorted(key for key, count in counts.items() if count == len(found))
    if incomplete := sorted(key for key, count in counts.items() if count < len(found)):
        key = incomplete[0]
        name, field = next((name, field) for name, field in fields.items() if key not in found[field.pattern])
        problem = (
            f"the sample {key!r} has no {name!r}: there is no {field.pattern.replace('*', key)}. "
            f"In all, {len(incomplete):,} of {len(counts):,} samples lack a field"
        )
        if not skip or not keys:
            raise ArgumentError(problem + "." + " Pass errors='skip' to leave them out." * bool(keys))
        warnings.warn(f"{problem}, and are left out.", RuntimeWarning, stacklevel=_CALLER)

    chosen = {
        name: _field_files(files, name, field, [found[field.pattern][key] for key in keys])
        for name, field in fields.items()
    }
    return Listing(keys, chosen, *(([], []) if labels is None else _given_labels(labels, keys)))


def _sources(files: CollectionReader) -> dict[str, int]:
    """Each file's number, by the name of its source. A compressed copy sorts after its source, and wins."""
    return {names.stem(name): item for item, name in enumerate(files.names)}


def _is_picture(files: CollectionReader, name: str) -> bool:
    return names.is_gpc(name) or names.is_image(name) or files.is_file


def _top_folder(name: str) -> str:
    return name.partition("/")[0] if "/" in name else ""


def _pictures(items: Sequence[int]) -> FieldFiles:
    return FieldFiles(np.array(items, np.int64), pictures=True, labels=False)


def _hidden_files_message(hidden: Sequence[str], classes: Sequence[str]) -> str:
    message = f"left out {len(hidden):,} hidden files, which are no samples, first {hidden[0]}."
    if false_classes := sorted({_top_folder(name) for name in hidden} - {"", *classes}):
        message += (
            f" Earlier releases took {', '.join(false_classes)} for a class, so this dataset's labels were "
            "off: a model that was trained on it then may number the classes differently."
        )
    else:
        message += " Earlier releases counted them, so this dataset's length and list of labels were off."
    return f"{message} Delete them to be rid of this warning."


def _match(sources: Mapping[str, int], patterns: set[str]) -> dict[str, dict[str, int]]:
    """For each pattern, its files' numbers by key. A file that fits several goes to the longest pattern."""
    found: dict[str, dict[str, int]] = {pattern: {} for pattern in patterns}
    ordered = [(pattern, *pattern.split("*")) for pattern in sorted(patterns, key=lambda p: (-len(p), p))]
    for source, item in sources.items():
        for pattern, before, after in ordered:
            if source.startswith(before) and source.endswith(after, len(before)):
                found[pattern][source[len(before) : len(source) - len(after)]] = item
                break
    return found


def _field_files(files: CollectionReader, name: str, field: Field, items: Sequence[int]) -> FieldFiles:
    examples = {_is_picture(files, files.names[item]): files.names[item] for item in items}
    if False in examples and (True in examples or field.labels):
        raise ArgumentError(f"the field {name!r} holds pictures, but {examples[False]} is none")
    return FieldFiles(np.array(items, np.int64), True in examples, field.labels)


def _given_labels(labels: Any, samples: Sequence[str]) -> tuple[list[str], Any]:
    """The classes and the targets. Labels that are strings are the names of classes."""
    if isinstance(labels, Mapping):
        keys = [name if name in labels else names.stem(name) for name in samples]
        if missing := [key for key in keys if key not in labels]:
            raise ArgumentError(f"labels has nothing for {len(missing):,} samples, first {missing[0]!r}")
        labels = [labels[key] for key in keys]
    elif callable(labels):
        labels = [labels(names.stem(name)) for name in samples]
    elif isinstance(labels, str | bytes | set) or not isinstance(labels, Sized):
        raise ArgumentError(f"labels must be a dict, a function of the name or a sequence, not {labels!r}")
    elif len(labels) != len(samples):
        raise ArgumentError(f"labels has {len(labels):,} values for {len(samples):,} samples")
    targets = labels if isinstance(labels, np.ndarray | torch.Tensor) else list(labels)
    if not all(isinstance(label, str) for label in targets):
        return [], targets
    classes = sorted(set(map(str, targets)))
    numbers = {name: label for label, name in enumerate(classes)}
    return classes, [numbers[name] for name in targets]
