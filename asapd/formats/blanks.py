"""Leaves out the runs of zeros that a power cut leaves, where a library has decoded them."""

from collections.abc import Iterator

import numpy as np

from asapd.base.records import Array
from asapd.formats.file import RecordingFile


class Blanks:
    """Follows one file's blocks in order."""

    def __init__(self, file: RecordingFile, shortest: int = 1) -> None:
        """A run of fewer than `shortest` blank records is data, and so is the file's first one."""
        self._file, self._shortest = file, shortest
        self._is_first = True
        self.in_hole = False

    def spans(self, is_blank: Array) -> Iterator[tuple[slice, bool]]:
        """The written stretches of a block, and whether each follows a hole."""
        start, length = 0, len(is_blank)
        edges = np.flatnonzero(np.diff(is_blank, prepend=False, append=False)).tolist()
        for first, end in (*zip(edges[::2], edges[1::2], strict=True), (length, None)):
            shortest = max(self._shortest, 2 if self._is_first and not first else 1)
            if end and end - first < shortest and (first or not self.in_hole):
                continue
            if first > start:
                if after_gap := self.in_hole:
                    self._file.warn_skipped("of zeros")
                self.in_hole = False
                yield slice(start, first), after_gap
            if end:
                start, self.in_hole = end, True
        self._is_first &= not length
