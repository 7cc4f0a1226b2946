"""The turns that C takes alone are those that Python would have taken."""

import random

import pytest

import asapd
from asap_client import Asap, Budget, FixedSize, FixedTime, Latest
from asapd.lanes import dispatcher
from asapd.lanes.lane import Lane
from asapd.sources.playback.source import Playback
from support.lanes import Bench, HandFed

SCENE = "synthetic:rate=2e4,peak=1e6,profile=burst,period=0.2,duration=0.4"


def run(policy, typical_cost):
    draw, rows = random.Random(1), []
    with asapd.replay(SCENE, policy, filters={"polarity": "on"}) as stream:
        for package in stream:
            figures = (package.start, package.end, package.dropped, round(package.gamma, 9))
            rows.append((package.events["t"].tolist(), round(package.latency, 7), *figures))
            stream.report(typical_cost * (100 if draw.random() < 0.001 else draw.uniform(1, 1.1)))
        return rows, stream.counts


@pytest.fixture
def python_turns(monkeypatch):
    turns, serve = [], Lane.serve
    monkeypatch.setattr(Lane, "serve", lambda *given: turns.append(1) or serve(*given))
    return turns


@pytest.mark.parametrize(
    ("policy", "cost"),
    [
        (Asap(), 2e-5),
        (Asap(max_wait=None), 1e-4),
        (Asap(gamma_min=1, size_min=300, phi="taylor"), 2e-5),
        (Budget(0.005), 2e-5),
        (Budget(0.005, mark=True), 2e-5),
        (FixedSize(500), 1e-3),
        (FixedTime(0.0007), 1e-4),
        (Latest(0.01), 1e-3),
    ],
    ids=repr,
)
def test_packages_are_the_same_with_and_without_routines(monkeypatch, python_turns, policy, cost):
    monkeypatch.setattr(Playback, "slack", lambda _: 0)  # as beside a client of every tick
    with_routines, turns_with = run(policy, cost), len(python_turns)
    monkeypatch.setattr(Lane, "_set_routine", lambda *_: None)
    assert run(policy, cost) == with_routines
    assert turns_with < 0.8 * (len(python_turns) - turns_with)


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
