"""Moves batches from the source to the lanes. Time is injected, so a simulation can drive it."""

import logging
import math
from collections.abc import Callable

from asap_client._protocol import describe_policy
from asapd._core import Writer, serve_routinely, soonest
from asapd.base.chunk import NO_EVENTS
from asapd.base.errors import UserError
from asapd.filters.chain import FilterChain
from asapd.lanes.lane import Lane
from asapd.lanes.load import LoadMeter
from asapd.lanes.ranking import Ranking
from asapd.lanes.stalls import StallWatch
from asapd.policies.rule import Pacing
from asapd.settings import Settings
from asapd.sources.source import Batch, Crew, Source

log = logging.getLogger(__name__)

_MOST_BATCHES_PILED = 64


class Dispatcher:
    def __init__(self, source: Source, settings: Settings, clock: Callable[[], float]) -> None:
        self.source = source
        self.lanes: list[Lane] = []
        self.pacing = Pacing(settings.tick, settings.lossless)
        self.source_events = 0
        self.awaited_clients = settings.awaited_clients
        self.filters = FilterChain(source.resolution)
        try:
            self.filters.apply(settings.filters, self.filters.prepare(settings.filters))
        except ValueError as error:
            raise UserError(str(error)) from error
        self._clock = clock
        self._meter = LoadMeter(settings.rate)
        self._ranking = Ranking()
        self._stalls = StallWatch(settings.tick)
        self._planned = math.inf  # when the next turn should be
        self._polled_at = -math.inf
        self._last_batch: Batch | None = None
        self._resolution = source.resolution
        self.is_resting = False  # no lane could send anything now, whatever came
        self.may_cruise = False  # after this turn, every lane has a routine
        self._writers: tuple[Writer, ...] = ()
        self._is_ranking = self._is_metering = False
        source.set_step(math.inf)

    def add(self, lane: Lane) -> None:
        is_unread = self.is_resting or not self.lanes
        if is_unread and not self.awaited_clients and not self.source.ended:
            self._take_pile()
        lane.writer.set_resolution(*self._resolution)
        self.lanes = [*self.lanes, lane]
        self.note_wishes()
        self._warn_of_missing_streams(lane)
        if len(self.lanes) >= self.awaited_clients:
            self.awaited_clients = 0

    def remove(self, lane: Lane) -> None:
        if lane not in self.lanes:  # it has failed
            return
        self.lanes = [other for other in self.lanes if other is not lane]  # a turn may be under way
        self.note_wishes()
        if self.pacing.lossless and not self.lanes:
            self.awaited_clients = max(self.awaited_clients, 1)

    @property
    def is_done(self) -> bool:
        if not self.source.ended:
            return False
        return not self.pacing.lossless or not any(lane.writer.pending for lane in self.lanes)

    def turn(self) -> float:
        """Does what is due, and returns the time of the next turn."""
        source, now = self.source, self._clock()
        if self.awaited_clients:
            return math.inf
        if self.pacing.lossless:
            return self._lossless_turn(now)
        if now >= source.due:
            self._poll_source(now)
        deadline, wanted_at, routines_end = soonest(self._writers)
        if deadline <= now:
            for lane in self.lanes:
                if lane.writer.deadline <= now:
                    self._serve_quietly(lane)
            deadline, wanted_at, routines_end = soonest(self._writers)
        due = source.due
        self.is_resting = wanted_at > now and not source.behind
        if self.is_resting:
            # From the last poll, or requests that keep waking the loop would starve the source.
            rested_at = min(wanted_at, self._polled_at + source.slack())
            if source.doorbell is not None:  # nobody listens for it during a rest
                due = source.due = rested_at
            due = max(due, rested_at)
        # What rings anyway costs less in C, piece by piece, than piled up in Python.
        can_rest = self.is_resting and source.doorbell is None
        self.may_cruise = now < routines_end < math.inf and not can_rest
        self._planned = due = due if due < deadline else deadline
        return due

    def cruise(self, interruption: int) -> bool:
        """Leaves the next turns, and the waits for them, to C. Returns whether it took any wait.

        It ends when something needs deciding, or that descriptor is readable.
        """
        if self.filters.active or self._is_ranking or self._stalls.is_catching_up:
            return False
        tracker = self._meter.tracker if self._is_metering else None
        crew = Crew(self._writers, interruption, tracker, self._meter.loads)
        if (cruise := self.source.cruise(crew, self._clock())) is None:
            return False
        if last := cruise.last:
            self.source_events += cruise.events
            self._last_batch, self._polled_at = last, last.host_time
            self._planned = last.host_time + self.pacing.tick
        return True

    def finish(self) -> None:
        for lane in self.lanes:
            lane.send_the_rest(self._clock())
            if self.source.ended and lane.writer.gap_is_untold:
                lane.warn(f"{self.source.description} ends in a gap: its last events are lost")
            lane.writer.finish(self.source.ended)

    def _take_pile(self) -> None:
        """What came while the source was left unread is not a new client's."""
        now = self._clock()
        for _ in range(_MOST_BATCHES_PILED):
            self._poll_source(now)
            if not self.source.behind:
                return

    def _lossless_turn(self, now: float) -> float:
        slow_lanes = [lane for lane in self.lanes if not lane.can_take_more(now)]
        for lane in slow_lanes:
            self._serve_quietly(lane)
        if self.source.ended:
            for lane in self.lanes:
                if not lane.is_holding:
                    lane.send_the_rest(now)
        elif not slow_lanes:
            self._poll_source(now)
            return self.source.due
        return now + self.pacing.tick  # or sooner: a client that runs dry says so

    def _poll_source(self, now: float) -> None:
        source, clock = self.source, self._clock
        batch, self._polled_at = source.poll(now), now
        if source.resolution != self._resolution:
            self._resolution = source.resolution
            self.filters.resize(source.resolution)
            for lane in self.lanes:
                lane.writer.set_resolution(*source.resolution)
                self._warn_of_missing_streams(lane)
        if batch is None:
            for lane in self.lanes:
                self._serve_quietly(lane)
            return
        if self.filters.active and self.lanes and (count := len(batch.events)):
            batch.events = self.filters.run(batch.events)
            batch.filtered = count - len(batch.events)
        if self._is_ranking and len(batch.events):
            batch.ranked = self._ranking.rank(batch.events, self._resolution)
        now = clock()
        if not self.pacing.lossless:
            batch.usual_age = self._stalls.usual_age(
                now - self._planned, now - batch.host_time, now
            )
        self._serve_all(batch, now)
        self._last_batch = batch
        self.source_events += len(batch.events) + batch.filtered + batch.lost
        source.work_ahead()

    def _serve_quietly(self, lane: Lane) -> None:
        if last := self._last_batch:
            quiet = Batch(NO_EVENTS, last.until, last.host_time, last.pace)
            quiet.usual_age = last.usual_age
            self._serve(lane, quiet)

    def _serve_all(self, batch: Batch, now: float) -> None:
        lanes, events = self.lanes, batch.events
        if batch.after_gap or batch.lost or batch.usual_age is not None:
            for lane in lanes:
                self._serve(lane, batch)
            return
        loads = self._meter.measure(events) if self._is_metering and len(events) else ()
        for index in serve_routinely(
            self._writers,
            now,
            events,
            batch.filtered,
            batch.until,
            batch.host_time,
            batch.pace,
            *loads,
        ):
            self._serve(lanes[index], batch)

    def _serve(self, lane: Lane, batch: Batch) -> None:
        try:
            lane.serve(batch, self._meter, self._clock())
        except KeyboardInterrupt:  # in a replay
            raise
        except BaseException as error:  # a plug-in's exit or panic too ends its lane alone
            log.debug("a lane failed", exc_info=True)
            self.remove(lane)
            lane.writer.drop_pending()
            lane.writer.publish()
            lane.dismiss(f"{describe_policy(lane.policy)} failed with {error!r:.300}")

    def note_wishes(self) -> None:
        """Call it when a lane has changed its policy."""
        lanes, tick, self.may_cruise = self.lanes, self.pacing.tick, False
        self._writers = tuple(lane.writer for lane in lanes)
        self._is_ranking = any(lane.needs_ranks for lane in lanes)
        if not self._is_ranking:
            self._ranking.forget()
        self._is_metering = any(lane.rule.standing_plan.gamma_range for lane in lanes)
        self.source.want(frozenset(name for lane in lanes for name in _streams_of(lane)))
        self.source.set_step(max(min((lane.step for lane in lanes), default=math.inf), tick))

    def _warn_of_missing_streams(self, lane: Lane) -> None:
        missing = [name for name in _streams_of(lane) if name not in self.source.streams]
        if missing and all(self._resolution):
            lane.warn(f"{self.source.description} has no {' or '.join(missing)}: none will come")


def _streams_of(lane: Lane) -> list[str]:
    return list(lane.other_streams.writers) if lane.other_streams else []
