"""Puts what a pool's members publish into the order of time."""

import math
from dataclasses import dataclass, field

import numpy as np

from asap_client._protocol import Records
from asapd.base.chunk import NO_EVENTS
from asapd.base.clock_resets import LONG_AGO, is_reset
from asapd.sources.source import Batch

_MOST_HELD = 2**20  # events of one member; its conveyor holds the rest


@dataclass
class Member:
    """What the merge knows of one publisher."""

    max_delay: float
    until: int = LONG_AGO  # it will give nothing earlier
    has_work: bool = False  # without, whatever it gets next is later than all that is held
    finished: int = 0  # packages
    reached: int = LONG_AGO  # it has given or finished something of this time
    held: list[Records] = field(default_factory=list)
    held_count: int = 0
    awaited_since: float = math.inf
    is_late: bool = False  # the others go on without it, until it has caught up

    @property
    def has_room(self) -> bool:
        return self.held_count < _MOST_HELD


class Merge:
    """It reads no clock and does no I/O."""

    def __init__(self) -> None:
        self.members: list[Member] = []
        self.late_events = 0
        self._ready = NO_EVENTS
        self._until = LONG_AGO  # of all that has been made ready
        self._gaps: list[int] = []  # their times
        self._lost = 0
        self._clock: Batch | None = None

    @property
    def is_behind(self) -> bool:
        return len(self._ready) > 0

    def add(self, member: Member, batch: Batch, finished: int, *, has_work: bool) -> None:
        events = batch.events
        if member.is_late:
            events = events[events["t"] >= self._until]
            self.late_events += len(batch.events) - len(events)
            self._lost += len(batch.events) - len(events)
            member.is_late = has_work and batch.until < self._until
        if batch.after_gap:
            self._gaps.append(int(events["t"][0]) if len(events) else member.until)
        if finished != member.finished or not has_work:
            member.awaited_since = math.inf
        if finished != member.finished:
            member.reached = member.until
        if len(events):
            member.held.append(events)
            member.held_count += len(events)
            member.reached = int(events["t"][-1])
        member.until, member.finished, member.has_work = batch.until, finished, has_work
        self._lost += batch.lost
        self._clock = batch._replace(events=NO_EVENTS)

    def end(self, member: Member) -> None:
        """What it was given and has not finished is a gap."""
        if member.has_work and not member.is_late:
            self._gaps.append(member.until)
        member.has_work, member.until = False, -LONG_AGO

    def take(self, now: float, most: int) -> Batch | None:
        """Up to `most` events, or to a gap."""
        if (clock := self._clock) is None:
            return None
        if not len(self._ready):
            self._release(now)
        ready, gaps = self._ready[:most], self._gaps
        begins = int(ready["t"][0]) if len(ready) else self._until
        self._gaps = [time for time in gaps if time > begins]
        if self._gaps and len(ready):
            ready = ready[: max(int(np.searchsorted(ready["t"], min(self._gaps))), 1)]
        self._ready = self._ready[len(ready) :]
        until = int(ready["t"][-1]) if len(self._ready) else self._until
        host_time = clock.host_time + (until - clock.until) / 1e6 * clock.pace
        lost, self._lost = self._lost, 0
        if until == LONG_AGO:
            self._lost, self._gaps = lost, gaps
            return None
        return Batch(ready, until, host_time, clock.pace, lost, len(gaps) > len(self._gaps))

    def _release(self, now: float) -> None:
        members = self.members
        self._stop_waiting_for_the_late(now)
        awaited = [each for each in members if not each.is_late and each.until != -LONG_AGO]
        limit = min((each.until for each in awaited if each.has_work), default=-LONG_AGO)
        pieces = [piece for each in members for piece in _take_up_to(each, limit)]
        self.members = [each for each in members if each.held or each.until != -LONG_AGO]
        until = min((each.until for each in awaited), default=self._until)
        if pieces:
            pieces.sort(key=lambda piece: (piece["t"][0], piece["t"][-1]))
            cells = np.concatenate([piece.view("V16") for piece in pieces])  # numpy's quick way
            times = cells.view(NO_EVENTS.dtype)["t"]
            if (times[1:] < times[:-1]).any():
                cells = cells[np.argsort(times, kind="stable")]
            self._ready = cells.view(NO_EVENTS.dtype)
            self._until = max(until, int(self._ready["t"][-1]))
        elif until > self._until:
            self._until = until

    def _stop_waiting_for_the_late(self, now: float) -> None:
        reached = max((each.reached for each in self.members), default=LONG_AGO)
        for each in self.members:
            if each.is_late or not each.has_work or each.until >= reached:
                each.awaited_since = math.inf
                continue
            each.awaited_since = min(each.awaited_since, now)
            if now - each.awaited_since >= each.max_delay:
                each.is_late = True
                self._gaps.append(each.until)


def _take_up_to(member: Member, limit: int) -> list[Records]:
    taken = []
    while member.held:
        events = member.held[0]
        if events["t"][0] == limit:  # an earlier package may end with more of that time
            break
        last = int(events["t"][-1])
        # Events from before a reset of the clock would wait for ever.
        is_due = last <= limit or is_reset(last, member.until)
        count = len(events) if is_due else int(np.searchsorted(events["t"], limit, "right"))
        member.held_count -= count
        taken += [events[:count]] * (count > 0)
        if count < len(events):
            member.held[0] = events[count:]
            break
        member.held.pop(0)
    return taken
