"""What a client sees around a gap, while it is busy, and when it has been away."""

import contextlib

import pytest

from asap_client import Asap, Budget, FixedSize, FixedTime
from support.events import all_events
from support.lanes import Bench
from support.processes import in_flight
from support.rig import TICK, Rig

UNTHINNED = {"gamma_min": 1, "size_min": 100, "size_max": 100}


@pytest.fixture
def rig():
    with contextlib.closing(Rig()) as made:
        yield made


def taught(rig, policy, cost=lambda size: 1e-6, **options):
    """An idle client whose policy has learnt that cost, and which has nothing in flight."""
    client = rig.connect(policy, **options)
    for turn in range(40):
        rig.turn(100 if turn < 30 else 0)
        while package := client.take():
            client.report(cost(len(package.events)))
    return client


def shapes(packages):
    return [(len(package.events), package.after_gap) for package in packages]


def test_a_gap_is_told_though_the_package_that_marked_it_is_skipped(rig):
    client = rig.connect(FixedSize(10), max_delay=0.02)
    rig.turn(10)
    assert shapes(client.take_all()) == [(10, False)]
    rig.turn(10, after_gap=True)
    rig.run(30)
    fresh = rig.turn(20)
    packages = client.take_all()
    assert shapes(packages) == [(10, True), (10, False)]
    assert (all_events(packages) == fresh).all()
    assert [package.dropped for package in packages] == [10, 0]


def test_what_waits_for_a_budget_client_is_joined_but_never_across_a_gap(rig):
    client = taught(rig, Budget(0.1))
    rig.run(2, 10)
    rig.turn(10, after_gap=True)
    rig.run(2, 10)
    assert shapes(client.take_all()) == [(20, False), (30, True)]


@pytest.mark.parametrize("policy", [FixedSize(100), FixedTime(1), Asap(**UNTHINNED)], ids=repr)
def test_an_unfinished_package_is_sent_at_a_gap(rig, policy):
    client = rig.connect(policy)
    before = rig.turn(30)
    assert client.take() is None
    rig.turn(40, after_gap=True)
    (package,) = client.take_all()
    assert (package.events == before).all()
    assert not package.after_gap
    rig.end()
    assert (len((package := client.take()).events), package.after_gap) == (40, True)
    assert (client.counts.delivered, client.counts.dropped) == (70, 0)


def test_max_wait_sends_an_unfinished_package_only_to_an_idle_client(rig):
    client = taught(rig, Asap(**UNTHINNED, max_wait=0.005))
    rig.turn(130)
    assert len(client.take().events) == 100
    rig.run(20, 1)  # four times max_wait, while the client works
    assert client.take() is None
    rig.turn()
    assert shapes([client.take()]) == [(50, False)]


def test_the_rest_of_a_batch_waits_until_the_client_is_idle_again(rig):
    client = taught(rig, Asap(**UNTHINNED, max_wait=0.0001), cost=lambda size: 1e-4)
    rig.turn(130)  # the last 30 are older than max_wait already
    assert shapes(client.take_all()) == [(100, False)]
    rig.turn()
    assert shapes(client.take_all()) == [(30, False)]


def test_a_joined_package_dates_the_sources_clock_rightly():
    with Bench(Budget(0.1)) as bench:
        for start in range(0, 10_000, 500):
            bench.feed(range(start, start + 10), start + 500, take=start < 8000)
        (package,) = bench.reader.take_all(bench.now)
        source_time, host_time, _ = bench.reader._clock_line()
    assert len(package.events) == 40
    assert host_time - source_time / 1e6 == pytest.approx(bench.now - 0.01, abs=2e-6)


def test_max_delay_is_at_least_twice_a_budget(rig):
    client = taught(rig, Budget(0.05), max_delay=0.001)
    for away, lost in [(90, 0), (110, 10)]:
        rig.turn(10)
        rig.run(away)
        rig.turn(7)
        package = client.take()
        assert (len(package.events), package.dropped) == (17 - lost, lost)
        client.report(1e-6)


def test_a_budget_package_takes_at_most_a_quarter_of_the_ring(rig):
    """The rest is for the next package, which is gathered while this one is held."""
    client = taught(rig, Budget(0.5))
    sizes = []
    for _ in range(20):
        rig.run(6, 60_000)
        while package := client.take():
            sizes.append(len(package.events))
            client.report(1e-6)
    assert client.capacity // 8 < max(sizes) <= client.capacity // 4
    assert client.counts.dropped == 0


@pytest.mark.parametrize("policy", [Asap(**UNTHINNED), Budget(0.01)], ids=repr)
def test_events_go_stale_behind_a_first_package_that_takes_long(rig, policy):
    """They are held for the first feedback, and counted once the client is back."""
    client = rig.connect(policy, max_delay=0.02)
    rig.turn(100)
    assert client.take()
    rig.run(100, 100)
    packages = []
    for _ in range(5):
        packages += client.take_all()
        rig.turn(100)
    assert max(package.latency for package in packages) < 0.022
    assert client.counts.dropped >= 8000
    assert in_flight(client.counts) <= 500


def test_what_is_held_for_the_first_feedback_is_cut_to_size_max_at_a_gap(rig):
    client = rig.connect(Asap(gamma_min=1, size_max=100))
    rig.turn(251)
    rig.turn(after_gap=True)
    assert [size for size, _ in shapes(client.take_all())] == [1, 100, 100, 50]


def test_the_daemon_wakes_for_a_max_wait_that_ends_between_two_ticks(rig):
    taught(rig, Asap(**UNTHINNED, max_wait=1.5 * TICK))
    rig.turn(10)
    assert rig.due - rig.now == pytest.approx(TICK / 2)


def test_a_ring_holds_a_large_package_that_is_in_use_and_the_next(rig):
    client = rig.connect(FixedSize(260_000), copy=False)
    rig.run(4, 80_000)
    assert client.take()
    rig.run(3, 80_000)
    assert client.take()
    assert client.counts.dropped == 0
