"""Turns the chunks of one opened device into batches, with their true times and their gaps."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from asap_client._protocol import Records
from asapd.base.arrays import join_events
from asapd.base.chunk import NO_EVENTS, NO_IMU, NO_TRIGGERS, Chunk
from asapd.base.clock_map import ClockMap
from asapd.base.clock_resets import LONG_AGO, STEP_BACK
from asapd.sources.live.checks import ChunkChecker
from asapd.sources.live.device import Course, Device
from asapd.sources.source import MAX_BATCH_EVENTS, Batch, Crew, Cruise

log = logging.getLogger(__name__)

_MOST_READS = 2048  # in a turn, for a device that never says None
_LONGEST_SHEDDING = 0.01
_LOG_INTERVAL = 10.0


@dataclass(slots=True)
class _Piece:
    chunk: Chunk
    events: Records  # what is left of the chunk's
    last_time: int
    lost: int  # just before it
    after_gap: bool


class Intake:
    def __init__(
        self, device: Device, host_clock: Callable[[], float] | None, *, after_gap: bool
    ) -> None:
        self.device, self.name = device, device.name
        self.resolution = (int(device.resolution[0]), int(device.resolution[1]))
        self.clock = ClockMap(device.longest_unseen_wait)
        self.until = LONG_AGO
        self.has_news = False  # the last `read` got some chunk
        self.is_behind = False  # more waits than the last batch took
        self._host_clock = host_clock
        self._checker = ChunkChecker(device.name, self.resolution)
        self._waiting: deque[_Piece] = deque()
        self._waiting_events = 0
        self._counters = (0, 0, 0, 0)
        self._lost, self._after_gap = 0, after_gap  # for the next piece
        self._reading: tuple[int, float] | None = None
        self._last_event_arrival, self._overflow_logged = 0.0, -math.inf
        self._complete_until: int | None = None

    @property
    def steps_back(self) -> int:
        return max(self._checker.steps_back, self.clock.steps_back)

    def take_plain(self) -> Batch | None:
        """`read` and `take` in few steps, where the device has a shortcut and nothing is amiss."""
        read_plain = self.device.read_plain
        if read_plain is None or self._waiting or self._after_gap or self._lost:
            return None
        if (plain := read_plain()) is None:
            return None
        given, until, clock_time, arrival = plain
        events, clock = self._checker.sound_events(given), self.clock
        clock.observe(clock_time, arrival)
        self.until = self._complete_until = until
        return Batch(events, until, until / 1e6 + clock.offset, 1.0, len(given) - len(events))

    def cruise(self, crew: Crew, now: float, allowance: int, patience: float) -> Cruise | None:
        cruise, clock, checker = self.device.cruise, self.clock, self._checker
        if cruise is None or self._waiting or self._after_gap or self._lost or not clock.is_set:
            return None
        if now >= clock.host_time(self.until) + patience:
            return None
        bounds = (*self.resolution, checker.last_time, STEP_BACK, allowance)
        course = Course(*bounds, self.until, clock.last_observed[0], clock.offset, patience)
        if (passage := cruise(crew, course)) is None:
            return Cruise()
        clock.observe(*passage.quickest_reading)
        clock.observe(*passage.last_reading)
        checker.last_time = passage.last_time
        self.until = self._complete_until = until = passage.until
        return Cruise(passage.events, Batch(NO_EVENTS, until, clock.host_time(until)))

    def read(self, now: float, enough: int, is_backlog: bool) -> None:
        """Reads until the device has no more, or that many events wait. Raises what it raises."""
        device, checker, waiting = self.device, self._checker, self._waiting
        events_before, last_imu = self._waiting_events, None
        self.has_news, self.is_behind = False, True
        try:
            for _ in range(_MOST_READS):
                if self._waiting_events >= enough:
                    break
                chunk = device.read()
                counters = (
                    device.lost_events,
                    device.overflows,
                    device.gaps,
                    device.clock_restarts,
                )
                if counters != self._counters:
                    self._notice_losses(counters, now)
                if chunk is None:
                    self.is_behind = False
                    break
                removed = checker.removed
                checker.check(chunk)
                lost, after_gap = self._lost + checker.removed - removed, self._after_gap
                self._lost, self._after_gap, self.has_news = 0, False, True
                events, after_gap = chunk.events, after_gap or bool(chunk.after_gap)
                waiting.append(_Piece(chunk, events, checker.last_time, lost, after_gap))
                self._waiting_events += len(events)
                if chunk.imu is not NO_IMU and len(chunk.imu):
                    last_imu = int(chunk.imu["t"][-1])
        finally:
            if self.has_news:
                has_events = self._waiting_events > events_before
                self._set_clock(now, has_events, last_imu, is_backlog or self.is_behind)
        if (complete_until := device.complete_until) is not None:
            self._complete_until = _timestamp(complete_until)

    def shed(self, now: float, keep: int) -> bool:
        """Drops all but the newest events, and returns whether any. Other streams are kept."""
        lost_before = self._counters[0]
        self.device.shed(keep)
        shed, deadline = 0, time.monotonic() + _LONGEST_SHEDDING
        while True:
            self.read(now, self._waiting_events + 4 * keep, True)
            shed += self._keep_newest(keep)
            if not self.is_behind or time.monotonic() > deadline:
                return shed > 0 or self._counters[0] > lost_before

    def take(self, now: float, allowance: int, tick: float) -> Batch | None:
        """What waits, up to the allowance or to a gap. None while the device's time is unknown."""
        waiting, clock = self._waiting, self.clock
        if not clock.is_set:
            self._lost += sum(piece.lost for piece in waiting)
            self._after_gap |= any(piece.after_gap for piece in waiting)
            waiting.clear()
            return None
        batch, parts, count = Batch(NO_EVENTS, 0, 0.0), [], 0
        while waiting:
            piece = waiting[0]
            events, chunk = piece.events, piece.chunk
            if count and (piece.after_gap or count + len(events) > allowance):
                break
            waiting.popleft()
            batch.lost += piece.lost
            batch.after_gap |= piece.after_gap
            if chunk.imu is not NO_IMU or chunk.triggers is not NO_TRIGGERS or chunk.frames:
                _add_other_streams(batch, chunk)
            if len(events) > MAX_BATCH_EVENTS:
                events, rest = events[:MAX_BATCH_EVENTS], events[MAX_BATCH_EVENTS:]
                waiting.appendleft(_Piece(Chunk(), rest, piece.last_time, 0, False))
                piece.last_time = int(events["t"][-1])
            if len(events):
                parts.append(events)
                count += len(events)
                self.until = piece.last_time
        if count:
            batch.events = parts[0] if len(parts) == 1 else join_events(parts)
            self._waiting_events -= count
        elif self._lost or self._after_gap:  # the events that follow may be long in coming
            batch.lost += self._lost
            batch.after_gap |= self._after_gap
            self._lost, self._after_gap = 0, False

        if waiting:
            self.is_behind = True
        elif self._complete_until is not None:
            self.until = max(self.until, self._complete_until)
        elif not count and not self.is_behind:
            self.until = max(self.until, clock.timestamp(now - self.device.transit_time - tick))
        batch.until, batch.host_time = self.until, self.until / 1e6 + clock.offset
        return batch

    def take_the_rest(self, now: float) -> list[Batch]:
        """What was read before the device failed. It is not asked anything more."""
        self._complete_until, batches = self.until, []
        while batch := self.take(now, MAX_BATCH_EVENTS, 0.0):
            batches.append(batch)
            if not self._waiting:
                break
        return batches

    def _set_clock(self, now: float, has_events: bool, imu: int | None, is_backlog: bool) -> None:
        device = self.device
        if reading := device.clock_reading:
            if reading != self._reading:
                self._reading = reading
                self.clock.observe(_timestamp(reading[0]), _seconds(reading[1]))
            return
        if self._host_clock:  # some may have arrived since this turn began
            now = self._host_clock()
        if has_events:
            self._last_event_arrival, newest = now, self._checker.last_time
            if imu is not None and 0 < imu - newest < STEP_BACK:
                newest = imu
            self.clock.observe(newest, now, is_backlog)
            return
        other_time = device.complete_until if imu is None else imu
        if other_time is not None and now - self._last_event_arrival > device.transit_time:
            self.clock.observe(_timestamp(other_time), now, is_backlog)

    def _notice_losses(self, counters: tuple[int, int, int, int], now: float) -> None:
        lost, overflows, gaps, restarts = (
            int(new - old) for new, old in zip(counters, self._counters, strict=True)
        )
        if not 0 <= lost < 2**48:
            raise ValueError("its count of lost events may only rise")
        self._counters = counters
        self._lost += lost
        if overflows and now - self._overflow_logged >= _LOG_INTERVAL:
            self._overflow_logged = now
            log.warning("%s: its driver dropped data that was not read in time", self.device.name)
        if restarts:
            self.clock.restart()
            self.until, self._complete_until = LONG_AGO, None
        # Of an overflow that is not counted, a gap is all that can be said.
        self._after_gap |= bool(gaps or restarts or (overflows and not lost))

    def _keep_newest(self, keep: int) -> int:
        shed = 0
        for piece in self._waiting:
            excess = self._waiting_events - keep
            if excess <= 0:
                break
            dropped = min(excess, len(piece.events))
            piece.events = piece.events[dropped:] if dropped < len(piece.events) else NO_EVENTS
            piece.lost += dropped
            piece.after_gap |= dropped > 0
            self._waiting_events -= dropped
            shed += dropped
        return shed


def _timestamp(value: int) -> int:
    if not -(2**61) < value < 2**61:
        raise ValueError(f"{value} is no timestamp in microseconds")
    return int(value)


def _seconds(value: float) -> float:
    if not -1e9 < value < 1e9:
        raise ValueError(f"{value} is no time of time.monotonic()")
    return float(value)


def _add_other_streams(batch: Batch, chunk: Chunk) -> None:
    batch.imu = _joined(batch.imu, chunk.imu)
    batch.triggers = _joined(batch.triggers, chunk.triggers)
    batch.frames += chunk.frames


def _joined(first: Records | None, second: Records) -> Records | None:
    if not len(second):
        return first
    if first is None:
        return second
    return np.concatenate([first.view(np.uint8), second.view(np.uint8)]).view(first.dtype)
