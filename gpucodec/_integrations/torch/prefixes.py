"""The bytes that have been read of a batch's files."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._collection.reader import CollectionReader
from ..._container.file import GpcFile
from ..._errors import Error, TruncatedError

Failures: TypeAlias = dict[int, Error | OSError]
"""What went wrong, by the row of the batch."""

ADVICE = "Restore it from another copy."


class Prefixes:
    """The start of one file for each row of a batch. A row that has failed is left alone from then on."""

    def __init__(self, files: CollectionReader, items: NDArray[Any], threads: int) -> None:
        self._files, self._threads = files, threads
        self.items = items
        """The files' numbers in the collection."""
        self.sizes: NDArray[Any] = np.frombuffer(files.sizes, np.int64)[items]
        self.data = [b""] * len(items)
        self.failures: Failures = {}

    def fit(self, stops: NDArray[Any]) -> None:
        """Reads each file on to its stop, or cuts it back to there."""
        data = self.data
        lengths = np.fromiter(map(len, data), np.int64, len(data))
        for row in self.unfailed_rows(lengths > stops).tolist():
            data[row] = data[row][: stops[row]]
        if not len(rows := self.unfailed_rows(lengths < stops)):
            return
        ends = stops[rows].tolist()
        rests = self._files.read_many(self.items[rows].tolist(), lengths[rows].tolist(), ends, self._threads)
        for row, end, rest in zip(rows.tolist(), ends, rests, strict=True):
            if isinstance(rest, OSError):
                self.failures[row] = rest
                continue
            data[row] += rest
            if len(data[row]) < end:
                self.failures[row] = TruncatedError(
                    f"the file has shrunk since it was listed: {len(data[row]):,} of {self.sizes[row]:,} "
                    f"bytes. {ADVICE}"
                )

    def unfailed_rows(self, chosen: NDArray[Any]) -> NDArray[Any]:
        """The rows that a mask chooses, but for those that have failed."""
        rows = chosen.nonzero()[0]
        return np.setdiff1d(rows, list(self.failures)) if self.failures else rows

    def for_each(self, chosen: NDArray[Any], work: Callable[[int], None]) -> None:
        """Works on the rows that a mask chooses, one by one. An error is that row's failure."""
        for row in self.unfailed_rows(chosen).tolist():
            try:
                work(row)
            except (Error, OSError) as error:
                self.failures[row] = error

    def replace(self, row: int, data: bytes) -> None:
        """Puts a whole file that was made in memory in the place of the stored one."""
        self.data[row], self.sizes[row] = data, len(data)

    def open(self, row: int) -> GpcFile:
        """Opens a .gpc file, which must have its full length. The prefix then holds its header."""
        known, size = self.data[row], int(self.sizes[row])

        def read(start: int, stop: int) -> bytes:
            at_hand = min(stop, size) <= len(known)
            return known[start:stop] if at_hand else self._files.read(self.items[row], stop, start)

        file = GpcFile(read, len(known))
        # A file that was cut is damaged at any budget, so that the same samples fail in every epoch.
        file.require_size(size, ADVICE)
        if len(file.prefix) > len(known):
            self.data[row] = bytes(file.prefix)
        return file
