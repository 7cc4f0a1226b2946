"""Maps a live source's timestamps to the host's monotonic clock."""

import math

from asapd.base.clock_resets import is_reset

_MOST_DRIFT = 200e-6  # two cheap crystals, against each other
_WINDOW = 0.5


class ClockMap:
    """No event arrives before it happened, so the quickest arrival gives the offset.

    A quicker arrival corrects the offset at once. Slower ones move it no faster than a crystal
    drifts, or a backlog would be taken for drift and old events called fresh. The wall clock is
    never read. The least delay between sensor and host cannot be seen, and is left out of all ages.
    """

    def __init__(self, longest_unseen_wait: float = 0.0) -> None:
        """Arrivals that stay later than that, with no backlog in sight, mean a clock that stood."""
        self.steps_back = 0
        self.offset = math.inf  # the host's time at timestamp 0
        self._longest_unseen_wait = longest_unseen_wait
        self._newest: int | None = None
        self._last_arrival = self._window_start = -math.inf
        self._least_in_window = math.inf

    @property
    def is_set(self) -> bool:
        return self._newest is not None

    @property
    def last_observed(self) -> tuple[int, float]:
        """A timestamp and its arrival, once it `is_set`."""
        return self._newest or 0, self._last_arrival

    def restart(self) -> None:
        """The source's clock is known to have been set anew."""
        self._newest = None

    def observe(self, timestamp: int, arrival: float, is_backlog: bool = False) -> None:
        """Takes the last timestamp of what has arrived. A backlog may have waited unread."""
        seen, silence = arrival - timestamp / 1e6, arrival - self._last_arrival
        if self._newest is None or is_reset(self._newest, timestamp):
            # If it was only a stray, the next arrival is quicker and undoes this.
            self.steps_back += self._newest is not None
            self.offset, self._window_start = seen, arrival
        elif silence > 0:
            self.offset += _MOST_DRIFT * silence
        if seen < self.offset:
            self.offset = seen
        if is_backlog or seen - self.offset <= self._longest_unseen_wait:
            self._window_start, self._least_in_window = arrival, math.inf
        else:
            self._follow_late_clock(seen, arrival, silence)
        self._newest, self._last_arrival = timestamp, arrival

    def _follow_late_clock(self, seen: float, arrival: float, silence: float) -> None:
        if self._least_in_window == math.inf:
            self._window_start = arrival
        self._least_in_window = min(self._least_in_window, seen)
        has_paused = silence > 2 * _WINDOW and not self._longest_unseen_wait
        if has_paused or arrival - self._window_start >= _WINDOW:
            self.offset = seen if has_paused else self._least_in_window
            self._least_in_window = math.inf

    def host_time(self, timestamp: int) -> float:
        return timestamp / 1e6 + self.offset

    def timestamp(self, host_time: float) -> int:
        return round((host_time - self.offset) * 1e6)
