import functools
import itertools
import random

import numpy as np
import pytest

from asap_client import Budget
from asapd.settings import Settings
from asapd.simulation import simulate
from asapd.simulation.capacity import capacity_bound, events_per_window
from support.lanes import Bench

BUDGET = 0.005
FLIGHT = "synthetic:rate=4e4,peak=5e6,profile=flight,period=1.5"
STEADY = "synthetic:rate=6e5"

windows_of = functools.cache(
    lambda source, budget, duration: events_per_window(
        Settings(source, loop=True), budget, duration
    )
)


def run(source, cost, duration=1.5, budget=BUDGET):
    settings = Settings(source, tick=budget / 10, loop=True)
    return simulate(settings, Budget(budget), cost, duration=duration)


def check_promises(source, mean_cost, cost=None, duration=1.5, budget=BUDGET):
    trace = run(source, cost or (lambda size, _: mean_cost(size)), duration, budget)
    windows = windows_of(source, budget, duration)
    bound = capacity_bound(windows, budget, mean_cost)
    assert trace.latency(0.95) <= 1.1 * budget
    assert trace.counts.delivered >= bound * (0.9 if mean_cost(0) > budget / 5 else 0.95)
    assert trace.counts.dropped == 0
    if bound == windows.sum():
        assert trace.counts.thinned == 0
    assert trace.warnings == []


@pytest.mark.parametrize("fixed", [5e-6, 1e-3, 2e-3])
@pytest.mark.parametrize("each", [20e-9, 1e-6, 10e-6])
def test_the_budget_holds_on_a_flight(fixed, each):
    check_promises(FLIGHT, lambda size: fixed + each * size)


@pytest.mark.parametrize(
    ("fixed", "each"), [(5e-5, 1e-7), (2e-5, 1e-6), (2e-3, 2e-8), (1e-4, 5e-6)]
)
def test_the_budget_holds_on_a_real_recording(real_recordings, fixed, each):
    check_promises(str(real_recordings / "davis346_emlb.aedat4"), lambda size: fixed + each * size)


@pytest.mark.parametrize("each", [20e-9, 10e-6])
def test_the_budget_holds_from_a_start_at_peak_rate(each):
    check_promises("synthetic:rate=5e6", lambda size: 1e-4 + each * size, duration=0.8)


@pytest.mark.parametrize("each", [2e-10, 1e-8])
def test_the_budget_holds_for_a_quadratic_cost(each):
    check_promises(FLIGHT, lambda size: 1e-4 + each * size**2)


def test_the_budget_holds_for_a_noisy_cost():
    draw = random.Random(1)

    def mean_cost(size):
        return 1e-4 + 5e-6 * size

    check_promises(FLIGHT, mean_cost, lambda size, _: mean_cost(size) * draw.uniform(0.7, 1.3))


@pytest.mark.parametrize("each", [1e-7, 5e-6])
def test_a_lone_stall_is_not_taken_for_a_change_of_cost(each):
    stalls = [0.05]

    def cost(size, time):
        return 1e-4 + each * size + (stalls.pop() if stalls and time > 0.5 else 0)

    check_promises(STEADY, lambda size: 1e-4 + each * size, cost, duration=2)


@pytest.mark.parametrize(("budget", "duration"), [(0.002, 0.6), (0.05, 6)])
@pytest.mark.parametrize(("fixed_share", "each"), [(0.02, 5e-6), (0.4, 2e-6), (0.2, 2e-8)])
def test_other_budgets_hold(budget, duration, fixed_share, each):
    check_promises(STEADY, lambda n: fixed_share * budget + each * n, None, duration, budget)


COSTS = [(5e-6, 2e-8), (1e-4, 5e-7), (1e-4, 1e-6), (2e-4, 5e-6), (2e-5, 1e-5)]


@pytest.mark.parametrize(("fixed", "each"), COSTS)
@pytest.mark.parametrize("fixed_too", [False, True])
def test_it_is_back_in_the_budget_within_five_packages_of_a_tenfold_rise(fixed, each, fixed_too):
    def cost(size, time):
        factor = 10 if time > 0.3 else 1
        return fixed * (factor if fixed_too else 1) + each * size * factor

    packages = run(STEADY, cost, 0.8).packages
    after = packages[packages["start"] > 0.3]
    assert len(after) > 50
    assert after["latency"][5:].max() <= 1.1 * BUDGET


@pytest.mark.parametrize(("fixed", "each"), COSTS)
def test_the_share_kept_recovers_within_100_ms_of_a_tenfold_fall(fixed, each):
    def kept_late(cost):
        packages = run(STEADY, cost, 0.6).packages
        return packages["size"][packages["start"] > 0.4].sum()

    recovered = kept_late(lambda size, time: (fixed + each * size) * (10 if time < 0.3 else 1))
    assert recovered >= 0.95 * kept_late(lambda size, _: fixed + each * size)


@pytest.mark.parametrize("each", [0, 1e-7, 1e-5])
def test_a_fixed_cost_over_the_budget_is_served_near_its_best_and_told_once(each):
    trace = run(STEADY, lambda size, _: 0.008 + each * size, 4)
    assert trace.latency(0.95) < 0.008 * 1.3
    assert np.median(trace.packages["size"]) >= min(0.1 * 0.008 / (each or 1e-12), 4000)
    (warning,) = trace.warnings
    assert "cannot be met" in warning


def every(count, slower):
    """Turns a smooth cost into one where every so-many-th package is slower."""
    numbers = itertools.count(1)
    return lambda time: time if next(numbers) % count else slower(time)


def times_a_draw(draw, *parameters):
    generator = random.Random(2)
    return lambda time: time * draw(generator, *parameters)


UNEVEN = {
    "keyframes": lambda: every(5, lambda time: 3 * time),
    "rare keyframes": lambda: every(20, lambda time: 4 * time),
    "a redraw": lambda: every(8, lambda time: time + 0.003),
    "log-normal": lambda: times_a_draw(random.Random.lognormvariate, 0, 0.5),
    "jittery": lambda: times_a_draw(random.Random.uniform, 0.7, 1.4),
    "heavy-tailed": lambda: times_a_draw(random.Random.paretovariate, 2.5),
}


@pytest.mark.parametrize("shape", UNEVEN)
@pytest.mark.parametrize(("fixed", "each"), [(5e-5, 3e-6), (8e-4, 2e-6)])
def test_the_budget_holds_for_an_uneven_cost(shape, fixed, each):
    vary = UNEVEN[shape]()
    trace = run(STEADY, lambda size, _: vary(fixed + each * size), 2)
    packages = trace.packages
    assert trace.latency(0.95) <= 1.15 * BUDGET
    assert packages["processing_time"].sum() >= 0.85 * 2
    assert np.median(packages["size"]) * each > 0.15 * fixed
    assert trace.warnings == []


def test_slow_packages_that_no_thinning_shortens_do_not_starve_the_rest():
    vary = every(10, lambda time: time + 0.02)
    packages = run(STEADY, lambda size, _: vary(1e-4 + 5e-6 * size), 3).packages
    assert np.median(packages["size"][packages["start"] > 2.5]) > 600


def test_the_margin_is_given_back_when_the_cost_becomes_even():
    vary = UNEVEN["keyframes"]()

    def cost(size, time):
        return vary(1e-3 + 2e-6 * size) if time < 0.3 else 1e-3 + 2e-6 * size

    packages = run(STEADY, cost, 1.6).packages
    assert np.median(packages["size"][packages["start"] > 1.4]) > 1700


@pytest.mark.parametrize("shape", ["even", "keyframes", "jittery"])
@pytest.mark.parametrize("constant", [0.006, 0.02])
def test_a_constant_cost_is_not_thinned_and_is_pointed_to_latest(constant, shape):
    vary = UNEVEN.get(shape, lambda: float)()
    trace = run("synthetic:rate=2e5", lambda *_: vary(constant), 150 * constant)
    assert trace.kept >= (1 if shape == "even" else 0.9)
    (warning,) = trace.warnings
    period = float(warning.partition("Latest(")[2].partition(")")[0])
    assert constant <= period <= 2 * constant


@pytest.mark.parametrize("seed", [1, 5])
def test_a_heavy_tail_on_a_constant_cost_is_not_taken_for_the_events_cost(seed):
    draw = random.Random(seed)
    packages = run(STEADY, lambda *_: 0.008 * draw.paretovariate(2.5), 1.5).packages
    assert packages["gamma"][packages["start"] > 0.5].mean() > 0.9


def test_two_stalls_in_a_row_while_probing_do_not_starve_a_constant_cost():
    stalls = [0.03, 0.025]
    sizes = [0]

    def cost(size, _):
        is_probe = size <= 16 and max(sizes) > 1000
        sizes.append(size)
        return stalls.pop() if stalls and is_probe else 0.008

    trace = run(STEADY, cost, 1)
    assert not stalls
    assert trace.kept > 0.85


def test_a_constant_cost_that_rises_past_the_budget_is_hardly_thinned():
    assert run(STEADY, lambda _, time: 0.004 if time < 0.3 else 0.007).kept > 0.95


def test_a_constant_cost_that_turns_into_a_cost_for_each_event_is_found_out():
    packages = run(STEADY, lambda size, time: 0.008 if time < 0.2 else 1.7e-6 * size).packages
    assert packages["latency"][packages["start"] > 1].max() <= 1.1 * BUDGET


@pytest.mark.parametrize("mark", [False, True])
@pytest.mark.parametrize("absurd", [0, 5e-324, 1e200, 1.7e308])
def test_any_finite_reported_time_is_harmless(absurd, mark):
    with Bench(Budget(BUDGET, mark=mark)) as bench:
        draw = random.Random(1)
        for step in range(400):
            count = draw.choice([1, 16, 17, 1000]) if step < 200 else 300
            bench.feed([step * 500] * count, step * 500 + 500, take=False)
            bench.reader.set_clock(bench.now)
            while package := bench.reader.receive(0):
                chosen = package.chosen.sum()
                usual = 1e-4 + 1e-7 * chosen
                bench.reader.report(draw.choice([absurd, absurd, 1e-3]) if step < 200 else usual)
        assert chosen == 300


def test_a_first_call_that_compiles_is_forgotten():
    trace = run(STEADY, lambda size, time: 0.5 if time < 0.1 else 1e-4 + 1e-7 * size, 1)
    late = trace.packages[trace.packages["start"] > 0.6]
    assert late["latency"].max() < BUDGET
    assert (late["gamma"] == 1).all()
    assert trace.packages["latency"].max() < 0.12


def test_a_lossless_source_is_never_thinned():
    settings = Settings("synthetic:rate=1e6,duration=0.05", speed=float("inf"))
    counts = simulate(settings, Budget(BUDGET), lambda size, _: 1e-4 * size).counts
    assert counts.delivered == counts.source == 50_000


def test_a_slow_warm_up_is_forgotten_before_a_burst():
    def cost(size, time):
        return 0.02 if time < 1 else 5e-6 + 1e-6 * size

    packages = run("synthetic:rate=2e4,profile=burst,peak=3e6,period=3", cost, 2.2).packages
    assert packages["latency"][packages["start"] > 1.5].max() < 1.5 * BUDGET


@pytest.mark.parametrize("slow_calls", [[0.01], [0.05], [1.0], [0.05, 0.05], [0.02, 0.3, 0.05]])
def test_slow_first_calls_are_not_taken_for_a_fixed_cost(slow_calls):
    extra = list(slow_calls)
    trace = run(STEADY, lambda size, _: 1e-5 * size + (extra.pop() if extra else 0), 4)
    assert trace.packages["size"][0] == 1
    assert trace.packages["latency"][trace.packages["start"] > 1.5].max() <= 1.1 * BUDGET
    assert trace.warnings == []
