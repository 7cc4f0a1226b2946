"""Finds times in a file that has no index of them, by searching blocks that seem to be in order."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asapd.base.chunk import CannotSeek
from asapd.base.clock_resets import STEP_BACK, Times, is_reset
from asapd.formats.file import RecordingFile
from asapd.formats.index import Blocks

SAMPLES_FOR_A_START = 32


class _Probe(NamedTuple):
    earliest: int
    latest: int


class SortedBlocks:
    """It believes in their order until a block that it reads says otherwise.

    If some records are slightly late, it reads every block once. If the clock is reset, it raises
    CannotSeek.
    """

    def __init__(self, file: RecordingFile, count: int, times_of: Callable[[int], Times]) -> None:
        self.is_sorted = True
        self._file, self._count, self._times_of = file, count, times_of
        self._probes: dict[int, _Probe | None] = {}  # None for an empty block
        self._known: list[int] = []  # the numbers of those that are not empty, in order
        self._all: Blocks | None = None

    def sample(self, count: int) -> "SortedBlocks":
        for number in np.linspace(0, self._count - 1, min(count, self._count)).round().tolist():
            self._first_filled(range(int(number), self._count))
        self._first_filled(range(self._count - 1, -1, -1))
        return self

    def span(self) -> tuple[int, int] | None:
        if not self.is_sorted:
            return self._read_all().span
        return (self._at(0).earliest, self._at(-1).latest + 1) if self._known else None

    def touching(self, start: int, end: int) -> list[int]:
        if self.is_sorted:
            first = self._search(lambda probe: probe.latest, start)
            after = self._search(lambda probe: probe.earliest, end)
        if self.is_sorted:  # still
            return list(range(first, after))
        return [self._known[place] for place in self._read_all().touching(start, end)]

    def first_needed(self, start: int) -> int | None:
        """For a Reader: it has the last record well before `start`. None if there is no record."""
        if not self._known:
            return None
        after = self._search(lambda probe: probe.earliest, start - 2 * STEP_BACK)
        return self._known[max(bisect_left(self._known, after) - 1, 0)]

    def _search(self, time_of: Callable[[_Probe], int], time: int) -> int:
        """The first block whose time is not before `time`."""
        known, steps = self._known, 0
        while True:
            place = bisect_left(known, time, key=lambda number: time_of(self._filled(number)))
            if place in (0, len(known)):
                return known[0] if place < len(known) else self._count
            low, high = known[place - 1], known[place]
            if high - low == 1:
                return high
            # A steady rate makes a good guess, and halving bounds what a bad one costs.
            below, above = time_of(self._at(place - 1)), time_of(self._at(place))
            share = (time - below) / (above - below) if (steps := steps + 1) % 3 else 0.5
            guess = min(max(low + round(share * (high - low)), low + 1), high - 1)
            nearby = range(guess, high), range(guess - 1, low, -1)
            if all(self._first_filled(numbers) is None for numbers in nearby):
                return high

    def _at(self, place: int) -> _Probe:
        return self._filled(self._known[place])

    def _filled(self, number: int) -> _Probe:
        probe = self._probes[number]
        assert probe
        return probe

    def _first_filled(self, numbers: range) -> int | None:
        return next((number for number in numbers if self._probe(number)), None)

    def _probe(self, number: int) -> _Probe | None:
        if number not in self._probes:
            self.note(number, self._times_of(number))
        return self._probes[number]

    def note(self, number: int, times: Times) -> None:
        """Holds a block that has been read to the order of the others."""
        if number in self._probes or not len(times):
            self._probes.setdefault(number, None)
            return
        step = int((times[1:] - times[:-1]).min(initial=0))
        probe = _Probe(int(times.min()), int(times.max()))
        place = bisect_right(self._known, number)
        if place:
            step = min(step, probe.earliest - self._at(place - 1).latest)
        if place < len(self._known):
            step = min(step, self._at(place).earliest - probe.latest)
        if is_reset(0, step):
            raise CannotSeek
        self.is_sorted &= step >= 0
        self._probes[number] = probe
        self._known.insert(place, number)

    def _read_all(self) -> Blocks:
        if self._all is None:
            for number in range(self._count):
                self._file.show_indexing(number / self._count)
                self._probe(number)
            self._all = Blocks(*zip(*map(self._filled, self._known), strict=True))
        return self._all
