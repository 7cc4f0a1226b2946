"""Maps a live source's timestamps to the host's monotonic clock."""

import math

from asapd.base.clock_resets import is_reset

_WINDOW = 0.5


class ClockMap:
    """No event arrives before it happened, so the quickest recent arrival gives the offset.

    Only the last one to two windows count, which follows any drift. The wall clock is never read.
    The least delay between sensor and host cannot be seen from here, and is left out of all ages.
    """

    def __init__(self) -> None:
        self.steps_back = 0
        self._newest: int | None = None
        self._window_start = -math.inf
        self._this_window = self._last_window = math.inf

    @property
    def is_set(self) -> bool:
        return self._newest is not None

    def observe(self, timestamp: int, now: float) -> None:
        """Takes the last timestamp of what has just arrived."""
        if self._newest is not None and is_reset(self._newest, timestamp):
            # A reset. If it was only a stray, the next arrival is quicker and undoes this.
            self.steps_back += 1
            self._window_start = -math.inf
        if now - self._window_start >= _WINDOW:
            is_recent = now - self._window_start < 2 * _WINDOW
            self._last_window = self._this_window if is_recent else math.inf
            self._this_window, self._window_start = math.inf, now
        self._this_window = min(self._this_window, now - timestamp / 1e6)
        self._newest = timestamp

    def host_time(self, timestamp: int) -> float:
        return timestamp / 1e6 + min(self._this_window, self._last_window)

    def timestamp(self, host_time: float) -> int:
        return round((host_time - min(self._this_window, self._last_window)) * 1e6)
