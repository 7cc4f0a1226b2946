import random

import numpy as np
import pytest

from asap_client import Budget
from asapd.settings import Settings
from asapd.simulation import simulate
from asapd.simulation.capacity import events_per_window

BUDGET = 0.005
BURSTS = "synthetic:rate=2e5,peak=2e6,profile=burst,period=0.4"


def run(source, cost, duration=0.8, choose="random"):
    """Gives the trace, and each package's count of chosen events."""
    chosen = []
    trace = simulate(
        Settings(source, loop=True),
        Budget(BUDGET, mark=True, choose=choose),
        lambda size, time: cost(size, chosen[-1], time),
        duration=duration,
        on_package=lambda package: chosen.append(np.count_nonzero(package.chosen)),
    )
    return trace, np.array(chosen)


def check_promises(source, fixed, of_all, of_chosen, choose="random"):
    def cost(size, chosen, _):
        return fixed + of_all * size + of_chosen * chosen

    trace, chosen = run(source, cost, choose=choose)
    windows = events_per_window(Settings(source, loop=True), BUDGET, 0.8)
    bound = np.minimum(windows, (BUDGET - fixed - of_all * windows) / of_chosen).sum()
    assert trace.latency(0.95) <= 1.1 * BUDGET
    assert trace.kept >= 0.99
    assert chosen.sum() >= 0.9 * bound
    assert chosen.sum() < 0.9 * trace.counts.delivered


@pytest.mark.parametrize("cost", [(2e-5, 3e-9, 8e-7), (1e-3, 2e-8, 2e-6), (1e-4, 3e-7, 5e-6)])
def test_every_event_is_delivered_and_what_there_is_time_for_is_chosen(cost):
    check_promises(BURSTS, *cost)


@pytest.mark.parametrize("choose", ["random", "structure"])
def test_marking_holds_on_a_real_recording(real_recordings, choose):
    check_promises(str(real_recordings / "davis346_emlb.aedat4"), 1e-4, 5e-8, 5e-6, choose)


def test_a_client_with_time_for_all_has_all_chosen():
    trace, chosen = run(BURSTS, lambda size, chosen, _: 5e-5 + 1e-8 * size + 5e-8 * chosen, 0.4)
    assert chosen.sum() == trace.counts.delivered
    assert trace.counts.thinned == 0


@pytest.mark.parametrize("of_chosen", [0, 2e-6])
def test_events_are_thinned_only_while_their_own_cost_breaks_the_budget(of_chosen):
    trace, chosen = run(BURSTS, lambda size, chosen, _: 1e-4 + 1e-6 * size + of_chosen * chosen)
    packages = trace.packages
    later = packages["start"] > 0.4
    assert packages["latency"][later].max() <= 1.1 * BUDGET
    assert chosen[later].min() > 0
    assert trace.counts.dropped == 0
    assert 0.4 < trace.kept < 0.7  # all of the calms, and up to half of the bursts


@pytest.mark.parametrize(("sigma", "of_chosen"), [(0.3, 5e-6), (0.5, 5e-5)])
def test_noise_in_the_cost_lowers_the_share_chosen_and_not_the_share_delivered(sigma, of_chosen):
    def trace_of(draw):
        def cost(size, chosen, _):
            return (1e-4 + 2e-8 * size + of_chosen * chosen) * draw.lognormvariate(0, sigma)

        return run("synthetic:rate=6e5", cost, 1.5)[0]

    traces = [trace_of(random.Random(seed)) for seed in (1, 2, 3)]
    # In so short a run, a few unlucky packages at the start can set the 95th percentile.
    assert np.median([trace.latency(0.95) for trace in traces]) <= 1.15 * BUDGET
    assert min(trace.kept for trace in traces) >= 0.99


def test_a_tenfold_rise_in_the_cost_of_chosen_events_is_followed():
    def cost(size, chosen, time):
        return 1e-4 + 1e-7 * size + chosen * (2e-6 if time < 0.3 else 2e-5)

    trace, chosen = run("synthetic:rate=6e5", cost)
    later = trace.packages["start"] > 0.6
    assert trace.packages["latency"][later].max() <= 1.1 * BUDGET
    assert np.median(chosen[later]) > 150
    assert trace.kept >= 0.95
