import numpy as np
import pytest

from asap_client import Asap
from asapd.settings import Settings
from asapd.simulation import simulate
from asapd.simulation.capacity import events_per_window

WAVES = "synthetic:rate=2e5,peak=1.1e6,profile=ramp,period=0.3"
COSTS = [(2e-4, 1e-7), (1e-3, 5e-8), (2e-5, 2e-6), (1e-3, 1e-6), (1e-3, 3.5e-6)]


def run(source, fixed, each, policy=None, duration=0.6):
    settings = Settings(source, loop=True)
    return simulate(
        settings, policy or Asap(), lambda size, _: fixed + each * size, duration=duration
    )


def check_keeps_up(source, fixed, each):
    trace = run(source, fixed, each)
    windows = events_per_window(Settings(source, loop=True), 0.01, 0.6)
    in_full_packages = 0.01 * 1000 / (fixed + each * 1000)
    assert trace.latency(0.95) <= 0.015
    assert trace.counts.dropped == 0
    assert trace.counts.delivered >= 0.85 * np.minimum(windows, in_full_packages).sum()
    assert trace.packages["size"].max() <= 1000
    assert trace.packages["gamma"].min() > 0.199


@pytest.mark.parametrize(("fixed", "each"), COSTS)
def test_the_default_policy_keeps_up(fixed, each):
    check_keeps_up(WAVES, fixed, each)


@pytest.mark.parametrize(("fixed", "each"), COSTS)
def test_the_default_policy_keeps_up_on_a_real_recording(real_recordings, fixed, each):
    check_keeps_up(str(real_recordings / "davis346_emlb.aedat4"), fixed, each)


def test_a_light_client_keeps_up_with_millions_of_events():
    trace = run("synthetic:rate=5e6", 2e-5, 0, duration=0.2)
    assert trace.latency(0.95) < 0.003
    assert trace.counts.dropped == 0


def test_without_max_wait_the_laws_are_unguarded():
    trace = run(WAVES, 1e-3, 0, Asap(max_wait=None))
    assert set(trace.packages["size"][1:]) == {202}
    assert trace.counts.dropped > 0


@pytest.mark.parametrize(("rate", "fixed", "each"), [(1e5, 1e-3, 1e-6), (2e6, 5e-6, 1e-7)])
def test_with_no_backlog_the_guard_changes_nothing(rate, fixed, each):
    guarded, pure = (
        run(f"synthetic:rate={rate}", fixed, each, policy, 0.1).packages
        for policy in (Asap(), Asap(max_wait=None))
    )
    assert len(pure) > 30
    assert guarded.tolist() == pure.tolist()


def test_gamma_is_left_alone_while_larger_packages_are_enough():
    guarded, light = (run("synthetic:rate=6e5", fixed, 0) for fixed in (1e-3, 1e-5))
    assert guarded.packages["size"].mean() > 500
    assert guarded.kept == pytest.approx(light.kept, abs=0.015)


def test_the_laws_take_over_again_after_a_burst():
    packages = run("synthetic:rate=1e5,profile=burst,peak=2e6,period=0.6", 1e-3, 0).packages
    assert packages["size"].max() == 1000
    assert set(packages["size"][packages["start"] > 0.5]) == {202}


def test_a_sudden_flood_is_not_cut_into_small_packages():
    trace = run("synthetic:rate=1e4,profile=burst,peak=2e7,period=0.6", 1e-3, 0, duration=0.31)
    sizes = trace.packages["size"][trace.packages["gamma"] < 0.5]
    assert np.count_nonzero(sizes == 202) <= 1
    assert sizes.max() == 1000


def test_the_bounds_of_the_policy_hold_in_an_overload():
    packages = run("synthetic:rate=2e6", 1e-3, 5e-6, Asap(size_max=300, gamma_min=0.5)).packages
    assert packages["size"].max() == 300
    assert packages["gamma"].min() == pytest.approx(0.5)
    assert run("synthetic:rate=2e6", 1e-3, 5e-6, Asap(gamma_min=1)).counts.thinned == 0


def test_gamma_max_holds_in_a_backlog_that_larger_packages_clear():
    packages = run("synthetic:rate=1.2e6", 1e-3, 0, Asap(gamma_max=0.5)).packages
    assert packages["size"].mean() > 300
    assert packages["gamma"].max() <= 0.5 + 1e-9


@pytest.mark.parametrize("max_wait", [0, 1])
def test_any_max_wait_avoids_drops(max_wait):
    assert run("synthetic:rate=6e5", 1e-4, 4e-6, Asap(max_wait=max_wait)).counts.dropped == 0


def test_a_quick_client_that_is_held_up_for_a_moment_still_gets_the_laws_sizes():
    pauses = [0.003]

    def cost(size, time):
        return pauses.pop() if pauses and time > 0.02 else 1e-5

    packages = simulate(Settings("synthetic:rate=1e6"), Asap(), cost, duration=0.05).packages
    assert packages["latency"].max() > 0.0025
    assert set(packages["size"][1:]) == {42}
