"""The last 25 ms of a stream's events, or a sample of them that costs the same at any rate."""

import time
from bisect import bisect_left
from collections import deque

import numpy as np

from asap_client import EVENT_DTYPE, Budget, FixedTime, Package, Stream
from asap_client._protocol import Records
from asapd.base.arrays import copied, join_events, select_events
from asapd.base.chunk import NO_EVENTS

SPAN = 25_000  # microseconds
MOST_EVENTS = 50_000  # more would cost time and show nothing new
WHOLE = FixedTime(SPAN / 1e6)  # not Latest, which gives nothing while the source is behind

# Under Budget the daemon copies only what the client has time for. So the viewer rests after each
# package, as long as an algorithm would work that can just take MOST_EVENTS for each SPAN. The
# budget is several spans long, so that the sample stays even when either process runs late.
_THINNED = Budget(0.1)
_FULL_PACKAGE = MOST_EVENTS * _THINNED.latency * 1e6 / SPAN
_LEAST_REST = 0.02
_REST_AN_EVENT = (_THINNED.latency - _LEAST_REST) / _FULL_PACKAGE
_REVIEW_INTERVAL = 2.0
_MOST_PARTS = 64
_LIFE = 0.5  # or a quiet scene would show its last movement for ever


class Window:
    """One thread calls `add`, and any may call `events`."""

    def __init__(self, stream: Stream, *, may_rest: bool) -> None:
        """It may not rest if the daemon waits for its clients, as that would slow the others."""
        self._stream = stream
        self._may_rest = may_rest
        self._is_thinned = False
        self._reviewed = (0.0, 0, 0)  # host time, source time and events offered
        self._parts: deque[Records] = deque(maxlen=_MOST_PARTS)
        self._latest: tuple[tuple[Records, ...], int, float] = ((), 0, 0.0)
        self._random = np.random.default_rng()

    def events(self) -> Records:
        parts, end, added_at = self._latest
        if time.monotonic() - added_at > _LIFE:
            return NO_EVENTS
        events = join_events(parts)
        return select_events(events, events["t"] >= end - SPAN)

    def add(self, package: Package) -> None:
        now, size, end = time.monotonic(), len(package.events), package.end
        # Windows that come much faster than real time are not all worth a copy.
        if size and (self._may_rest or now - self._latest[2] > _LEAST_REST):
            events = package.events
            if self._is_thinned:  # once a package is nearly full, only stragglers are let in
                events = events[: size - size // 100]
                end = int(events["t"][-1]) + 1
            first = min(bisect_left(events["t"], end - SPAN), len(events) - 1)
            self._parts.append(self._sample(events[first:]))
            while len(self._parts) > 1 and not end - SPAN <= self._parts[0]["t"][-1] < end:
                self._parts.popleft()
            self._latest = (tuple(self._parts), end, now)
        if self._is_thinned:
            rest = _LEAST_REST + _REST_AN_EVENT * min(size, 2 * _FULL_PACKAGE)
            time.sleep(max(now + rest - time.monotonic(), 0))
            self._stream.report(rest)  # not sooner, as the daemon then takes the client to be free
            if now - self._reviewed[0] > _REVIEW_INTERVAL and self._review(end) < MOST_EVENTS / 2:
                self._set_thinned(False)
        elif self._may_rest and size + package.dropped > MOST_EVENTS:  # the ring may overflow
            self._review(end)
            self._set_thinned(True)

    def _sample(self, events: Records) -> Records:
        if len(events) <= MOST_EVENTS:
            return copied([events])
        # One from each stretch. An even stride could keep missing the same columns.
        places = np.arange(MOST_EVENTS) + self._random.random(MOST_EVENTS)
        chosen = (places * (len(events) / MOST_EVENTS)).astype(np.intp)
        return events.view(np.complex128).take(chosen, mode="clip").view(EVENT_DTYPE)

    def _review(self, end: int) -> float:
        """The events offered in a window, on average since the last call."""
        counts, (_, earlier_end, earlier) = self._stream.counts, self._reviewed
        self._reviewed = (time.monotonic(), end, offered := counts.source - counts.filtered)
        return (offered - earlier) * SPAN / max(end - earlier_end, 1)

    def _set_thinned(self, is_thinned: bool) -> None:
        self._stream.set_policy(_THINNED if is_thinned else WHOLE)
        self._is_thinned = is_thinned
