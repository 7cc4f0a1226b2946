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
        """`columns` are t, x, y and p. `to_events` takes them, t converted, and a row."""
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
        blocks, around = self._blocks, self._rows.around
        if around and blocks.is_sorted:
            first, after = max(around(start)[0] - 1, 0), around(end)[1] + 1
            if (chunks := self._between(first, after, start, end, is_hint=True)) is not None:
                return iter(chunks)
        numbers = blocks.touching(start, end)
        if numbers and blocks.is_sorted:
            first, after = numbers[0] * _BLOCK_ROWS, (numbers[-1] + 1) * _BLOCK_ROWS
            if (chunks := self._between(first, after, start, end, is_hint=False)) is not None:
                return iter(chunks)
            blocks.is_sorted = False
            numbers = blocks.touching(start, end)
        firsts = (number * _BLOCK_ROWS for number in numbers)
        return (self._chunk(self._times(row, row + _BLOCK_ROWS), row) for row in firsts)

    def _between(
        self, first: int, after: int, start: int, end: int, *, is_hint: bool
    ) -> list[Chunk] | None:
        """None if those rows are not sorted, or are a hint that does not enclose the window."""
        count, chunks = self._rows.count, []
        if first >= (after := min(after, count)):
            return None
        for row in range(first, after, _ROWS_AT_ONCE):
            times = self._times(row, min(row + _ROWS_AT_ONCE + 1, after))
            is_late = 0 < row == first and times[0] >= start
            is_short = row + len(times) == after < count and times[-1] < end
            if (is_hint and (is_late or is_short)) or (times[1:] < times[:-1]).any():
                return None
            low, high = times[:_ROWS_AT_ONCE].searchsorted((start, end)).tolist()
            if low < high:
                chunks.append(self._chunk(times[low:high], row + low))
        return chunks

    def _chunk(self, times: Times, first: int) -> Chunk:
        """Reads x, y and p of just these rows."""
        others = self._take(self._columns[1:], first, first + len(times))
        return Chunk(self._to_events([times, *others], first))

    def _take(self, columns: Sequence[int], first: int, after: int) -> list[Array]:
        taken = self._rows.take(columns, first, after)
        if any(len(column) != min(after, self._rows.count) - first for column in taken):
            raise CannotSeek
        return taken

    def _times(self, first: int, after: int) -> Times:
        return self._to_times(self._take(self._columns[:1], first, after)[0])

    def _times_of(self, number: int) -> Times:
        return self._times(number * _BLOCK_ROWS, (number + 1) * _BLOCK_ROWS)
