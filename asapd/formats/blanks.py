"""Leaves out the runs of zeros that a power cut leaves, where a library has decoded them."""

from collections.abc import Iterator

import numpy as np

from asapd.base.records import Array
from asapd.formats.file import RecordingFile


class Blanks:
    """Follows one file's blocks in order."""

    def __init__(self, file: RecordingFile, shortest: int, shortest_at_end: int) -> None:
        """A run of blank records is data if it is shorter than these, in a block or at its end."""
        self._file, self._shortest, self._shortest_at_end = file, shortest, shortest_at_end
        self.in_hole = False

    def spans(self, is_blank: Array) -> Iterator[tuple[slice, bool]]:
        """The written stretches of a block, and whether each follows a hole."""
        start, length = 0, len(is_blank)
        edges = np.flatnonzero(np.diff(is_blank, prepend=False, append=False)).tolist()
        for first, end in (*zip(edges[::2], edges[1::2], strict=True), (length, None)):
            shortest = self._shortest_at_end if end == length else self._shortest
            if end and end - first < shortest and (first or not self.in_hole):
                continue
            if first > start:
                if after_gap := self.in_hole:
                    self._file.warn_skipped("of zeros")
                self.in_hole = False
                yield slice(start, first), after_gap
            if end:
                start, self.in_hole = end, True
