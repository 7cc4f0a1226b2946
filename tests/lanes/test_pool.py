"""Pools, through the real lanes and rings on a simulated clock."""

import contextlib
import math
from itertools import pairwise

import numpy as np
import pytest

from asap_client import Asap, Budget, FixedSize, FixedTime, Latest
from asapd.settings import Limits, Settings
from asapd.simulation import simulate
from support.processes import in_flight
from support.rig import Rig

BUDGET = 0.005


def run(policy, fixed, each, slowdowns, *, rate=1e6, duration=0.5, **settings):
    """The trace, and each package's span and the times of its chosen events."""
    packages = []

    def note(package):
        packages.append((package.start, package.end, package.events["t"][package.chosen]))

    costs = [lambda *_, k=k: k * (fixed + each * len(packages[-1][2])) for k in slowdowns]
    source = f"synthetic:rate={rate},duration={duration}"
    settings = Settings(source, limits=Limits(ring_mib=1), **settings)
    return simulate(settings, policy, costs, on_package=note), packages


def chosen_in(packages):
    return np.concatenate([times for _, _, times in packages])


def assert_no_event_is_chosen_twice(packages):
    times = chosen_in(packages)  # the scene has one event in each microsecond
    assert len(np.unique(times)) == len(times)


@pytest.mark.parametrize(
    ("members", "mark"), [(2, False), (8, False), (64, False), (2, True), (8, True)]
)
def test_each_member_of_an_overloaded_budget_adds_what_it_could_do_alone(members, mark):
    policy, each = Budget(BUDGET, mark=mark), 2e-5 * math.ceil(members / 16)
    _, alone = run(policy, 1e-4, each, [1], duration=0.3)
    trace, packages = run(policy, 1e-4, each, [1] * members, duration=0.3)
    assert len(chosen_in(packages)) > 0.95 * members * len(chosen_in(alone))
    assert trace.latency(0.95) < 1.1 * BUDGET
    assert_no_event_is_chosen_twice(packages)
    if mark:
        assert trace.packages["size"].sum() == members * trace.counts.source
    else:
        assert all(one[1] <= other[0] for one, other in pairwise(sorted(p[:2] for p in packages)))


@pytest.mark.parametrize("mark", [False, True])
def test_members_of_unequal_speed_each_do_what_they_can(mark):
    def chosen(*slowdowns):
        return len(chosen_in(run(Budget(BUDGET, mark=mark), 1e-4, 2e-5, slowdowns)[1]))

    assert chosen(1, 3, 3, 1) > 0.95 * 2 * (chosen(1) + chosen(3))


@pytest.mark.parametrize("speed", [1, math.inf])
@pytest.mark.parametrize(
    ("policy", "fixed", "each"),
    [
        (Latest(0.01), 0.035, 0),
        (FixedTime(0.01), 0.035, 0),
        (FixedSize(100), 2e-5, 3e-6),
        (Asap(gamma_min=1), 1e-5, 3e-6),
        (Budget(BUDGET), 1e-4, 3e-6),
    ],
    ids=repr,
)
def test_four_members_share_every_event_that_one_could_not_take(policy, fixed, each, speed):
    trace, packages = run(policy, fixed, each, [1] * 4, speed=speed, duration=0.2)
    assert np.sort(chosen_in(packages)).tolist() == list(range(200_000))
    assert (trace.counts.delivered, trace.in_flight) == (200_000, 0)
    assert speed > 1 or trace.latency(0.99) < 0.011


@pytest.mark.parametrize(
    "policy", [FixedTime(0.01), FixedSize(1000), Asap(), Latest(0.01)], ids=repr
)
def test_an_overloaded_pool_counts_every_event_and_keeps_to_max_delay(policy):
    trace, packages = run(policy, 0, 2e-5, [1, 1], duration=0.6)
    assert_no_event_is_chosen_twice(packages)
    assert trace.counts.delivered == len(chosen_in(packages)) > 0.9 * 2 * 0.6 / 2e-5
    assert trace.in_flight == 0
    assert trace.packages["delivery_time"][:-2].max() < 0.105


@pytest.fixture
def rig():
    with contextlib.closing(Rig()) as rig:
        yield rig


def join(rig, policy, members):
    team = [rig.connect(policy, max_delay=0.1, pool="team") for _ in range(members)]
    for member in team:
        member.take()
    return team


def work(rig, team, ticks, count=100):
    """The packages of members that take one in each tick."""
    packages = []
    for _ in range(ticks):
        rig.turn(count)
        packages += filter(None, (member.take() for member in team))
    return packages


def test_one_that_joins_as_the_last_member_leaves_gets_nothing_from_before(rig):
    (last,) = join(rig, FixedSize(1000), 1)
    rig.turn(600)
    rig.dispatcher.remove(last.lane)  # its rings are freed a little later
    rig.run(5, 600)
    start, team = rig.until, join(rig, FixedSize(1000), 1)
    assert work(rig, team, 10)[0].events["t"][0] == start
    assert (team[0].counts.source, in_flight(team[0].counts)) == (1000, 0)
    assert team[0].lane.pool.counts()["dropped"] == 600


@pytest.mark.parametrize("policy", [FixedSize(100), Budget(BUDGET)], ids=repr)
@pytest.mark.parametrize("last_events", [0, 50])
def test_members_are_warned_if_the_source_ends_in_a_gap_and_only_then(rig, policy, last_events):
    team = join(rig, policy, 3)
    work(rig, team, 20)
    rig.turn(last_events, after_gap=True)
    rig.end()
    assert [len(member.warnings) for member in team] == [not last_events] * 3


def test_what_a_budget_thins_is_not_put_down_to_a_frozen_member(rig):
    frozen, other = team = join(rig, Budget(BUDGET), 2)
    for ticks, working in ((100, team), (30, [other]), (100, [other])):
        before = [member.counts.thinned for member in team]
        for tick in range(ticks):
            rig.turn(5000)
            for member in working if tick % 3 == 0 else ():
                if package := member.take():
                    member.report(1e-5 * len(package.events))
    assert frozen.counts.thinned == before[0]
    assert other.counts.thinned > before[1] + 0.9 * 100 * 5000


def test_a_new_policy_must_fit_the_ring_of_every_member(rig):
    (first,) = join(rig, FixedSize(500_000), 1)
    first.set_policy(FixedSize(10))
    join(rig, FixedSize(10), 1)
    with pytest.raises(ValueError, match="larger ring"):
        first.set_policy(FixedSize(500_000))


def test_an_overloaded_pool_is_advised_to_get_more_members():
    trace, _ = run(FixedTime(0.01), 0.035, 0, [1, 1], rate=1e5, duration=2)
    (warning,) = trace.warnings
    assert warning.startswith("this pool cannot keep up under FixedTime(0.01)")
    assert "start more members" in warning
    assert "as a pool" not in warning
