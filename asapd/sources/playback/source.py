"""Plays a feed in real time, or as fast as it is asked for, re-cut to the tick."""

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from asap_client._protocol import Records
from asapd._core import count_before
from asapd.base.arrays import join_events
from asapd.base.chunk import Chunk
from asapd.base.errors import UserError
from asapd.sources.playback.feeds import Feed
from asapd.sources.playback.other_records import OtherRecords
from asapd.sources.playback.part import FOREVER
from asapd.sources.playback.timeline import TimedChunk
from asapd.sources.source import MAX_BATCH_EVENTS, Batch, Source

_OTHER_STREAMS_LEAD = 500_000  # microseconds by which they may be stored ahead of their events
_MOST_EMPTY_CHUNKS = 1000  # to look through in one poll
_MOST_CHUNKS_AT_ONCE = 50  # so that the loop turns even if the feed is slower than real time
_MOST_SLACK = 0.1
_EVENTS_AHEAD = 24_000  # few enough to be still in the cache when they are due
_LONGEST_SHEDDING = 0.005
_PLENTY = 12_000  # events for one batch: another turn costs less than joining more to them


@dataclass
class Start:
    """One moment, on the timeline and on the host's clock. A pair's recordings share theirs."""

    origin: int | None = None
    host_time: float | None = None


def _due(timed: TimedChunk, index: int) -> int:
    timestamp: int = timed.chunk.events["t"].item(index)
    return timestamp + timed.shift


class Playback(Source):
    """Times here are on the timeline: a timestamp plus its chunk's shift."""

    def __init__(
        self, feed: Feed, description: str, tick: float, speed: float, start: Start | None = None
    ) -> None:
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
        self._held: deque[TimedChunk] = deque()  # each with some events, and nothing else
        self._held_events = 0
        self._after_gap = False  # a hole has been fetched, and no event after it yet
        self._others = OtherRecords()
        self._others_kept_for = 0  # past their time
        self._shift = 0
        self._start = start or Start(feed.origin)
        self._played_until = -FOREVER
        self._buffered_until = -FOREVER  # no event before this is still to be fetched
        self._lost = self._dropped = 0  # before the next batch, and in all
        self._is_decoder_late = False

    def poll(self, now: float) -> Batch | None:
        self.behind = False
        if self._failure and self._earliest() == FOREVER:
            raise self._failure
        if (wanted := self._keep_time(now)) is None:
            return None
        has_plenty = wanted > self._buffered_until and self._fetch_until(wanted)
        events, until, after_gap = self._take_events(min(wanted, self._buffered_until))
        self._played_until, self._is_decoder_late = until, False
        if until < wanted:
            self._is_decoder_late = not (self.behind or has_plenty)
            self.behind, self.due = True, now + self._tick * self._is_decoder_late
        has_all = self._buffered_until == FOREVER
        others: tuple[Any, ...] = ()
        if self._others.next_due < until - (0 if has_all else self._others_kept_for):
            others = self._others.take_before(until)
        if has_all and self._earliest() == FOREVER:
            self.ended = not self._failure
            if self._after_gap:  # a hole at the very end, which has a batch to itself
                if len(events):
                    self.ended, self.due = False, now
                else:
                    after_gap, self._after_gap = True, False
        host_time, lost, self._lost = (
            now if self._is_lossless else self._host_time(until),
            self._lost,
            0,
        )
        return Batch(events, until - self._shift, host_time, self._pace, lost, after_gap, *others)

    def shed(self, now: float, age: float) -> None:
        """What is decoded is dropped. What is not cannot be passed over, so it is played later."""
        if (wanted := self._keep_time(now)) is None:
            return
        self.sheds += 1
        deadline, dropped = time.monotonic() + _LONGEST_SHEDDING, self._dropped
        while not self._is_decoder_late and time.monotonic() < deadline:
            if len(self._held) > 1 and _due(self._held[1], -1) < wanted:
                count = len(self._held.popleft().chunk.events)
                self._held_events, self._dropped = self._held_events - count, self._dropped + count
                self._held[0].chunk.after_gap = True
            elif self._buffered_until >= wanted or not self._fetch():
                break
        self._lost += self._dropped - dropped
        if self._start.host_time is not None and self._buffered_until < wanted:
            self._start.host_time += (wanted - self._buffered_until) / self._scale

    def overload_warning(self) -> str:
        return (
            f"{self.description} cannot be decoded and served in time, so it plays more slowly or "
            "loses old events to keep the rest fresh; lower --speed, or use --speed max"
        )

    def facts(self) -> dict[str, Any]:
        facts = {"model": self._feed.model, "serial": self._feed.serial, "dropped": self._dropped}
        return {**super().facts(), **facts}

    def read_settings(self) -> dict[str, Any]:
        """Those that the camera had. None of them can be changed."""
        return self._feed.settings or {}

    def slack(self) -> float:
        """As long as the events in hand last, so that a burst never finds the decoder stalled."""
        ahead = (self._buffered_until - self._played_until) / self._scale
        return (
            max(0.0, min(ahead, _MOST_SLACK))
            if self._played_until > -FOREVER and not self._is_lossless
            else 0.0
        )

    def work_ahead(self) -> None:
        if self._held_events < _EVENTS_AHEAD and not self.behind:
            horizon, most = self._played_until + self._span_ahead, _MOST_CHUNKS_AT_ONCE
            while self._buffered_until < horizon and self._fetch():
                if self._held_events >= _EVENTS_AHEAD or not (most := most - 1):
                    break

    def want(self, streams: frozenset[str]) -> None:
        if self._others_kept_for:
            self._others.take_before(self._played_until)  # what is past
        # Unwanted, they are thrown away now and then, and not cut to every tick.
        self._others_kept_for = 0 if streams or self._is_lossless else _OTHER_STREAMS_LEAD

    def close(self) -> None:
        self._feed.close()

    def _keep_time(self, now: float) -> int | None:
        """Sets `due`, and returns how far to play, unless that is not known yet."""
        start, tick = self._start, self._tick
        self.due = now + tick
        if self._is_lossless:
            if (earliest := self._look_ahead()) is None:
                return self._played_until if self._after_gap and self.ended else None
            self.due = now
            return max(earliest, self._played_until) + self._tick_span
        if start.origin is None or start.host_time is None:
            start.origin = self._look_ahead() if start.origin is None else start.origin
            if start.origin is None:
                return None
            start.host_time = now
        elapsed = now - start.host_time
        self.due = start.host_time + (int(elapsed / tick + 1e-6) + 1) * tick
        return max(start.origin + int(elapsed * self._scale) + 1, self._played_until)

    def _host_time(self, time: int) -> float:
        start = self._start
        return (start.host_time or 0.0) + (time - (start.origin or 0)) / self._scale

    def _earliest(self) -> int:
        return min(_due(self._held[0], 0) if self._held else FOREVER, self._others.next_due)

    def _look_ahead(self) -> int | None:
        """When the next thing is due, or None if that is not known yet."""
        for _ in range(_MOST_EMPTY_CHUNKS):
            if self._held or self._buffered_until > self._others.next_due:
                return self._earliest()
            if not self._fetch():
                break
        is_over = self._buffered_until == FOREVER and self._earliest() == FOREVER
        self.ended = is_over and not self._failure
        return None

    def _fetch_until(self, time: int) -> bool:
        """Returns whether it stopped early, with plenty to play."""
        for _ in range(_MOST_CHUNKS_AT_ONCE):
            if self._buffered_until >= time:
                return False
            if self._held_events > MAX_BATCH_EVENTS:
                self._buffered_until += 1  # play on, even if they all have one timestamp
                return True
            if self._held_events >= _PLENTY and _due(self._held[0], 0) < self._buffered_until:
                return True
            if not self._fetch():
                return False
        return True

    def _fetch(self) -> bool:
        try:
            timed = None if self._failure else self._feed.take()
        except UserError as error:
            timed, self._failure = None, error
        if timed is None:
            if self._feed.ended or self._failure:
                self._buffered_until = FOREVER
            return False
        chunk, shift, end = timed
        self._after_gap |= chunk.after_gap
        if count := len(chunk.events):
            self._held.append(
                held := TimedChunk(Chunk(chunk.events, after_gap=self._after_gap), shift)
            )
            self._held_events += count
            self._after_gap = False
            self._buffered_until = _due(held, -1) if end is None else end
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
            first, shift, _ = self._held[0]
            events = first.events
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
                count, until = room, _due(self._held[0], room)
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
