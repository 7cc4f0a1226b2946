"""Plays a feed in real time, or as fast as it is asked for, re-cut to the tick."""

import math
from collections import deque

import numpy as np

from asap_client import Frame
from asap_client._protocol import Records
from asapd._core import count_before
from asapd.base.arrays import join_events
from asapd.base.chunk import NO_EVENTS
from asapd.sources.playback.feeds import Feed
from asapd.sources.source import MAX_BATCH_EVENTS, Batch, Source

_OTHER_STREAMS_LEAD = 500_000  # microseconds by which they may be stored ahead of their events
_MOST_EMPTY_STRETCHES = 1000  # to look through in one poll
_MOST_STRETCHES_AT_ONCE = 50  # so that the loop turns even if the feed is slower than real time
_MOST_SLACK = 0.1
_EVENTS_OF_SLACK = 40_000  # the decoder's pipe holds 65,536
_PLENTY = 12_000  # events for one batch: another turn costs less than joining more to them
_FOREVER = 2**62


class _TimedRecords:
    def __init__(self) -> None:
        self._parts: deque[tuple[Records, int]] = deque()
        self.next_due = _FOREVER

    def add(self, records: Records, shift: int) -> None:
        if len(records):
            self._parts.append((records, shift))
            self._note_next()

    def take_before(self, time: int) -> Records | None:
        taken = []
        while self.next_due < time:
            records, shift = self._parts.popleft()
            count = max(int(records["t"].searchsorted(time - shift)), 1)
            taken.append(records[:count])
            if count < len(records):
                self._parts.appendleft((records[count:], shift))
            self._note_next()
        return np.concatenate(taken) if len(taken) > 1 else taken[0] if taken else None

    def _note_next(self) -> None:
        parts = self._parts
        self.next_due = int(parts[0][0]["t"][0]) + parts[0][1] if parts else _FOREVER


class Playback(Source):
    """Times here are on the timeline: a timestamp plus its stretch's shift."""

    def __init__(self, feed: Feed, description: str, tick: float, speed: float) -> None:
        self.description = description
        self.resolution = feed.resolution
        self.streams = feed.streams
        self._feed = feed
        self._tick = tick
        self._speed = speed
        self._events: deque[tuple[Records, int]] = deque()
        self._imu = _TimedRecords()
        self._triggers = _TimedRecords()
        self._frames: deque[tuple[int, Frame]] = deque()
        self._buffered_until = -_FOREVER  # no event before this is still to be fetched
        self._shift = self._last_span = self._last_size = 0
        self._is_wanted = True  # the other streams
        self._origin = feed.origin
        self._started: float | None = None
        self._played_until = -_FOREVER
        self._tick_span = max(round(tick * 1e6 * (1 if math.isinf(speed) else speed)), 1)

    def poll(self, now: float) -> Batch | None:
        self.due = now + self._tick
        self.behind = False
        lossless = math.isinf(self._speed)
        earliest = self._look_ahead() if self._origin is None or lossless else self._origin
        if earliest is None:
            return None
        if self._origin is None:
            self._origin = earliest
        if self._started is None:
            self._started = now
        if lossless:
            wanted = max(earliest, self._played_until) + self._tick_span
            self.due = now
        else:
            wanted = self._origin + int((now - self._started) * self._speed * 1e6) + 1
            ticks = (now - self._started) / self._tick + 1e-6
            self.due = self._started + (math.floor(ticks) + 1) * self._tick

        has_plenty = self._fetch_until(wanted)
        events, until = self._take_events(min(wanted, self._buffered_until))
        self._last_span, self._last_size = until - self._played_until, len(events)
        self._played_until = until
        self.behind |= has_plenty and until < wanted
        if self.behind:
            self.due = now
        elif until < wanted:  # the decoder is late
            self.due, self._last_span = now + self._tick, 0
        host_time = now if lossless else self._started + (until - self._origin) / self._speed / 1e6
        batch = Batch(events, until - self._shift, host_time, 1 / self._speed)
        # Unwanted, they are thrown away now and then, and not cut to every tick.
        kept_for = 0 if self._is_wanted or lossless or self._feed.ended else _OTHER_STREAMS_LEAD
        if self._next_other_due() < until - kept_for:
            self._add_other_streams(batch, until)
        self.ended = self._feed.ended and self._earliest() == _FOREVER
        return batch

    def slack(self) -> float:
        seconds_an_event = self._last_span / self._speed / 1e6 / (self._last_size + 1)
        return min(seconds_an_event * _EVENTS_OF_SLACK, _MOST_SLACK)

    def work_ahead(self) -> None:
        if not self.behind:
            self._fetch_until(self._played_until + self._tick_span * 3 // 2)

    def want(self, streams: frozenset[str]) -> None:
        if not self._is_wanted:
            self._add_other_streams(Batch(NO_EVENTS, 0, 0), self._played_until)  # what is past
        self._is_wanted = bool(streams)

    def close(self) -> None:
        self._feed.close()

    def _earliest(self) -> int:
        return min(self._earliest_event(), self._next_other_due())

    def _earliest_event(self) -> int:
        events = self._events
        return int(events[0][0]["t"][0]) + events[0][1] if events else _FOREVER

    def _next_other_due(self) -> int:
        next_frame = self._frames[0][0] if self._frames else _FOREVER
        return min(self._imu.next_due, self._triggers.next_due, next_frame)

    def _look_ahead(self) -> int | None:
        """When the next thing is due, or None if that is not known yet."""
        for _ in range(_MOST_EMPTY_STRETCHES):
            if self._events or self._buffered_until > self._next_other_due():
                return self._earliest()
            if not self._fetch():
                break
        self.ended = self._feed.ended and self._earliest() == _FOREVER
        return None

    def _fetch_until(self, time: int) -> bool:
        """Returns whether it stopped early, with plenty to play."""
        for _ in range(_MOST_STRETCHES_AT_ONCE):
            if self._buffered_until >= time:
                return False
            held = sum(len(events) for events, _ in self._events)
            if held > MAX_BATCH_EVENTS:
                self._buffered_until += 1  # play on, even if they all have one timestamp
                return True
            if held >= _PLENTY and self._earliest_event() < self._buffered_until:
                return True
            if not self._fetch():
                return False
        return True

    def _fetch(self) -> bool:
        stretch = self._feed.take()
        if stretch is None:
            if self._feed.ended:
                self._buffered_until = _FOREVER
            return False
        chunk, shift, end = stretch
        if len(chunk.events):
            self._events.append((chunk.events, shift))
            self._buffered_until = int(chunk.events["t"][-1]) + shift
        if end is not None:
            self._buffered_until = end
        starts = [frame.t for frame in chunk.frames[:1]]
        starts += [int(part["t"][0]) for part in (chunk.imu, chunk.triggers) if len(part)]
        if starts:
            self._imu.add(chunk.imu, shift)
            self._triggers.add(chunk.triggers, shift)
            self._frames.extend((frame.t + shift, frame) for frame in chunk.frames)
            quiet_until = min(starts) + shift - _OTHER_STREAMS_LEAD
            self._buffered_until = max(self._buffered_until, quiet_until)
        return True

    def _take_events(self, until: int) -> tuple[Records, int]:
        """The events before `until`, and that time, made earlier if a batch cannot hold them."""
        parts: list[Records] = []
        room = MAX_BATCH_EVENTS
        while self._events:
            events, shift = self._events[0]
            count = count_before(events, until - shift)
            if count == 0:
                break
            if shift != self._shift and not parts:
                self.out_of_order += shift > self._shift
                self._shift = shift
            if len(parts) == 1 and max(len(parts[0]), count) >= _PLENTY:
                room = 0
            if shift != self._shift or count > room:
                count = room if shift == self._shift else 0
                until = int(events["t"][count]) + shift
                self.behind = True
            if count:
                parts.append(events[:count])
            room -= count
            if count < len(events):
                self._events[0] = (events[count:], shift)
                break
            self._events.popleft()
        return join_events(parts), until

    def _add_other_streams(self, batch: Batch, until: int) -> None:
        batch.imu = self._imu.take_before(until)
        batch.triggers = self._triggers.take_before(until)
        while self._frames and self._frames[0][0] < until:
            batch.frames += (self._frames.popleft()[1],)
