"""A state machine over lanes, gaps, pools and policies, against docs/explanation/reliability.md.

Promise 2: nothing vanishes unseen. Promise 3: events arrive in order, once, and unchanged.
ASAP_EXAMPLES=5000 makes a long run, with seeds of its own.
"""

import bisect
import os
import typing

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from asap_client import Asap, Budget, FixedSize, FixedTime, Latest, Policy
from support.effort import repeats
from support.events import index_of
from support.processes import in_flight
from support.rig import Rig


def one_of(*values):
    return st.sampled_from(values)


_PERIODS = one_of(0.005, 1e-6, 0.0003, 0.001, 0.0333, 1)
POLICIES = {
    Asap: st.builds(
        Asap,
        kappa=one_of(5, 1, 1e6),
        size_min=one_of(1, 7),
        size_max=one_of(1000, 7, 50_000),
        gamma_min=one_of(0.2, 1e-9, 1),
        phi=one_of("atan", "taylor"),
        max_wait=one_of(0.01, 0, None),
    ),
    Budget: st.builds(
        Budget, one_of(0.005, 1e-6, 0.001, 0.5), st.booleans(), one_of("random", "structure")
    ),
    FixedSize: st.builds(FixedSize, one_of(100, 1, 7, 4096, 100_000)),
    FixedTime: st.builds(FixedTime, _PERIODS, st.booleans()),
    Latest: st.builds(Latest, _PERIODS),
}
policies = st.one_of(*POLICIES.values())
max_delays = one_of(None, 0.1, 0.003, 1e-9)
regions = one_of(None, None, (10, 0, 200, 100))
counts = one_of(50, 0, 1, 1000, 3000)
USUAL_TIMES = (1e-4, 0.0, 1e-9, 1e-6, 0.004, 0.03, 10.0)
ABSURD_TIMES = (5e-324, 1e30, 1e200, 1.7e308)
_MOST_TAKEN = 20


def keys_of(events):
    """Each event's own number, which rises through the source."""
    return events["t"] << 17 | index_of(events)


class Observer:
    """One client, and what it has a right to expect."""

    def __init__(self, rig, policy, max_delay, roi, pool=None):
        self.client = rig.connect(policy, max_delay=max_delay, roi=roi, pool=pool, copy=False)
        self.roi = roi
        self.may_thin = self.may_mark = self.may_fail = False
        self.may_drop = max_delay is not None
        self.adopt(policy)
        self.offered = self.filtered = self.lost = self.received = self.told_dropped = 0
        self.gaps = []  # the time at which the events after each begin
        self.gaps_passed = self.gaps_told = 0
        self.is_told_of_gap = False
        self.last_key = (rig.until << 17) - 1
        self.held = None

    def adopt(self, policy):
        self.may_thin |= not isinstance(policy, FixedSize | FixedTime)
        self.may_drop |= self.may_thin
        self.may_mark |= getattr(policy, "mark", False)

    def is_wanted(self, events):
        if self.roi is None:
            return np.ones(len(events), bool)
        left, top, width, height = self.roi
        x, y = events["x"], events["y"]
        return (left <= x) & (x < left + width) & (top <= y) & (y < top + height)

    def offer(self, events, lost):
        self.offered += len(events) + lost
        self.filtered += len(events) - self.is_wanted(events).sum()
        self.lost += lost
        # A ring also has room for only so many packages.
        self.may_drop |= self.offered - self.received > 16_000

    def take(self, source):
        self.held = None
        if (package := self.client.take()) is None:
            return False
        events = package.events
        self.held = (events, events.copy())
        self.received += len(events)
        self.note_chosen(events[package.chosen])
        self.told_dropped += package.dropped
        self.is_told_of_gap |= package.after_gap
        self.gaps_told += package.after_gap
        assert self.gaps_told <= len(self.gaps), "a gap that never was"
        assert len(package.chosen) == len(events)
        assert self.may_mark or package.chosen.all()
        assert 0 <= package.gamma <= 1
        if not len(events):
            return True

        keys = keys_of(events)
        assert keys[0] > self.last_key, "out of order, or repeated"
        assert (np.diff(keys) > 0).all(), "out of order, or repeated"
        self.last_key = keys[-1]
        assert source.has(events), "changed, or made up"
        assert self.is_wanted(events).all()
        assert package.start <= events["t"][0] <= events["t"][-1] < package.end

        first, last = (bisect.bisect_right(self.gaps, events["t"][end]) for end in (0, -1))
        assert first == last, "a package reaches across a gap"
        assert self.is_told_of_gap or first == self.gaps_passed, "a gap went untold"
        self.gaps_passed, self.is_told_of_gap = first, False
        return True

    def note_chosen(self, events):
        pass

    def check(self):
        if self.held:
            assert (self.held[0] == self.held[1]).all(), "overwritten while it was held"
        if self.client.dismissal:
            assert self.may_fail, self.client.dismissal
            return
        counts = self.client.counts
        assert (counts.source, counts.filtered) == (self.offered, self.filtered)
        assert counts.delivered == self.received
        assert in_flight(counts) >= 0
        assert counts.dropped >= self.told_dropped
        assert self.may_thin or counts.thinned == 0
        self.check_losses(counts)

    def check_losses(self, counts):
        assert counts.dropped >= self.lost
        assert self.may_drop or counts.dropped == self.lost
        assert counts.shared == 0


class Team:
    """What a pool as a whole has a right to expect."""

    def __init__(self, policy, roi):
        self.policy, self.roi = policy, roi
        self.offered = self.filtered = self.lost = 0
        self.members, self.gaps = [], []  # the former members too
        self.chosen = []  # the keys of each package

    @property
    def present(self):
        return [each for each in self.members if each.client.lane in self.pool.members]

    def offer(self, events, lost):
        self.offered += len(events) + lost
        self.filtered += len(events) - self.members[0].is_wanted(events).sum()
        self.lost += lost

    def check(self, now):
        for member in self.present:
            member.client.lane.writer.begin(now)
        counts = self.pool.counts()
        source = counts.pop("source")
        assert source == sum(counts.values())
        assert min(counts.values()) >= 0
        assert counts["filtered"] == self.filtered
        assert counts["dropped"] >= self.lost
        assert counts["delivered"] == sum(each.received - each.took_along for each in self.members)
        has_copies = any(member.may_mark for member in self.members)
        assert self.offered <= source <= self.offered * (len(self.members) if has_copies else 1)


class Member(Observer):
    def __init__(self, rig, team, max_delay):
        super().__init__(rig, team.policy, max_delay, team.roi, pool="team")
        self.team, self.took_along = team, 0
        team.pool = self.client.lane.pool
        if team.members:  # it may be given what the pool had before it came
            self.offered = team.pool.lane.writer.pending + team.pool.lane.writer.waiting
            self.gaps, self.last_key, self.is_told_of_gap = [*team.gaps], -1, True
            self.may_thin |= team.members[-1].may_thin
            self.may_mark |= team.members[-1].may_mark
        team.members.append(self)

    def note_chosen(self, events):
        if not len(keys := keys_of(events)):
            return
        for other in self.team.chosen:
            if other[0] <= keys[-1] and keys[0] <= other[-1]:
                assert not np.isin(keys, other, kind="sort").any(), "two members work on it"
        self.team.chosen.append(keys)

    def check_losses(self, counts):
        assert counts.dropped + counts.shared >= self.lost
        assert len(self.team.members) > 1 or counts.shared == 0


class SourceRecord:
    def __init__(self):
        self._starts, self._batches = [], []

    def add(self, events):
        if len(events):
            self._starts.append(events["t"][0])
            self._batches.append(events)

    def has(self, events):
        batches = np.searchsorted(self._starts, events["t"], side="right") - 1
        for batch in np.unique(batches):
            part = events[batches == batch]
            if (self._batches[batch][index_of(part)] != part).any():
                return False
        return True


class Promises(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.rig = Rig()
        self.source = SourceRecord()
        self.observers = []
        self.team = None

    def turn(self, count, **batch):
        start = self.rig.until
        self.source.add(events := self.rig.turn(count, **batch))
        team = [self.team] if self.team and self.team.present else []
        for observer in self.observers + team:
            observer.offer(events, batch.get("lost", 0))
            observer.gaps += [start] * batch.get("after_gap", False)

    def pick(self, which):
        return self.observers[which % len(self.observers)]

    def members(self):
        return [each for each in self.observers if isinstance(each, Member)]

    @initialize(policy=policies, max_delay=max_delays, roi=regions, members=one_of(0, 2, 0, 3))
    def first_joins(self, policy, max_delay, roi, members):
        for _ in range(members):
            self.a_member_joins(policy, max_delay, roi)
        if not members:
            self.observers.append(Observer(self.rig, policy, max_delay, roi))

    @precondition(lambda self: len(self.observers) < 4)
    @rule(policy=policies, max_delay=max_delays, roi=regions)
    def a_member_joins(self, policy, max_delay, roi):
        if not self.members():
            self.team = Team(policy, roi)
        elif not self.team.present:  # its policy has failed
            return
        self.observers.append(Member(self.rig, self.team, max_delay))

    @precondition(lambda self: len(self.observers) < 3)
    @rule(policy=policies, max_delay=max_delays, roi=regions)
    def another_joins(self, policy, max_delay, roi):
        self.observers.append(Observer(self.rig, policy, max_delay, roi))

    @precondition(lambda self: len(self.observers) > 1)
    @rule(which=st.integers(0, 2), dies=st.booleans())
    def one_leaves(self, which, dies):
        self.observers.remove(observer := self.pick(which))
        lane = observer.client.lane
        if dies and lane in self.rig.dispatcher.lanes:
            lane.has_died = True
            lane.writer.begin(self.rig.now)
            observer.took_along = lane.writer.busy_size
        observer.client.leave()
        if not self.members():
            self.team = None

    @rule(which=st.integers(0, 2), policy=policies)
    def one_changes_its_policy(self, which, policy):
        observer = self.pick(which)
        try:
            observer.client.set_policy(policy)
        except ValueError as error:
            assert "larger ring" in str(error)  # noqa: PT017
        else:
            observer.adopt(policy)
            if observer in self.members():
                self.team.policy = policy
                for member in self.team.members:
                    member.adopt(policy)

    @rule(count=counts, ticks=one_of(1, 3, 12, 40))
    def nobody_reads(self, count, ticks):
        for _ in range(ticks):
            self.turn(count)

    @rule(count=counts, ticks=one_of(4, 15), fixed=one_of(0, 0.002), each=one_of(0, 1e-7, 1e-4))
    def all_work(self, count, ticks, fixed, each):
        for _ in range(ticks):
            self.turn(count)
            for observer in self.observers:
                if observer.take(self.source):
                    observer.client.report(fixed + each * len(observer.held[0]))

    @rule(which=st.integers(0, 2), packages=one_of(1, 2, _MOST_TAKEN))
    def one_reads(self, which, packages):
        all(self.pick(which).take(self.source) for _ in range(packages))

    @rule(which=st.integers(0, 2), seconds=one_of(*USUAL_TIMES, *ABSURD_TIMES))
    def one_reports(self, which, seconds):
        observer = self.pick(which)
        if observer.take(self.source):
            observer.client.report(seconds)
            for each in self.members() if observer in self.members() else [observer]:
                each.may_fail |= seconds in ABSURD_TIMES

    @rule(count=counts, ticks=one_of(1, 200))
    def a_gap(self, count, ticks):
        self.turn(count, ticks=ticks, after_gap=True)

    @rule(count=counts, lost=one_of(1, 10**6))
    def the_driver_loses_some(self, count, lost):
        self.turn(count, lost=lost)

    @rule(count=counts, ticks=one_of(10, 150, 3000))
    def the_daemon_stalls(self, count, ticks):
        self.turn(count, ticks=ticks)

    @precondition(lambda self: max(each.offered for each in self.observers) < 600_000)
    @rule()
    def a_flood_fills_the_rings(self):
        for _ in range(7):
            self.turn(80_000)

    @invariant()
    def nothing_vanishes_unseen(self):
        for observer in self.observers:
            observer.check()
        if self.team and len(self.team.present) == len(self.members()):
            self.team.check(self.rig.now)

    def teardown(self):
        try:
            self.rig.end()
            for observer in self.observers:
                all(observer.take(self.source) for _ in range(_MOST_TAKEN))
                observer.held = None
                observer.received += sum(
                    len(each.events) for each in iter(observer.client.take, None)
                )
                observer.check()
                assert observer.client.dismissal or in_flight(observer.client.counts) == 0
        finally:
            self.rig.close()


_LONG_RUN = int(os.environ.get("ASAP_EXAMPLES", 0))
TestPromises = Promises.TestCase
TestPromises.settings = settings(
    max_examples=_LONG_RUN or repeats(100),
    stateful_step_count=25,
    derandomize=not _LONG_RUN,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def test_the_machine_knows_every_policy():
    assert set(POLICIES) == set(typing.get_args(Policy))
