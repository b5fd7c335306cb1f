"""The options with which `compress` codes a file."""

import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property

from ..._api.options import parse_encode
from ..._container.writing import bytes_at
from ..._format.transforms import TRANSFORMS

AUTO = "auto"


@dataclass(frozen=True)
class Coding:
    """A target, a transform and an entropy mode, as `encode` takes them. They are checked when made."""

    bpp: float | None = None
    size: int | None = None
    psnr: float | None = None
    max_error: float | None = None
    transform: str = AUTO
    entropy: str = "raw"

    def __post_init__(self) -> None:
        parse_encode(**self.keywords)

    @cached_property
    def keywords(self) -> dict[str, float | str]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    @property
    def has_target(self) -> bool:
        return any(target is not None for target in (self.bpp, self.size, self.psnr, self.max_error))

    @cached_property
    def without_target(self) -> "Coding":
        """The same for a file that must stay exact."""
        is_lossy = self.transform in TRANSFORMS and not TRANSFORMS[self.transform].reversible
        transform = AUTO if is_lossy else self.transform
        return replace(self, bpp=None, size=None, psnr=None, max_error=None, transform=transform)

    @cached_property
    def for_stamp(self) -> bytes:
        """The options as a file's stamp covers them. Stamps are stored, so this never changes."""
        given = {name: value for name, value in self.keywords.items() if value != AUTO}
        plain = {name: value if isinstance(value, str) else float(value) for name, value in given.items()}
        return json.dumps(plain, sort_keys=True).encode()

    def byte_budget(self, pixels: int) -> int | None:
        """The most bytes that the target allows a file, if it is a size or a rate."""
        return self.size if self.bpp is None else bytes_at(self.bpp, pixels)
