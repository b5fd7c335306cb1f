"""Loads the C++ extension, or remembers why it cannot be loaded."""

from importlib import import_module
from typing import Any

from . import _cancel

extension: Any = None
_problem: str | None = None
try:
    extension = import_module("gpucodec._native")
    extension.set_cancel_check(_cancel.check)
except ImportError as error:
    _problem = f"its C++ extension did not load ({error})"


def missing_extension() -> str | None:
    return _problem
