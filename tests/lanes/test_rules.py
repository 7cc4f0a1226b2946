"""What a policy plans for a lane in a given state, which a whole simulation hardly shows."""

from types import SimpleNamespace

import pytest

from asap_client import Asap, Budget, Latest
from asapd.policies import make_rule
from asapd.policies.backlog import BacklogGuard
from asapd.policies.rule import Pacing
from support.lanes import Bench

TICK = 0.001


def lane(**state):
    counts = ("pending", "waiting", "busy_size", "busy_since", "delivered", "last_offer")
    marks = ("pending_chosen", "waiting_chosen", "busy_chosen")
    usual = dict.fromkeys(counts + marks, 0) | {"capacity": 2**20, "idle": False}
    return SimpleNamespace(**usual | state)


def working(packages, **state):
    """A client that takes 100 events a millisecond, and has just begun that many packages."""
    return lane(busy_size=100, busy_since=packages * TICK, delivered=packages * 100, **state)


def test_a_queue_that_the_client_does_not_touch_is_a_backlog_only_after_max_wait():
    guard, found = BacklogGuard(1000, 0.01, TICK), []
    for now in (0, 0.009, 0.011):
        guard.watch(working(1, waiting=500), now, is_holding=False)
        found.append(guard.is_active)
    assert found == [False, False, True]


@pytest.mark.parametrize("place", ["waiting", "pending"])
def test_the_guard_counts_events_wherever_they_wait(place):
    guard = BacklogGuard(1000, 0.01, TICK)
    for packages in range(1, 5):
        guard.watch(working(packages, waiting=500), packages * TICK, is_holding=False)
    room = guard.room(working(4), 4 * TICK)
    assert room == pytest.approx(1000 + 350 - 100)
    assert guard.room(working(4, **{place: 300}), 4 * TICK) == pytest.approx(room - 300)


def test_the_guard_never_thins_below_gamma_min():
    rule = make_rule(Asap(gamma_min=0.3), Pacing(TICK))
    rule.learn([(100, TICK, 0.0, 100)])
    for packages in range(1, 5):
        plan = rule.plan(working(packages, waiting=50_000), 1000, packages * TICK)
    assert plan.gamma_range == (0.3, 0.3)


def test_what_a_budget_has_held_back_shares_its_room_with_what_waits():
    rule = make_rule(Budget(0.005), Pacing(TICK))
    for size in [1, 10, 100, 300, 400] * 20:
        rule.learn([(size, 1e-5 + size * 1e-5, 0.0, size)])
    alone, behind = (rule.plan(lane(pending=9000, waiting=each), 0, 1) for each in (0, 200))
    assert 300 < alone.keep_pending < 500
    assert behind.keep_pending == alone.keep_pending - 200


def test_some_events_are_chosen_even_if_the_others_take_all_the_time():
    rule = make_rule(Budget(0.005, mark=True), Pacing(TICK))
    for size, chosen in [(1, 1), (100, 100), (300, 300), (400, 100), (800, 50)] * 20:
        rule.learn([(size, 1e-5 + size * 5e-6 + chosen * 5e-6, 0.0, chosen)])
    plan = rule.plan(lane(waiting=800, last_offer=1), 100, 1)
    assert 10 < plan.choose < plan.keep < 100


@pytest.mark.parametrize(("cost", "windows"), [(1e-4, 3), (0.002, 1)])
def test_windows_that_close_together_all_go_only_to_a_client_that_keeps_up(cost, windows):
    with Bench(Latest(0.001)) as bench:
        bench.feed([0], until=1000, take=False)
        assert bench.reader.receive(0)
        bench.reader.report(cost)
        bench.reader.take_all(bench.now)
        packages = bench.feed([1500, 2500, 3500], until=4000)
    assert [package.events["t"][0] for package in packages] == [1500, 2500, 3500][-windows:]
