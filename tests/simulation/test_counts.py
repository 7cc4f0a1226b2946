import math
import random

import numpy as np
import pytest

from asap_client import Asap, Budget, FixedSize, FixedTime
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.lane import Lane
from asapd.settings import Settings
from asapd.simulation import simulate
from asapd.simulation.capacity import capacity_bound
from asapd.simulation.trace import weighted_quantile
from asapd.sources.source import Batch, Source
from support.events import make_events
from support.processes import in_flight
from support.rings import NOW, ring_ends


@pytest.mark.parametrize("seed", range(24))
def test_counts_add_up_and_order_holds_whatever_the_client_does(seed):
    draw = random.Random(seed)
    policy = [
        Asap(size_min=draw.choice([1, 300]), max_wait=draw.choice([None, 0, 0.01])),
        Budget(draw.choice([0.002, 0.02])),
        FixedSize(draw.choice([40, 1000, 300_000])),
        FixedTime(draw.choice([2e-4, 0.03])),
    ][seed % 4]
    peak = draw.choice([1e5, 3e7])
    source = f"synthetic:rate=1e4,profile=burst,peak={peak},period=0.15,duration=0.3"
    settings = Settings(
        source, tick=draw.choice([5e-4, 3e-3]), speed=draw.choice([1, 1, 3, math.inf])
    )
    fixed, each = 10 ** draw.uniform(-5, -3), 10 ** draw.uniform(-9, -5)
    spans = []

    def check(package):
        times = package.events["t"]
        assert (np.diff(times) >= 0).all()
        spans.append((times[0], times[-1]))

    trace = simulate(
        settings,
        policy,
        lambda size, _: fixed + each * size + (0.15 if draw.random() < 0.002 else 0),
        duration=draw.choice([0.25, math.inf]),
        max_delay=draw.choice([None, 0.01, 0.1]),
        seed=seed,
        on_package=check,
    )
    counts, packages = trace.counts, trace.packages
    assert in_flight(counts) == trace.in_flight
    assert packages["size"].sum() == counts.delivered
    assert packages["dropped"].sum() <= counts.dropped
    assert (np.diff(np.ravel(spans)) >= 0).all()
    assert not (settings.lossless and counts.dropped)
    assert counts.source > 0


def test_the_same_seed_gives_the_same_run():
    def run(seed):
        settings = Settings("synthetic:rate=4e6,duration=0.02")
        return simulate(settings, Asap(size_min=500), lambda *_: 1e-4, seed=seed).packages.tolist()

    assert run(1) == run(1) != run(2)


def test_latency_is_weighted_by_events():
    assert weighted_quantile([9, 1, 5], [1, 90, 9], 0.5) == 1
    assert weighted_quantile([9, 1, 5], [1, 90, 9], 0.95) == 5
    assert weighted_quantile([9, 1, 5], [90, 1, 9], 0.5) == 9


def test_the_capacity_bound_caps_each_window():
    assert capacity_bound(np.array([10, 500, 90]), 5, lambda size: 1 + size / 25) == 10 + 100 + 90


def lane_on(stepped, policy, dispatcher):
    writers = {"events": stepped._writer}
    return Lane(writers, dispatcher.filters, None, policy, None, dispatcher.pacing, print)


@pytest.mark.parametrize("rate", [1e4, 5e5, 8e6])
def test_the_first_client_gets_nothing_from_before_it_came(rate):
    settings, now = Settings(f"synthetic:rate={rate}"), 1.0
    dispatcher = Dispatcher(settings.open_source(), settings, lambda: now)
    while (due := dispatcher.turn()) < 2:
        now = max(now, due)
    now = joined = due - 1e-4
    with ring_ends() as (writer, reader):
        dispatcher.pass_over_unread()
        dispatcher.add(lane_on(writer, FixedSize(1), dispatcher))
        now += 0.001
        dispatcher.turn()
        assert reader.take_all(now)[0].events["t"][0] >= (joined - 1) * 1e6 - 1


class OneBatch(Source):
    description = "one batch"

    def poll(self, now):
        self.ended = True
        return Batch(make_events(np.arange(100_000)), 100_000, now)

    def close(self):
        pass


@pytest.mark.parametrize("policy", [FixedSize(2), FixedTime(2e-6)], ids=repr)
def test_at_full_speed_packages_that_found_no_room_at_the_end_still_come(policy):
    dispatcher, sizes = Dispatcher(OneBatch(), Settings(speed=math.inf), lambda: NOW), []
    with ring_ends(2**20) as (writer, reader):
        dispatcher.add(lane_on(writer, policy, dispatcher))
        for _ in range(10):
            dispatcher.turn()
            sizes += [len(package.events) for package in reader.take_all()]
        assert dispatcher.is_done
    assert sizes == [2] * 50_000
