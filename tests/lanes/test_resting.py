"""What keeps Python out of most turns."""

import pytest

import asapd
from asap_client import Asap, Budget, FixedSize, FixedTime, Latest
from asapd.lanes import dispatcher
from asapd.lanes.lane import Lane
from asapd.policies.size_table import SizeTable
from support.lanes import Bench, HandFed


def run(policy, cost, **options):
    packages = []
    with asapd.replay("synthetic:rate=6e5,duration=0.5", policy, **options) as stream:
        for package in stream:
            packages.append(package.events.tobytes())
            stream.report(2e-5 + cost * package.chosen.sum())
    return packages


@pytest.mark.parametrize("cost", [1e-8, 2e-6])
@pytest.mark.parametrize(
    "policy", [Budget(0.005), Budget(0.005, mark=True), FixedSize(500)], ids=repr
)
def test_a_policy_is_called_for_feedback_and_not_for_each_tick(monkeypatch, policy, cost):
    calls, learn = [], Lane.learn
    monkeypatch.setattr(Lane, "learn", lambda self: calls.append(1) or learn(self))
    run(policy, cost, filters={"refractory": 1e-4}, roi=[0, 0, 346, 259])
    assert len(calls) < 200  # of 1,000 ticks


@pytest.mark.parametrize("cost", [1e-8, 2e-6])
def test_the_table_of_sizes_changes_no_package(monkeypatch, cost):
    with_table = run(Asap(), cost)
    monkeypatch.setattr(SizeTable, "note", lambda *_: None)
    assert run(Asap(), cost) == with_table


@pytest.mark.parametrize("policy", [FixedTime(0.033), Latest(0.033)], ids=repr)
def test_a_client_of_long_windows_costs_few_turns_and_gets_each_on_time(monkeypatch, policy):
    turns, turn = [], dispatcher.Dispatcher.turn
    monkeypatch.setattr(dispatcher.Dispatcher, "turn", lambda self: turns.append(1) or turn(self))
    with asapd.replay("synthetic:rate=2e5,duration=1", policy) as stream:
        for package in stream:
            assert package.latency < 0.0336
            stream.report(0.001)
    assert len(turns) < 200  # of 2,000 ticks


def test_the_source_is_told_the_finest_step_that_a_client_needs(monkeypatch):
    steps = []
    monkeypatch.setattr(HandFed, "set_step", lambda _, seconds: steps.append(seconds))
    with Bench(FixedTime(0.032)) as bench:
        bench.adopt(Budget(0.01))
        bench.dispatcher.remove(bench.lane)
    assert steps == [float("inf"), 0.002, 0.0005, float("inf")]
