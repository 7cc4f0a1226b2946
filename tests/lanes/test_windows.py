"""Spans, aligned windows and Latest, through the real lanes on a simulated clock."""

from itertools import pairwise

import numpy as np
import pytest

import asapd
from asap_client import Asap, Budget, FixedSize, FixedTime, Latest
from daemon.test_other_streams import START, write_recording
from support.events import all_events, make_events
from support.lanes import Bench

SCENE = "synthetic:rate=3e5,profile=burst,period=0.2,duration=0.5"
POLICIES = [
    Asap(),
    Budget(0.005),
    Budget(0.005, mark=True, choose="structure"),
    FixedSize(700),
    FixedTime(0.01),
    FixedTime(0.007, aligned=True),
    Latest(0.01),
]


def run(source, policy, cost, **options):
    packages = []
    with asapd.replay(source, policy, **options) as stream:
        for package in stream:
            packages.append(package)
            stream.report(cost)
        return packages, stream.counts


def spans(packages):
    return [(package.start, package.end) for package in packages]


@pytest.mark.parametrize("speed", [1, "max"])
@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_a_span_holds_its_events_and_follows_the_last(policy, speed):
    packages, counts = run(SCENE, policy, 1e-4, speed=speed, max_delay=None)
    assert counts.dropped == 0
    for package in packages:
        times = package.events["t"]
        assert package.start <= times.min() <= times.max() < package.end
    # Two events of one microsecond may lie on either side of a cut.
    assert all(0 <= end - start <= 1 for (_, end), (start, _) in pairwise(spans(packages)))


def test_a_span_holds_events_that_are_out_of_order():
    with Bench(FixedSize(3)) as bench:
        bench.feed([50, 20, 90], until=90)
        bench.feed([95], until=95)
        assert spans(bench.feed([80, 85], until=96)) == [(80, 96)]
        assert spans(bench.packages) == [(20, 91), (80, 96)]


@pytest.mark.parametrize("first", [1234, -1234, 10**15 + 17])
def test_aligned_windows_start_at_multiples_of_the_period(first):
    with Bench(FixedTime(0.001, aligned=True)) as bench:
        bench.feed(range(first, first + 3000, 10), until=first + 5000)
    start = first // 1000 * 1000
    assert spans(bench.packages) == [(t, t + 1000) for t in range(start, start + 4000, 1000)]


def test_an_event_that_is_late_for_its_window_does_not_bring_that_window_again():
    with Bench(FixedTime(0.001, aligned=True)) as bench:
        bench.feed([100], until=1000)
        bench.feed([990, 1500], until=2000)
    assert spans(bench.packages) == [(0, 1000), (1000, 2000)]


@pytest.mark.parametrize("speed", [1, "max"])
@pytest.mark.parametrize("times", [[0], [0, 50_000, 50_010, 170_000], range(0, 200_000, 7000)])
@pytest.mark.parametrize("aligned", [False, True])
def test_other_streams_come_in_one_package_for_each_window(tmp_path, times, aligned, speed):
    events = make_events([START + t for t in times])
    path = write_recording(tmp_path / "quiet.aedat4", events, 200_000)
    policy = FixedTime(0.02, aligned=aligned)
    packages, _ = run(path, policy, 1e-4, streams=["imu", "frames"], speed=speed)
    assert spans(packages) == [(t, t + 20_000) for t in range(START, START + 200_000, 20_000)]
    for package in packages:
        assert package.imu["t"].tolist() == list(range(package.start + 1, package.end, 1000))
        assert len(package.frames) == 1
    assert len(all_events(packages)) == len(events)


@pytest.mark.parametrize(("period", "cost"), [(0.033, 0.03), (0.01, 1e-5), (0.0002, 1e-5)])
def test_latest_gives_a_client_that_keeps_up_every_event(period, cost):
    packages, counts = run(SCENE, Latest(period), cost)
    assert counts.delivered == counts.source
    assert {end - start for start, end in spans(packages)} == {round(period * 1e6)}
    assert all(end == start for (_, end), (start, _) in pairwise(spans(packages)))


@pytest.mark.parametrize("copy", [True, False])
@pytest.mark.parametrize(
    ("rate", "period", "cost"), [(1e6, 0.033, 0.05), (1e6, 0.001, 0.0015), (8e6, 0.02, 0.2)]
)
def test_latest_gives_a_slower_client_the_window_that_ends_now(rate, period, cost, copy):
    ages, windows = [], []
    with asapd.replay(f"synthetic:rate={rate},duration=0.7", Latest(period), copy=copy) as stream:
        for package in stream:
            windows.append((package.start, package.end))
            assert package.start <= package.events["t"][0] <= package.events["t"][-1] < package.end
            ages.append((package.latency - package.building_time, len(package.events)))
            stream.report(cost)
        counts = stream.counts
    assert all(age < 0.001 and size == round(rate * period) for age, size in ages[:-1])
    assert all(end <= start for (_, end), (start, _) in pairwise(windows))
    assert counts.dropped == 0
    assert counts.thinned == counts.source - counts.delivered > 0


def test_latest_puts_an_event_that_is_a_little_late_in_the_next_window():
    with Bench(Latest(0.001)) as bench:
        bench.feed([0], until=1000)
        bench.feed([990, 1500], until=2000)
    assert [package.events["t"].tolist() for package in bench.packages] == [[0], [990, 1500]]


def test_latest_sends_empty_windows_on_time_in_a_still_scene():
    with Bench(Latest(0.01)) as bench:
        bench.feed([0], until=0)
        came = [until for until in range(500, 50_001, 500) if bench.feed([], until=until)]
    assert came == [10_000, 20_000, 30_000, 40_000, 50_000]
    assert [len(package.events) for package in bench.packages] == [1, 0, 0, 0, 0]


@pytest.mark.parametrize("after_gap", [False, True])
def test_latest_starts_afresh_when_the_clock_is_reset(after_gap):
    with Bench(Latest(0.01)) as bench:
        bench.feed([10**9, 10**9 + 5], until=10**9 + 5)
        bench.feed([7], until=7, after_gap=after_gap)
        bench.feed([], until=10_007)
    assert spans(bench.packages) == [(10**9, 10**9 + 10_000), (7, 10_007)]
    assert [package.after_gap for package in bench.packages] == [False, after_gap]


@pytest.mark.parametrize("speed", [0.5, 1, 4])
@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_host_time_agrees_with_latency(policy, speed):
    with asapd.replay("synthetic:rate=1e5,duration=0.2", policy, speed=speed) as stream:
        for package in stream:
            times, now = package.events["t"], stream._daemon.now
            assert now - stream.host_time(times[0]) == pytest.approx(package.latency, abs=3e-6)
            assert stream.host_time(times) == pytest.approx(1 + times / 1e6 / speed, abs=3e-6)
            stream.report(0.003)
    assert type(stream.host_time(np.uint32(5))) is float


def test_host_time_is_on_the_clock_of_the_package_in_hand_across_a_reset():
    with Bench(FixedSize(1)) as bench:
        assert np.isnan(bench.reader._clock_line()[1])
        bench.feed([10**9], until=10**9, take=False)
        born = bench.now
        bench.feed([5], until=5, take=False, after=0.01)
        bench.reader.receive(0)
        time, host_time, pace = bench.reader._clock_line()
        assert host_time + (10**9 - time) * pace == pytest.approx(born)
