"""Pools, through the real lanes and rings on a simulated clock."""

import math
from itertools import pairwise

import numpy as np
import pytest

from asap_client import Asap, Budget, FixedSize, FixedTime, Latest
from asapd.settings import Limits, Settings
from asapd.simulation import simulate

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
