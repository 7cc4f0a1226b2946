"""Finds the blocks of a recording that a window of time touches, in whatever order they lie."""

from collections.abc import Sequence

import numpy as np

from asapd.base.chunk import Chunk
from asapd.base.clock_resets import STEP_BACK, Times


def times_in(chunk: Chunk, stream: str) -> Times:
    if stream == "frames":
        return np.array([frame.t for frame in chunk.frames], np.int64)
    times: Times = getattr(chunk, stream)["t"]
    return times


class Blocks:
    """A block is a packet, a part or any other stretch that can be read by itself."""

    def __init__(self, earliest: Sequence[int] | Times, latest: Sequence[int] | Times) -> None:
        """The least and the greatest timestamp of each, in the order of the file."""
        self._earliest = np.array(earliest, np.int64)
        self._latest = np.array(latest, np.int64)
        # These two are sorted even if the clock steps back.
        self._latest_so_far = np.maximum.accumulate(self._latest)
        self._earliest_to_come = np.minimum.accumulate(self._earliest[::-1])[::-1].copy()

    @property
    def span(self) -> tuple[int, int] | None:
        if not len(self._latest):
            return None
        return int(self._earliest_to_come[0]), int(self._latest_so_far[-1]) + 1

    @property
    def has_reset(self) -> bool:
        return bool((self._earliest[1:] < self._latest[:-1] - STEP_BACK).any())

    def touching(self, start: int, end: int) -> list[int]:
        first = int(self._latest_so_far.searchsorted(start))
        between = slice(first, int(self._earliest_to_come.searchsorted(end)))
        touches = (self._latest[between] >= start) & (self._earliest[between] < end)
        numbers: list[int] = (touches.nonzero()[0] + first).tolist()
        return numbers

    def first_needed(self, start: int) -> int:
        """The first that reaches `start` or that a reset of the clock follows, or else the last."""
        is_needed = (self._latest >= start) | (self._latest < self._earliest)
        is_needed[:-1] |= self._earliest[1:] < self._latest[:-1] - STEP_BACK
        is_needed[-1] = True
        return int(is_needed.argmax())
