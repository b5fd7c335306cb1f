"""The back end in NumPy alone: the readable statement of the format."""

from .backend import NumpyBackend

__all__ = ["NumpyBackend"]
