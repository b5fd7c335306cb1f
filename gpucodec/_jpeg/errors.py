"""The errors for a JPEG that cannot be kept as coefficients."""

from .._errors import UnsupportedError


class NotRepackable(UnsupportedError):
    """This JPEG cannot be stored so that its bytes and its pixels both come back."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
        """A short phrase that is the same for all files with this fault, such as "arithmetic coding"."""

    def __str__(self) -> str:
        return (
            f"this JPEG cannot be repacked: {self.reason}. Decode it and pass its pixels to encode instead."
        )


class DamagedJpeg(NotRepackable):
    """This JPEG breaks the rules of its format. A forgiving decoder may still get pixels from it."""

    def __init__(self, problem: str) -> None:
        super().__init__(problem)
        self.reason = "damaged data"
        self.problem = problem
        """A clause that says what is wrong, such as "it has no frame header"."""

    def __str__(self) -> str:
        return f"this JPEG is damaged: {self.problem}"
