"""The dataset."""

import operator
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import torch
import torch.utils.data

from ..._collection.reader import CollectionReader
from ..._errors import ArgumentError
from .batches import Finisher
from .devices import Device
from .listing import list_fields, list_folders
from .order import Draws
from .settings import Budget, Field, parse_budget, parse_fields, parse_settings
from .source import SampleSource


class Dataset(torch.utils.data.Dataset[Any]):
    """The pictures of a compressed collection, as (tensor, label), or as dicts if it has `fields`.

    A picture is turned upright, resized, cropped, flipped, normalized and transformed, in that order.

    Args:
        root: A folder of .gpc files or of shards, as a path or an fsspec URL. Its folders are the classes,
            as for torchvision's `ImageFolder`.
        fields: A pattern or a `Field` for each file of a sample, by name. All the pictures of a sample get
            the same crop and flip.
        labels: Labels in place of the folders': a dict by source name, a function of that name, or a
            sequence in the order of `names`. Strings become `classes`. With `fields`, the name is the key.
        bpp: Read only this many bits of each file for each of its pixels.
        max_bytes: Read only this many bytes of each file.
        reduce: Halve each side this many times.
        resize: The length of the shorter side, or (height, width), as for torchvision's `Resize`.
        crop: A side or (height, width). A smaller picture is padded with zeros.
        random_crop: False takes the crop from the centre.
        scale: Bounds for the share of the area that is drawn and resized to `crop`, as for torchvision's
            `RandomResizedCrop`.
        ratio: Bounds for that part's width over its height. By default, (3 / 4, 4 / 3).
        flip: Mirror half of the samples from left to right.
        colour: "rgb" and "gray" give 8 bits whatever the file holds; "stored" gives its channels and dtype.
        upright: Apply the EXIF orientation.
        layout: "NCHW" or "NHWC". A sample has the last three of those axes.
        dtype: A floating type, in which white is 1. By default float32 with `normalize`, and else no change.
        normalize: (mean, std) for each channel, on that scale, as for torchvision's `Normalize`.
        transform: A function of each sample's tensor, or of its dict if there are `fields`.
        errors: "raise" names a file that cannot be read; "skip" warns of it and goes on.
        max_samples: Refuse an image with more samples than this. By default, 2**31.

    Attributes:
        names: The files, relative to `root`, in the dataset's order. With `fields`, the samples' keys.
        classes: The names of the classes, sorted.
        class_to_idx: The label of each class.
        targets: The label of each sample: -1 if `root` has no folders. It may be replaced.
        transform: The transform. It may be replaced. In a subclass that has its own `__getitem__`, a
            replacement of either is for that method to use.

    Raises:
        ArgumentError: An option is wrong, `root` holds no picture, or a sample lacks a field. Taking a
            sample raises the error of a file that cannot be read, with the file's name in front.

    Example:
        >>> dataset = Dataset("packed", crop=224, scale=(0.08, 1), flip=True)
        >>> image, label = dataset[0]
    """

    def __init__(
        self,
        root: str | os.PathLike[str],
        *,
        fields: Mapping[str, str | Field] | None = None,
        labels: Mapping[str, Any] | Sequence[Any] | Callable[[str], Any] | None = None,
        bpp: float | None = None,
        max_bytes: int | None = None,
        reduce: int = 0,
        resize: int | tuple[int, int] | None = None,
        crop: int | tuple[int, int] | None = None,
        random_crop: bool = True,
        scale: tuple[float, float] | None = None,
        ratio: tuple[float, float] | None = None,
        flip: bool = False,
        colour: Literal["rgb", "gray", "stored"] = "rgb",
        upright: bool = True,
        layout: Literal["NCHW", "NHWC"] = "NCHW",
        dtype: torch.dtype | None = None,
        normalize: tuple[Sequence[float] | float, Sequence[float] | float] | None = None,
        transform: Callable[[Any], Any] | None = None,
        errors: Literal["raise", "skip"] = "raise",
        max_samples: int | None = None,
    ) -> None:
        settings = parse_settings(
            reduce=reduce,
            resize=resize,
            crop=crop,
            random_crop=random_crop,
            scale=scale,
            ratio=ratio,
            flip=flip,
            colour=colour,
            upright=upright,
            layout=layout,
            dtype=dtype,
            normalize=normalize,
            errors=errors,
            max_samples=max_samples,
            has_fields=fields is not None,
        )
        if transform is not None and not callable(transform):
            raise ArgumentError(f"transform must be a function of a tensor, not {transform!r}")
        self.transform = transform
        # In shared memory, so that it reaches a DataLoader's persistent workers. One number, so that they
        # never see half of a change: bpp if positive, bytes if negative, and 0 for no budget.
        self._shared_budget = torch.zeros((), dtype=torch.float64, device="cpu").share_memory_()  # type: ignore[no-untyped-call]
        self.set_budget(bpp=bpp, max_bytes=max_bytes)

        patterns = None if fields is None else parse_fields(fields)
        files = CollectionReader(root)
        if patterns is None:
            listing = list_folders(files, labels, os.fspath(root))
        else:
            listing = list_fields(files, patterns, labels, settings.skip)
        self._source = SampleSource(files, listing, settings)
        self.names: list[str] = list(listing.names)
        self.classes: list[str] = listing.classes
        self.class_to_idx = {name: label for label, name in enumerate(self.classes)}
        self.targets: Any = listing.targets
        self._first_finisher = Finisher(listing.names, listing.targets, transform)

    def set_budget(self, *, bpp: float | None = None, max_bytes: int | None = None) -> None:
        """Sets how much of each file is read, in workers too. With no argument, all of it is."""
        budget = parse_budget(bpp, max_bytes)
        self._shared_budget.fill_(budget.bpp or -float(budget.max_bytes or 0))

    @property
    def bpp(self) -> float | None:
        """The budget in bits for each pixel, which `set_budget` changes."""
        return self._budget().bpp

    @property
    def max_bytes(self) -> int | None:
        """The budget in bytes, which `set_budget` changes."""
        return self._budget().max_bytes

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._shared_budget.share_memory_()  # a copy's workers must see the copy's budget

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, index: int) -> Any:
        return self._samples([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[Any]:
        """A DataLoader asks for a batch with this, which lets a skipped file make the batch shorter."""
        return [self[index] for index in indices] if self._customised() else self._samples(indices)

    def _customised(self) -> bool:
        """Whether a subclass has its own idea of a sample, which no batch may bypass."""
        return type(self).__getitem__ is not Dataset.__getitem__

    def _samples(self, indices: Sequence[int]) -> list[Any]:
        if not len(indices):
            return []
        everything = range(len(self._source))
        # PyTorch's generator, which a DataLoader seeds anew for each worker.
        places = torch.rand(len(indices), 2, dtype=torch.float64, device="cpu").numpy()
        draws = Draws(np.array([everything[operator.index(index)] for index in indices]), places)
        return self._finisher().samples(self._source.load_some(draws, self._budget(), Device(), everything))

    def _budget(self) -> Budget:
        value = float(self._shared_budget)
        return Budget(value if value > 0 else None, int(-value) if value < 0 else None)

    def _finisher(self) -> Finisher:
        if self._customised():  # it may set `transform` and apply it itself, and once is enough
            return self._first_finisher
        return Finisher(self._source.names, self.targets, self.transform)
