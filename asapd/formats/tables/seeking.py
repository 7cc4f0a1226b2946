"""Finds a time in a table whose rows can be read in any order."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from asap_client._protocol import Records
from asapd.base.chunk import CannotSeek, Chunk, Index
from asapd.base.clock_resets import Times
from asapd.base.records import Array
from asapd.formats.file import RecordingFile
from asapd.formats.sorted_blocks import SAMPLES_FOR_A_START, SortedBlocks

_BLOCK_ROWS = 8192
_SAMPLES = 2048  # so every time is checked, in a table of up to 16 million rows
_ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Rows:
    count: int
    # Some columns of the rows from one number up to another. Damage makes them empty.
    take: Callable[[Sequence[int], int, int], list[Array]]
    # A row at or before a time, and one at or after it, if the file has an index of its own.
    around: Callable[[int], tuple[int, int]] | None = None


class TableIndex(Index):
    def __init__(
        self,
        file: RecordingFile,
        rows: Rows,
        columns: Sequence[int],
        to_times: Callable[[Array], Times],
        to_events: Callable[[list[Array], int], Records],
        *,
        for_a_start: bool = False,
    ) -> None:
        """`columns` are t, x, y and p. `to_events` takes those, and the number of the first row."""
        self._rows, self._columns = rows, columns
        self._to_times, self._to_events = to_times, to_events
        first = self._take(columns, 0, _BLOCK_ROWS)
        if np.count_nonzero(~np.any([column != 0 for column in first], axis=0)) > 1:
            raise CannotSeek  # rows of zeros are left out, by a reader that follows them in order
        # No cycle, so that the file closes as soon as this is let go.
        times_of = partial(TableIndex._times_of, weakref.proxy(self))
        self._blocks = SortedBlocks(file, -(-rows.count // _BLOCK_ROWS), times_of)
        self._blocks.sample(SAMPLES_FOR_A_START if for_a_start or rows.around else _SAMPLES)

    def first_row(self, start: int) -> int:
        return (self._blocks.first_needed(start) or 0) * _BLOCK_ROWS

    def span(self, stream: str) -> tuple[int, int] | None:
        return self._blocks.span()

    def window(self, stream: str, start: int, end: int) -> Iterator[Chunk]:
        if self._blocks.is_sorted and (chunks := self._sorted_window(start, end)) is not None:
            return iter(chunks)
        self._blocks.is_sorted = False
        firsts = (number * _BLOCK_ROWS for number in self._blocks.touching(start, end))
        return (Chunk(self._events(first, first + _BLOCK_ROWS)) for first in firsts)

    def _sorted_window(self, start: int, end: int) -> list[Chunk] | None:
        """Reads x, y and p of just the window's rows. None if the times there are not sorted."""
        first, after = self._rows_around(start, end)
        if not self._blocks.is_sorted:
            return None
        chunks = []
        for row in range(first, after, _ROWS_AT_ONCE):
            (t,) = self._take(self._columns[:1], row, min(row + _ROWS_AT_ONCE + 1, after))
            t = np.ascontiguousarray(t)
            if not (t[1:] >= t[:-1]).all():
                return None
            low, high = (min(self._place(t, time), _ROWS_AT_ONCE) for time in (start, end))
            if low < high:
                others = self._take(self._columns[1:], row + low, row + high)
                chunks.append(Chunk(self._to_events([t[low:high], *others], row + low)))
        return chunks

    def _place(self, t: Array, time: int) -> int:
        """As searchsorted, but converts only a few of the stored times."""
        step = max(int(len(t) ** 0.5), 1)
        first = max(int(self._to_times(t[::step]).searchsorted(time)) - 1, 0) * step
        return first + int(self._to_times(t[first : first + step]).searchsorted(time))

    def _rows_around(self, start: int, end: int) -> tuple[int, int]:
        count = self._rows.count
        if around := self._rows.around:
            first, after = max(around(start)[0] - 1, 0), min(around(end)[1] + 1, count)
            if first < after:  # its own index is believed only if the rows at both ends agree
                is_early = first == 0 or self._times(first, first + 1)[0] < start
                if is_early and (after == count or self._times(after - 1, after)[0] >= end):
                    return first, after
        numbers = self._blocks.touching(start, end)
        if not numbers:
            return 0, 0
        return numbers[0] * _BLOCK_ROWS, min((numbers[-1] + 1) * _BLOCK_ROWS, count)

    def _take(self, columns: Sequence[int], first: int, after: int) -> list[Array]:
        taken = self._rows.take(columns, first, after)
        if any(len(column) != min(after, self._rows.count) - first for column in taken):
            raise CannotSeek
        return taken

    def _times(self, first: int, after: int) -> Times:
        return self._to_times(self._take(self._columns[:1], first, after)[0])

    def _times_of(self, number: int) -> Times:
        return self._times(number * _BLOCK_ROWS, (number + 1) * _BLOCK_ROWS)

    def _events(self, first: int, after: int) -> Records:
        return self._to_events(self._take(self._columns, first, after), first)
