"""The events that one client publishes, or the members of one pool."""

import math
import select
from collections import Counter, deque
from typing import Any

from asapd.sources.published.merge import Member, Merge
from asapd.sources.published.publisher import Publisher
from asapd.sources.source import Batch, Source

_MOST_AT_ONCE = 2**15  # events, so that a flood never keeps the loop from other sources for long
# Nor may it take a whole core: a stream gets 100 million events a second, or a million notices.
_EVENT_TIME, _NOTICE_TIME, _BURST = 1e-8, 1e-6, 0.02
_WATCH_INTERVAL = 0.002  # time must pass for the readers in a silence too
_UPKEEP_INTERVAL = 0.02
_MOST_RECORD_BYTES = 2**24  # of the other streams, before there is a batch to carry them
_TOTALS = ("heard", "taken", "lost", "steps_back", "removed", "nonsense")


class PublishedSource(Source):
    """It ends when its last publisher has gone."""

    def __init__(self, name: str, tick: float, *, is_pool: bool, lossless: bool) -> None:
        self.description = f'the stream "{name}"'
        self.publishers: dict[Publisher, Member] = {}
        self.gone: list[Publisher] = []  # for the owner to close
        self.is_complete = True  # no publisher has gone with work unfinished
        self.is_held = False  # for a member of the pool that is about to publish
        self._asked_for: frozenset[str] = frozenset()
        self._tick, self._lossless = tick, lossless
        self._merge = Merge() if is_pool else None
        self._pipes = select.epoll()
        self._patience = _UPKEEP_INTERVAL
        self._records: deque[tuple[bytes, ...]] = deque()
        self._record_bytes = 0
        self._earlier: Counter[str] = Counter()
        self._spent = self._allowed_at = 0.0

    def add(self, publisher: Publisher) -> None:
        self.publishers[publisher] = member = Member(publisher.max_delay)
        self._pipes.register(publisher.pipe, select.EPOLLIN)
        if self._merge:
            self._merge.members.append(member)
        self.due = 0.0

    def add_records(self, *records: bytes) -> None:
        """The camera's other streams, which go with the next batch."""
        self._records.append(records)
        self._record_bytes += sum(map(len, records))
        while self._record_bytes > _MOST_RECORD_BYTES:
            self._record_bytes -= sum(map(len, self._records.popleft()))

    def poll(self, now: float) -> Batch | None:
        most, merge, batch = min(self.batch_limit, _MOST_AT_ONCE), self._merge, None
        self.intake, self.behind = None, False
        for publisher, member in list(self.publishers.items()):
            intake = publisher.intake
            intake.width, intake.height = self.resolution
            publisher.fetch()
            if member.has_room and (batch := publisher.take(now, most)) and merge:
                member.max_delay = publisher.max_delay
                merge.add(member, batch, intake.finished, has_work=intake.has_work or intake.behind)
            self.behind |= intake.behind and member.has_room
            if publisher.has_gone:
                self._remove(publisher, member)
            elif not (merge or self._lossless or self.behind or self.wanted):
                intake.batch_limit, intake.patience, self.intake = most, self._patience, intake
        if merge:
            batch = None if self.is_held else merge.take(now, most)
            self.behind |= merge.is_behind
        self.ended = not (self.publishers or self.behind or (merge and merge.members))
        self._plan_next_poll(now)
        if batch and self._records:
            imu, frames, triggers = map(b"".join, zip(*self._records, strict=True))
            batch = batch._replace(imu=imu, frames=frames, triggers=triggers)
            self._records.clear()
            self._record_bytes = 0
        return batch

    def shed(self, now: float, age: float) -> None:
        for publisher in self.publishers:
            self.sheds += publisher.intake.skip(_MOST_AT_ONCE) > 0

    def overload_warning(self) -> str:
        return f"{self.description} has more events than the daemon can carry, so some are dropped"

    def slack(self) -> float:
        return _UPKEEP_INTERVAL

    def want(self, streams: frozenset[str]) -> None:
        self._asked_for = streams

    @property
    def wanted(self) -> frozenset[str]:
        """Those of the camera's other streams that come through, and that some reader wants."""
        return self._asked_for and self._asked_for.intersection(self.streams)

    def set_step(self, seconds: float) -> None:
        self._patience = _UPKEEP_INTERVAL if seconds == math.inf else _WATCH_INTERVAL

    @property
    def out_of_order(self) -> int:  # type: ignore[override]
        return self._total("steps_back")

    def facts(self) -> dict[str, Any]:
        late = self._merge.late_events if self._merge else 0
        warnings = [f"{late:,} events came from a member after its max_delay"] * (late > 0)
        if self._total("removed") or self._total("nonsense"):
            warnings.append("its publisher has sent what cannot be events, which was left out")
        return {**super().facts(), "dropped": self._total("lost") + late, "warnings": warnings}

    def close(self) -> None:
        self._pipes.close()

    def _plan_next_poll(self, now: float) -> None:
        if self._lossless:  # it waits for its readers, which a pipe that stays readable would spoil
            self.due = now if self.behind else now + self._tick
            return
        spent = self._total("taken") * _EVENT_TIME + self._total("heard") * _NOTICE_TIME
        self._allowed_at = min(
            max(self._allowed_at, now - _BURST) + spent - self._spent, now + _BURST
        )
        self._spent = spent
        if self._allowed_at > now:
            self.due, self.intake, self.doorbell = self._allowed_at, None, None
        else:
            self.due = now if self.behind else now + self._patience
            self.doorbell = self._pipes.fileno()

    def _total(self, name: str) -> int:
        return self._earlier[name] + sum(getattr(each.intake, name) for each in self.publishers)

    def _remove(self, publisher: Publisher, member: Member) -> None:
        self._earlier.update({name: getattr(publisher.intake, name) for name in _TOTALS})
        self._pipes.unregister(publisher.pipe)
        del self.publishers[publisher]
        self.gone.append(publisher)
        if self._merge:
            self._merge.end(member)
        else:
            self.is_complete = not publisher.intake.has_work
