"""Every error that gpucodec raises."""


class Error(Exception):
    """The base of all gpucodec errors.

    Example:
        >>> import gpucodec
        >>> (error,) = gpucodec.decode_batch([b"no image"], errors="return")
        >>> isinstance(error, gpucodec.Error), error.index
        (True, 0)
    """

    index: int | None = None
    """The item of a batch that failed, or None outside a batch."""

    def __str__(self) -> str:
        message = super().__str__()
        return message if self.index is None else f"item {self.index}: {message}"


class ArgumentError(Error, ValueError):
    """An argument has a wrong type or value."""


class FormatError(Error, ValueError):
    """The bytes are not a valid .gpc file."""


class TruncatedError(FormatError):
    """The file ends before its header says that it does."""


class ChecksumError(FormatError):
    """The file was altered after it was written."""


class UnsupportedError(FormatError):
    """The file uses a version or a feature that this release does not know."""


class LimitError(Error, ValueError):
    """The image is larger than a stated limit."""


class BackendError(Error, RuntimeError):
    """A back end is missing or does not work."""
