"""What a stall of the daemon itself has made stale."""

import time

import pytest

from asap_client import Asap, Budget, FixedSize, FixedTime, Latest
from support.events import all_events
from support.lanes import Bench
from support.witness import SOURCE, witnessed

POLICIES = [Asap(gamma_min=1), Budget(0.02), FixedSize(100), FixedTime(0.01), Latest(0.01)]


def stream(bench, start, end):
    for until in range(start + 500, end + 1, 500):
        bench.feed(range(until - 500, until, 50), until)


def catch_up(bench, start, end, step):
    """The daemon was away from `start` to `end`, and is given that stretch in steps."""
    bench.now += (end - start) / 1e6
    for until in range(start + step, end + 1, step):
        age = (end - until) / 1e6
        bench.feed(range(until - step, until, 50), until, after=0, age=age, behind=age > 0)


@pytest.mark.parametrize("step", [20_000, 3_000_000])
@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_max_delay_holds_after_a_stall(policy, step):
    with Bench(policy) as bench:
        stream(bench, 0, 100_000)
        catch_up(bench, 100_000, 3_100_000, step)
        stream(bench, 3_100_000, 3_200_000)
        source, _, thinned, dropped, delivered = bench.reader._snapshot()[0]
    assert max(package.latency for package in bench.packages) < 0.125
    assert thinned + dropped > 57_000
    assert source - thinned - dropped - delivered == bench.lane.writer.pending
    assert sum(package.dropped for package in bench.packages) == dropped


def test_a_client_with_no_max_delay_gets_the_whole_stretch():
    with Bench(FixedSize(100), max_delay=None) as bench:
        catch_up(bench, 0, 3_000_000, 20_000)
    assert len(all_events(bench.packages)) == 60_000


@pytest.mark.parametrize("policy", [FixedTime(1.0), FixedSize(20_000)], ids=repr)
def test_a_package_that_would_not_have_been_ready_loses_nothing(policy):
    with Bench(policy) as bench:
        stream(bench, 0, 100_000)
        catch_up(bench, 100_000, 500_000, 20_000)
        stream(bench, 500_000, 1_000_000)
    assert [len(package.events) for package in bench.packages] == [20_000]


def test_stale_events_still_come_if_none_are_newer():
    with Bench(FixedSize(3)) as bench:
        bench.feed([], 0)
        bench.feed([10, 20, 30], 1000, after=3, age=3)
        bench.feed([], 3_000_000)
    assert all_events(bench.packages)["t"].tolist() == [10, 20, 30]


def test_a_source_that_stays_late_is_not_starved():
    with Bench(FixedSize(10)) as bench:
        stream(bench, 0, 1000)
        bench.now += 1
        for until in range(1500, 1_000_000, 500):
            last = bench.feed(range(until - 500, until, 50), until, age=1)
    assert [round(package.latency) for package in last] == [1]


def test_a_daemon_that_was_stopped_does_not_serve_the_stretch_that_it_missed(processes):
    daemon = processes.daemon(SOURCE)
    with witnessed(daemon.socket), daemon.connect(FixedSize(50)) as client:
        before = int(next(client).events["t"][-1])
        daemon.freeze()
        time.sleep(1.5)
        daemon.resume()
        served = 0
        for package in client:
            if package.events["t"][0] > before + 1_500_000:
                break
            served += 1
    assert served < 100  # of 300, where max_delay spans 20
