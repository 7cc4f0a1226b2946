"""Asap's guard, which is not in the paper: larger packages, then a lower γ, while packages wait."""

import math

from asapd.policies.rule import LaneState

_SHARE_OF_MAX_WAIT = 0.25  # the rest is for filling a package, and for peaks that γ_min lets in
_LONGEST_SLACK = 0.025  # so that a long max_wait loses nothing to the default max_delay
_PACE_MEMORY = 0.75  # what is left of a measurement after the next
_TICKS_OF_LEAD = 2  # by which a package is cut before the client should be free


class Pace:
    """How fast a client takes events while it has some to take.

    It is read off the ring, because a client may report a time that it does not spend.
    """

    def __init__(self) -> None:
        self.rate = 0.0  # events a second, or 0 before the first measurement
        self.package_time = 0.0
        self._events = self._seconds = 0.0
        self._since, self._done, self._size = math.inf, 0, 0

    def interrupt(self) -> None:
        self._since = math.inf

    def watch(self, lane: LaneState) -> None:
        if lane.busy_since == self._since:
            return
        done = lane.delivered - lane.busy_size
        if (seconds := lane.busy_since - self._since) > 0 and done > self._done:
            events = done - self._done
            self.package_time = seconds * min(self._size / events, 1)
            self._events = self._events * _PACE_MEMORY + events
            self._seconds = self._seconds * _PACE_MEMORY + seconds
            self.rate = self._events / self._seconds
        self._since, self._done, self._size = lane.busy_since, done, lane.busy_size


class BacklogGuard:
    def __init__(self, size_max: int, max_wait: float, tick: float) -> None:
        self.is_active = False
        self._size_max = size_max
        self._max_wait = max_wait
        self._tick = tick
        self._slack = min(max_wait * _SHARE_OF_MAX_WAIT, _LONGEST_SLACK) + tick
        self._pace = Pace()
        self._queued_since = math.inf
        self._delivered = 0  # by then

    @property
    def is_at_rest(self) -> bool:
        """Whether `watch` would change nothing while the client is idle."""
        return not self.is_active and self._queued_since == math.inf

    def routine_events(self, law_size: int, time: float) -> float:
        """The longest queue to cut by the law, for once packages are cut they cannot grow."""
        return law_size * (2 + (self._tick + self._max_wait / 2) / max(time, 1e-9))

    def watch(self, lane: LaneState, now: float, *, is_holding: bool) -> None:
        """A backlog is a queue that the client works on and does not clear. It ends at idleness.

        A quick client that the system has not run for a moment has none, up to `max_wait`.
        """
        if lane.idle:
            self.is_active = False
            self._pace.interrupt()
        if not self.is_active:
            if lane.idle or not (lane.waiting or is_holding):
                self._queued_since = math.inf
            elif self._queued_since == math.inf:
                self._queued_since, self._delivered = now, lane.delivered
            else:
                has_worked = lane.delivered != self._delivered
                self.is_active = has_worked or now - self._queued_since > self._max_wait
        if self.is_active:
            self._pace.watch(lane)

    def is_client_nearly_free(self, lane: LaneState, now: float) -> bool:
        """Until it is, events are better kept for a larger package."""
        pace = self._pace
        if not pace.rate:
            return not lane.waiting
        time = min(lane.busy_size / pace.rate, pace.package_time)
        left = max(lane.busy_since + time - now, 0) + lane.waiting / pace.rate
        return left < _TICKS_OF_LEAD * self._tick

    def room(self, lane: LaneState, now: float) -> float:
        """For more events. The backlog may be a full package, and a part of `max_wait` on top."""
        rate = self._pace.rate
        if not rate:
            return math.inf
        in_hand = max(lane.busy_size - rate * (now - lane.busy_since), 0)
        return self._size_max + rate * self._slack - in_hand - lane.waiting - lane.pending
