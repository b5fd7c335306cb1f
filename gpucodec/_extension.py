"""Loads the C++ extension, or remembers why it cannot be loaded."""

from importlib import import_module
from typing import Any

extension: Any = None
_problem: str | None = None
try:
    extension = import_module("gpucodec._native")
except ImportError as error:
    _problem = f"its C++ extension did not load ({error})"


def missing_extension() -> str | None:
    return _problem
