"""Plays a feed in real time, or as fast as it is asked for, re-cut to the tick."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

from asap_client._protocol import Records
from asapd._core import count_before, cruise_recording
from asapd.base.arrays import join_events
from asapd.base.chunk import NO_EVENTS
from asapd.base.errors import UserError
from asapd.sources.playback.feeds import Feed
from asapd.sources.playback.other_records import OtherRecords
from asapd.sources.playback.part import FOREVER
from asapd.sources.source import MAX_BATCH_EVENTS, Batch, Crew, Cruise, Source

_OTHER_STREAMS_LEAD = 500_000  # microseconds by which they may be stored ahead of their events
_MOST_EMPTY_STRETCHES = 1000  # to look through in one poll
_MOST_STRETCHES_AT_ONCE = 50  # so that the loop turns even if the feed is slower than real time
_MOST_SLACK = 0.1
_EVENTS_AHEAD = 24_000  # few enough to be still in the cache when they are due
_LEAST_CRUISE = 4  # ticks, or setting out costs more than it saves
_LATE = 0.001  # for a tick
_PLENTY = 12_000  # events for one batch: another turn costs less than joining more to them


@dataclass(slots=True)
class _Held:
    """What is left of a stretch's events, which is never nothing."""

    events: Records
    shift: int
    after_gap: bool

    def due(self, index: int) -> int:
        time: int = self.events["t"].item(index)
        return time + self.shift


class Playback(Source):
    """Times here are on the timeline: a timestamp plus its stretch's shift."""

    def __init__(self, feed: Feed, description: str, tick: float, speed: float) -> None:
        self.description = description
        self.resolution = feed.resolution
        self.streams = feed.streams
        self.calibration = feed.calibration
        self._feed = feed
        self._failure: UserError | None = None  # raised once all before it has been played
        self._tick = tick
        self._is_lossless = math.isinf(speed)
        self._pace = 1 / speed
        self._scale = 1e6 if self._is_lossless else speed * 1e6  # microseconds in a host's second
        self._tick_span = max(round(tick * self._scale), 1)
        self._span_ahead = max(round(_MOST_SLACK * self._scale), 2 * self._tick_span)
        self._held: deque[_Held] = deque()
        self._held_events = 0
        self._after_gap = False  # a hole has been fetched, and no event after it yet
        self._others = OtherRecords()
        self._others_kept_for = 0  # past their time
        self._shift = 0
        self._has_started = False
        self._origin, self._started = 0, 0.0  # one moment, on the timeline and on the host's clock
        self._played_until = -FOREVER
        self._buffered_until = -FOREVER  # no event before this is still to be fetched
        self._plain_until = -FOREVER  # up to here, a batch is a slice of the first stretch held

    def poll(self, now: float) -> Batch | None:
        elapsed = now - self._started
        played = int(elapsed * self._scale) + 1
        until = self._origin + played
        if until > self._plain_until:
            return self._poll_in_full(now)
        # Nearly every tick ends here, so this repeats what it needs of `_poll_in_full`.
        first, started, tick = self._held[0], self._started, self._tick
        events, timestamp = first.events, until - first.shift
        count = count_before(events, timestamp)
        first.events = events[count:]
        self._held_events -= count
        self._played_until = until
        self.due = started + (int(elapsed / tick + 1e-6) + 1) * tick
        batch = Batch(events[:count], timestamp, started + played / self._scale, self._pace)
        if self._others.next_due < until - self._others_kept_for:
            self._others.move_to(batch, until)
        return batch

    def cruise(self, crew: Crew, now: float) -> Cruise | None:
        limit = min(self._plain_until, self._others.next_due + self._others_kept_for)
        if self.due <= now or limit < self._played_until + _LEAST_CRUISE * self._tick_span:
            return None
        first = self._held[0]
        span = (self._origin - first.shift, limit - first.shift)
        times = (self._started, self.due, self._tick, _LATE)
        count, until, host_time = cruise_recording(crew, first.events, *span, times, self._pace)
        if not host_time:
            return Cruise()
        first.events = first.events[count:]
        self._held_events -= count
        self._played_until = until + first.shift
        self._set_due(host_time - self._started)
        return Cruise(count, Batch(NO_EVENTS, until, host_time, self._pace))

    def facts(self) -> dict[str, Any]:
        return {**super().facts(), "model": self._feed.model, "serial": self._feed.serial}

    def read_settings(self) -> dict[str, Any]:
        """Those that the camera had. None of them can be changed."""
        return self._feed.settings or {}

    def slack(self) -> float:
        """As long as the events in hand last, so that a burst never finds the decoder stalled."""
        ahead = (self._buffered_until - self._played_until) / self._scale
        return max(0.0, min(ahead, _MOST_SLACK)) if self._has_started else 0.0

    def work_ahead(self) -> None:
        if self._held_events < _EVENTS_AHEAD and not self.behind:
            horizon, most = self._played_until + self._span_ahead, _MOST_STRETCHES_AT_ONCE
            while self._buffered_until < horizon and self._fetch():
                if self._held_events >= _EVENTS_AHEAD or not (most := most - 1):
                    break

    def want(self, streams: frozenset[str]) -> None:
        if self._others_kept_for:
            self._others.move_to(Batch(NO_EVENTS, 0, 0), self._played_until)  # what is past
        # Unwanted, they are thrown away now and then, and not cut to every tick.
        self._others_kept_for = 0 if streams or self._is_lossless else _OTHER_STREAMS_LEAD

    def close(self) -> None:
        self._feed.close()

    def _poll_in_full(self, now: float) -> Batch | None:
        self.due = now + self._tick
        self.behind = False
        self._plain_until = -FOREVER
        if self._failure and self._earliest() == FOREVER:
            raise self._failure
        if (wanted := self._keep_time(now)) is None:
            return None
        has_plenty = self._fetch_until(wanted)
        events, until, after_gap = self._take_events(min(wanted, self._buffered_until))
        self._played_until = until
        self.behind |= has_plenty and until < wanted
        if self.behind:
            self.due = now
        elif until < wanted:  # the decoder is late
            self.due = now + self._tick
        elif self._held and not self._is_lossless:
            first = self._held[0]
            if first.shift == self._shift and not first.after_gap:
                self._plain_until = min(first.due(-1), self._buffered_until)
        played = (until - self._origin) / self._scale
        host_time = now if self._is_lossless else self._started + played
        batch = Batch(events, until - self._shift, host_time, self._pace, after_gap=after_gap)
        has_all = self._buffered_until == FOREVER
        if self._others.next_due < until - (0 if has_all else self._others_kept_for):
            self._others.move_to(batch, until)
        if has_all and self._earliest() == FOREVER:
            self.ended = not self._failure
            self._plain_until = -FOREVER
            if self._after_gap:  # a hole at the very end, which has a batch to itself
                if len(events):
                    self.ended, self.due = False, now
                else:
                    batch.after_gap, self._after_gap = True, False
        return batch

    def _keep_time(self, now: float) -> int | None:
        """Sets `due`, and returns how far to play, unless that is not known yet."""
        if self._is_lossless:
            if (earliest := self._look_ahead()) is None:
                return self._played_until if self._after_gap and self.ended else None
            self.due = now
            return max(earliest, self._played_until) + self._tick_span
        if not self._has_started:
            if (moment := self._first_moment(now)) is None:
                return None
            self._has_started, (self._origin, self._started) = True, moment
        elapsed = now - self._started
        self._set_due(elapsed)
        return self._origin + int(elapsed * self._scale) + 1

    def _set_due(self, elapsed: float) -> None:
        self.due = self._started + (int(elapsed / self._tick + 1e-6) + 1) * self._tick

    def _first_moment(self, now: float) -> tuple[int, float] | None:
        """Where playing begins, on the timeline and on the host's clock, if that is known yet."""
        origin = self._look_ahead() if self._feed.origin is None else self._feed.origin
        return None if origin is None else (origin, now)

    def _earliest(self) -> int:
        return min(self._held[0].due(0) if self._held else FOREVER, self._others.next_due)

    def _look_ahead(self) -> int | None:
        """When the next thing is due, or None if that is not known yet."""
        for _ in range(_MOST_EMPTY_STRETCHES):
            if self._held or self._buffered_until > self._others.next_due:
                return self._earliest()
            if not self._fetch():
                break
        is_over = self._buffered_until == FOREVER and self._earliest() == FOREVER
        self.ended = is_over and not self._failure
        return None

    def _fetch_until(self, time: int) -> bool:
        """Returns whether it stopped early, with plenty to play."""
        for _ in range(_MOST_STRETCHES_AT_ONCE):
            if self._buffered_until >= time:
                return False
            if self._held_events > MAX_BATCH_EVENTS:
                self._buffered_until += 1  # play on, even if they all have one timestamp
                return True
            if self._held_events >= _PLENTY and self._held[0].due(0) < self._buffered_until:
                return True
            if not self._fetch():
                return False
        return True

    def _fetch(self) -> bool:
        try:
            stretch = None if self._failure else self._feed.take()
        except UserError as error:
            stretch, self._failure = None, error
        if stretch is None:
            if self._feed.ended or self._failure:
                self._buffered_until = FOREVER
            return False
        chunk, shift, end = stretch
        self._after_gap |= chunk.after_gap
        if count := len(chunk.events):
            self._held.append(held := _Held(chunk.events, shift, self._after_gap))
            self._held_events += count
            self._after_gap = False
            self._buffered_until = held.due(-1) if end is None else end
        elif end is not None:
            self._buffered_until = end
        if (first_other := self._others.add(chunk, shift)) is not None:
            self._buffered_until = max(self._buffered_until, first_other - _OTHER_STREAMS_LEAD)
        return True

    def _take_events(self, until: int) -> tuple[Records, int, bool]:
        """The events before `until`, or before an earlier time if one batch cannot have them all.

        A hole or a reset of the clock can only come before a batch. The flag tells of a hole.
        """
        parts: list[Records] = []
        room, after_gap = MAX_BATCH_EVENTS, False
        while self._held:
            first = self._held[0]
            events, shift = first.events, first.shift
            count = count_before(events, until - shift)
            if count == 0:
                break
            if not parts:
                self.out_of_order += shift > self._shift
                self._shift = shift
                after_gap, first.after_gap = first.after_gap, False
            elif first.after_gap or shift != self._shift or max(len(parts[0]), count) >= _PLENTY:
                room = 0
            if count > room:
                count, until = room, first.due(room)
                self.behind = True
            if count:
                parts.append(events[:count])
            room -= count
            if count < len(events):
                first.events = events[count:]
                break
            self._held.popleft()
        self._held_events -= sum(map(len, parts))
        return join_events(parts), until, after_gap
