"""What lies behind gpucodec.torch, gpucodec.zarr and gpucodec.numcodecs."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def extra(name: str) -> Iterator[None]:
    """Around the import of an optional library, to say how to get it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{error}. Run: pip install 'gpucodec[{name}]'", name=error.name) from error
