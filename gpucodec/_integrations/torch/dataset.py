"""The dataset: which files there are, their labels, and what becomes of one that fails."""

import operator
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
import torch.utils.data

from ..._collection.store import Store
from ..._errors import ArgumentError, Error, FormatError
from . import tensors
from .reading import Draw, Fetched, Reader
from .settings import Budget, parse_budget, parse_settings

PIECE = 8
"""The samples that a CPU thread takes at a time: enough to share a call's cost, and soon done."""


class Sample(NamedTuple):
    image: Any
    item: int


class Dataset(torch.utils.data.Dataset[tuple[Any, int]]):
    """The .gpc files under a folder, or in shards, as (tensor, label).

    Args:
        root: A path or an fsspec URL. Its folders are the classes, as for torchvision's `ImageFolder`.
        bpp: Read only this many bits of each file for each of its pixels.
        max_bytes: Read only this many bytes of each file.
        reduce: Halve each side this many times.
        crop: A side or (height, width), in the reduced picture. A smaller picture is padded with zeros.
        random_crop: False takes the crop from the centre.
        colour: "rgb" and "gray" give uint8 whatever the file holds; "stored" gives its channels and dtype.
        upright: Apply the EXIF orientation.
        layout: "NCHW" or "NHWC". A sample has the last three of those axes.
        transform: A function of each sample's tensor.
        errors: "raise" names a file that cannot be read; "skip" warns of it and goes on.
        max_samples: Refuse an image with more samples than this. By default, 2**31.

    Attributes:
        names: The files, relative to `root`, in the dataset's order.
        classes: The folders' names, sorted.
        class_to_idx: The label of each class.
        targets: The label of each file: -1 if `root` has no folders.
    """

    def __init__(
        self,
        root: str | os.PathLike[str],
        *,
        bpp: float | None = None,
        max_bytes: int | None = None,
        reduce: int = 0,
        crop: int | tuple[int, int] | None = None,
        random_crop: bool = True,
        colour: Literal["rgb", "gray", "stored"] = "rgb",
        upright: bool = True,
        layout: Literal["NCHW", "NHWC"] = "NCHW",
        transform: Callable[[torch.Tensor], Any] | None = None,
        errors: Literal["raise", "skip"] = "raise",
        max_samples: int | None = None,
    ) -> None:
        self._settings = parse_settings(
            reduce, crop, random_crop, colour, upright, layout, transform, errors, max_samples
        )
        # In shared memory, so that it reaches a DataLoader's persistent workers. One number, so that they
        # never see half of a change: bpp if positive, bytes if negative, and 0 for no budget.
        self._shared_budget = torch.zeros((), dtype=torch.float64, device="cpu").share_memory_()  # type: ignore[no-untyped-call]
        self.set_budget(bpp=bpp, max_bytes=max_bytes)

        store = Store(root)
        if not len(store):
            raise ArgumentError(f"{os.fspath(root)} holds no .gpc file. Make some with `gpucodec compress`.")
        self._reader = Reader(store, self._settings)
        folders = [name.partition("/")[0] if "/" in name else "" for name in store.names]
        self.classes = sorted(set(folders) - {""})
        self.class_to_idx = {name: label for label, name in enumerate(self.classes)}
        labels = np.array([self.class_to_idx.get(folder, -1) for folder in folders])
        self._items = np.argsort(labels, kind="stable")
        if self.classes and (loose := int(np.count_nonzero(labels < 0))):
            first = store.names[self._items[0]]
            warnings.warn(
                f"left out {loose:,} files that are in no class folder, first {first}", stacklevel=2
            )
            self._items = self._items[loose:]
        self._labels = labels
        self.names: list[str] = [store.names[item] for item in self._items.tolist()]
        self.targets: list[int] = labels[self._items].tolist()

    def set_budget(self, *, bpp: float | None = None, max_bytes: int | None = None) -> None:
        """Sets how much of each file is read, in workers too. With no argument, all of it."""
        budget = parse_budget(bpp, max_bytes)
        self._shared_budget.fill_(budget.bpp or -float(budget.max_bytes or 0))

    @property
    def bpp(self) -> float | None:
        """Changed by `set_budget`."""
        return self._budget().bpp

    @property
    def max_bytes(self) -> int | None:
        """Changed by `set_budget`."""
        return self._budget().max_bytes

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._shared_budget.share_memory_()  # a copy's workers must see the copy's budget

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: int) -> tuple[Any, int]:
        return self._samples([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[tuple[Any, int]]:
        """A DataLoader's way to ask for a batch, which lets a skipped file make it shorter."""
        return [self[index] for index in indices] if self._customised() else self._samples(indices)

    def _customised(self) -> bool:
        """Whether a subclass has its own idea of a sample, which no batch may bypass."""
        return type(self).__getitem__ is not Dataset.__getitem__

    def _samples(self, indices: Sequence[int]) -> list[tuple[Any, int]]:
        # PyTorch's generator, which a DataLoader seeds anew for each worker.
        places = torch.rand(len(indices), 2, dtype=torch.float64, device="cpu").tolist()
        items = self._items[[operator.index(index) for index in indices]].tolist()
        draws = [Draw(item, tuple(place)) for item, place in zip(items, places, strict=True)]
        budget = self._budget()

        def load(some: Sequence[Draw]) -> list[Sample]:
            return self._load(some, budget)

        samples = load(draws) or (self._stand_in(draws[0], load) if draws else [])
        return [(image, int(self._labels[item])) for image, item in samples]

    def _budget(self) -> Budget:
        value = float(self._shared_budget)
        return Budget(value if value > 0 else None, int(-value) if value < 0 else None)

    def _load(self, draws: Sequence[Draw], budget: Budget) -> list[Sample]:
        """On the CPU, in this thread. Only a piece's files are held at once."""
        samples = []
        for start in range(0, len(draws), PIECE):
            piece = draws[start : start + PIECE]
            samples += self._decode(piece, [self._fetch(draw, budget) for draw in piece], [], threads=1)
        return samples

    def _fetch(self, draw: Draw, budget: Budget) -> Fetched | None:
        try:
            return self._reader.fetch(draw, budget)
        except (Error, OSError) as error:
            self._fail(draw.item, error)
            return None

    def _decode(
        self, draws: Sequence[Draw], found: Sequence[Fetched | None], held: list[Any], **where: Any
    ) -> list[Sample]:
        """Those of the draws that were fetched. What the decoder made is added to `held`."""
        draws = [draw for draw, each in zip(draws, found, strict=True) if each]
        fetched = [each for each in found if each]
        decoded = tensors.decode(fetched, self._settings, **where)
        held += decoded
        samples = []
        for draw, source, image in zip(draws, fetched, decoded, strict=True):
            if isinstance(image, Error):
                image.index = None  # its place in a batch means nothing to the caller
                self._fail(draw.item, image)
            else:
                samples.append(Sample(tensors.finish(image, source, self._settings), draw.item))
        return samples

    def _fail(self, item: int, error: Error | OSError) -> None:
        name = self._reader.store.names[item]
        if self._settings.skip:
            warnings.warn(f"skipped {name}: {error}", RuntimeWarning, stacklevel=1)
            return
        # Another library's OSError may not be made from a message alone.
        ours = isinstance(error, Error) or type(error).__module__ == "builtins"
        raise (type(error) if ours else OSError)(f"{name}: {error}") from error

    def _stand_in(self, draw: Draw, load: Callable[[Sequence[Draw]], list[Sample]]) -> list[Sample]:
        """The next sample that can be read, for a caller who cannot take none."""
        after = int(np.flatnonzero(self._items == draw.item)[0]) + 1
        for item in np.roll(self._items, -after)[:-1]:
            if samples := load([draw._replace(item=int(item))]):
                return samples
        raise self._nothing_readable()

    def _nothing_readable(self) -> Error:
        return FormatError(f"none of the dataset's {len(self):,} files can be read. The warnings say why.")

    def _collate(self, samples: Sequence[Sample]) -> tuple[torch.Tensor, torch.Tensor]:
        items = [sample.item for sample in samples]
        names = self._reader.store.names
        images = tensors.stack([sample.image for sample in samples], [names[item] for item in items])
        return images, torch.from_numpy(self._labels[items]).to(images.device)
