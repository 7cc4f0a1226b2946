"""What a lane does in a given state, which a whole simulation hardly shows."""

import contextlib
import math

import pytest

from asap_client import Asap, Budget, Latest
from asapd.policies.rule import Plan, Rule
from support.lanes import Bench
from support.rig import TICK, Rig


@contextlib.contextmanager
def following(policy, max_delay=None, **fields):
    """A client whose lane follows that plan, and learns nothing."""
    with contextlib.closing(Rig()) as rig:
        client, rule = rig.connect(policy, max_delay=max_delay), Rule(Plan(TICK, **fields))
        rule.joins = isinstance(policy, Budget)
        rig.dispatcher.lanes[0].adopt(policy, rule)
        yield rig, client


def budget(**fields):
    usual = {"flush": True, "rations": True, "largest": 10**6, "trusted_size": math.inf}
    return usual | {"target": 0.005} | fields


def guarded(**fields):
    return {"size": 100, "largest": 1000, "max_wait": 0.01, "guard_slack": 0.0035} | fields


def test_a_queue_that_the_client_does_not_touch_is_a_backlog_only_after_max_wait():
    with following(Asap(), **guarded()) as (rig, client):
        rig.turn(100)
        client.take()
        rig.run(21, 100)
        sizes = [len(package.events) for package in client.take_all()]
    assert sizes == [100] * 11 + [1000]


def kept_in_a_backlog(rig, client, offered):
    """The client takes a package of 1,000 events every ten ticks."""
    gammas = []
    for _ in range(12):
        rig.run(10, offered)
        gammas.append(client.take().gamma)
    return gammas


def test_the_guard_keeps_what_the_client_can_take_and_an_idle_spell_is_not_slowness():
    with following(Asap(), **guarded(size=1000, gamma_floor=0.01)) as (rig, client):
        for _ in range(2):
            kept_in_a_backlog(rig, client, 200)
            kept_in_a_backlog(rig, client, 200)
            assert kept_in_a_backlog(rig, client, 200)[-1] == pytest.approx(0.5, abs=0.1)
            client.take_all()
            rig.run(1, 0)
            rig.turn(ticks=10_000)


def test_the_guard_never_thins_below_gamma_min():
    with following(Asap(), **guarded(size=1000, gamma_floor=0.3)) as (rig, client):
        rig.run(5, 1000)
        client.take()
        kept_in_a_backlog(rig, client, 1000)
        before = client.counts
        rig.run(10, 1000)
        assert (client.counts.thinned - before.thinned) / 10_000 == pytest.approx(0.7, abs=0.03)


def test_the_room_is_shared_among_the_batches_still_to_come():
    with following(Budget(0.01), **budget(size=1000, fixed_cost=0.0105)) as (rig, client):
        rig.turn(5000)
        assert len(client.take().events) == 1000
        rig.turn(5000)
        assert len(client.take().events) == 100


def test_what_a_budget_has_held_back_shares_its_room_with_what_waits():
    with following(Budget(0.01), **budget(size=400, trusted_size=250)) as (rig, client):
        rig.turn(300)
        client.take()
        rig.turn(9000)
        assert client.take() is None
        rig.turn(0)
        rig.turn(50)
        assert len(client.take().events) == 400


def test_some_events_are_chosen_even_if_the_others_take_all_the_time():
    with following(Budget(0.01, mark=True), **budget(size=400, unchosen_weight=0.5)) as (
        rig,
        client,
    ):
        rig.turn(900)
        package = client.take()
    assert (len(package.events), package.chosen.sum()) == (900, 20)


@pytest.mark.parametrize(("cost", "windows"), [(1e-4, 3), (0.002, 1)])
def test_windows_that_close_together_all_go_only_to_a_client_that_keeps_up(cost, windows):
    with Bench(Latest(0.001)) as bench:
        bench.feed([0], until=1000, take=False)
        assert bench.reader.receive(0)
        bench.reader.report(cost)
        bench.reader.take_all(bench.now)
        packages = bench.feed([1500, 2500, 3500], until=4000)
    assert [package.events["t"][0] for package in packages] == [1500, 2500, 3500][-windows:]


def test_held_events_that_have_gone_stale_are_dropped_before_the_rest_are_thinned():
    with following(Budget(0.01), 0.1, **budget(size=3, trusted_size=0)) as (rig, client):
        rig.turn(1)
        client.take()
        rig.run(2000, 10)
        assert client.take() is None
        rig.turn(10)
        package = client.take()
    assert len(package.events) == 3
    assert package.latency < 0.102
    assert package.dropped == pytest.approx(19_000, abs=20)
