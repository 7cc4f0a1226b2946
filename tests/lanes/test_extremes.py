"""Lanes keep their word, or say that they cannot."""

import contextlib
import random
from itertools import pairwise

import numpy as np
import pytest

import asapd
from asap_client import IMU_DTYPE, Asap, Budget, FixedSize, FixedTime, Latest
from support.events import all_events
from support.lanes import Bench
from support.rig import Rig


def run(source, policy, cost=1e-5):
    packages = []
    with asapd.replay(source, policy, copy=False) as stream:
        for each in stream:
            first = each.events["t"][0] if len(each.events) else each.start
            packages.append((each.start, first, len(each.events), each.dropped, each.latency))
            stream.report(cost)
    return packages


@pytest.mark.parametrize(("rate", "period"), [(12e6, 0.1), (4e6, 0.5)])
def test_a_latest_window_that_is_larger_than_the_ring_says_what_it_has_lost(rate, period):
    with pytest.warns(RuntimeWarning, match="lose their oldest.*limits.ring_mib") as caught:
        packages = run(f"synthetic:rate={rate},duration={2 * period}", Latest(period))
    assert len(caught) == 1
    for start, first, size, dropped, _ in packages[:2]:
        assert first - start <= 1
        assert size > 2**19
        assert size + dropped == pytest.approx(rate * period, rel=0.01)


def test_a_fixed_window_that_comes_in_parts_is_warned_of():
    with pytest.warns(RuntimeWarning, match="come in parts.*limits.ring_mib"):
        run("synthetic:rate=12e6,duration=0.1", FixedTime(0.1))


@pytest.mark.filterwarnings("ignore:this client cannot keep up")
def test_max_delay_holds_for_more_windows_than_a_ring_has_packages():
    packages = run("synthetic:rate=1e6,duration=0.4", FixedTime(1e-6), cost=2e-5)
    assert max(latency for *_, latency in packages[:-1]) < 0.105


@pytest.mark.parametrize("step_back", [11_000, 40_000, 10**9])
@pytest.mark.parametrize("place", [0, 20])
def test_latest_loses_nothing_when_the_clock_steps_back(step_back, place):
    times = np.arange(0, 200_000, 10) + 10**9
    for index in range(3000 + place, len(times), 4150):
        times[index:] -= step_back
    with Bench(Latest(0.033)) as bench:
        for batch in times.reshape(-1, 50):
            bench.feed(batch.tolist(), int(batch[-1]) + 1)
        assert bench.lane.writer.thinned == 0
    received = all_events(bench.packages)["t"]
    assert received.tolist() == times[: len(received)].tolist()


def test_a_package_that_follows_missing_events_says_so_whatever_the_changes_of_policy():
    policies = [
        Asap(),
        Budget(0.002),
        FixedSize(70),
        FixedSize(700),
        FixedTime(0.003),
        Latest(0.004),
    ]
    draw, packages = random.Random(1), []
    with contextlib.closing(Rig()) as rig:
        client = rig.connect(policies[0])
        for _ in range(3000):
            if draw.random() < 0.3:
                client.set_policy(draw.choice(policies))
            rig.turn(100)
            for _ in range(draw.choice([0, 1, 200])):
                if package := client.take():
                    packages.append(package)
                    client.report(draw.choice([1e-5, 1e-3]))
    whole = [each for each in packages if each.gamma == 1 and not each.dropped and len(each.events)]
    assert len(whole) > 100
    for package in whole:  # an event comes every 10 µs
        assert len(package.events) >= (package.end - package.start) // 10


@pytest.mark.parametrize("lead", [0, 1500])
@pytest.mark.parametrize("policy", [Budget(0.005), Latest(0.004), FixedSize(5), Asap()], ids=repr)
def test_each_span_follows_the_last_though_imu_samples_run_ahead_in_a_still_scene(policy, lead):
    with Bench(policy, streams=["imu"]) as bench:
        for start in range(0, 100_000, 500):
            imu = np.zeros(1, IMU_DTYPE)
            imu["t"] = start + 250 + lead
            bench.feed(
                range(start, start + 500, 100) if start % 3000 < 1000 else [], start + 500, imu=imu
            )
    assert all(one.end == other.start for one, other in pairwise(bench.packages))
    assert bench.packages[-1].end > 90_000
