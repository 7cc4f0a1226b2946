import math
import random
from itertools import pairwise

import numpy as np
import pytest

from asap_client import Asap
from asapd.policies.asap import SizeLaw, gamma_ceiling
from asapd.policies.phi import atan_phi, inflection_point, taylor_phi
from asapd.settings import RateSettings, Settings
from asapd.simulation import simulate


def steady(rate, **options):
    return Settings(f"synthetic:rate={rate}", **options)


def test_the_default_size_law_has_the_known_constants():
    law = SizeLaw(Asap())
    assert (law.scale, law.offset) == pytest.approx((13843.089, 21545.288), abs=1e-3)
    times = (1e-5, 1e-4, 1e-3, 1e-2)
    assert [law.exact(t) for t in times] == pytest.approx([41.07, 101.17, 201.30, 401.43], abs=5e-3)
    assert [law.size(t) for t in times] == [42, 102, 202, 402]
    assert inflection_point(5) == pytest.approx(0.138097, abs=1e-6)
    assert SizeLaw(Asap(size_max=10**4, time_max=1)).scale == pytest.approx(6424.77, abs=5e-3)


@pytest.mark.parametrize("phi", ["atan", "taylor"])
@pytest.mark.parametrize("kappa", [1, 5, 11])
def test_sizes_rise_from_one_bound_to_the_other(phi, kappa):
    law = SizeLaw(Asap(kappa, size_min=3, size_max=700, phi=phi))
    sizes = [law.size(time) for time in (0, *np.geomspace(1e-6, 0.1, 500), 1e300)]
    assert sizes == sorted(sizes)
    assert (sizes[:2], sizes[-2:]) == ([3, 3], [700, 700])


def test_gamma_ceiling_falls_linearly_as_the_algorithm_slows():
    ceilings = [gamma_ceiling(Asap(), time) for time in (0, 1e-6, 0.0500005, 0.1, 9)]
    assert ceilings == pytest.approx([1, 1, 0.6, 0.2, 0.2])


@pytest.mark.parametrize(("order", "bound"), [(3, 1.07e-6), (5, 2.0247e-9)])
def test_the_taylor_table_is_as_exact_as_the_papers(order, bound):
    exact, tabulated = atan_phi(Asap()), taylor_phi(Asap(), order)
    assert 0 < max(abs(exact(t) - tabulated(t)) for t in np.geomspace(1e-6, 0.1, 20001)) < bound


def test_an_unknown_phi_is_refused_with_the_known_names():
    with pytest.raises(ValueError, match=r"'cubic'.*atan, taylor"):
        SizeLaw(Asap(phi="cubic"))


@pytest.mark.parametrize("seed", range(12))
def test_sizes_converge_without_overshoot_for_any_rising_cost(seed):
    """The paper's theorem, for a client that keeps up, so that no package is cut in advance."""
    draw = random.Random(seed)
    policy = Asap(kappa=draw.uniform(1, 11), gamma_min=1, max_wait=None)
    fixed, each, power = (
        10 ** draw.uniform(-4, -2.5),
        10 ** draw.uniform(-7, -5),
        draw.uniform(0.5, 1.2),
    )

    def cost(size, _):
        return fixed + each * size**power

    sizes = simulate(steady(1e4), policy, cost, duration=0.7).packages["size"].tolist()
    assert sizes[0] == 1
    assert all(earlier <= later for earlier, later in pairwise(sizes))
    assert sizes[-1] == sizes[-2] == SizeLaw(policy).size(cost(sizes[-1], 0))


def test_a_cheaper_algorithm_brings_the_size_down_without_overshoot():
    def cost(size, time):
        return size * (1e-5 if time < 0.3 else 1e-7)

    packages = simulate(steady(2e4), Asap(max_wait=None), cost, duration=0.6).packages
    sizes = packages["size"][packages["start"] > 0.3].tolist()
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] > 200
    assert sizes[-1] == SizeLaw(Asap()).size(cost(sizes[-1], 1))


@pytest.mark.parametrize("rate", [4e4, 4e6, 8e6, 2e7])
def test_the_share_kept_falls_with_the_rate_as_the_law_says(rate):
    trace = simulate(steady(rate), Asap(size_min=1000), lambda *_: 1e-6, duration=0.1)
    expected = 1 - 0.8 * min((rate / 1e3 - 1) / (8000 - 1), 1)
    assert trace.packages["gamma"][-1] == pytest.approx(expected, abs=0.005)
    assert 1 - trace.counts.thinned / trace.counts.source == pytest.approx(expected, abs=0.01)


def test_a_peak_is_remembered():
    settings = Settings(
        "synthetic:rate=1e6,profile=burst,peak=2e6,period=0.2", rate=RateSettings(first_max=1)
    )
    packages = simulate(settings, Asap(size_min=1000), lambda *_: 1e-6, duration=0.2).packages
    before, after = (packages["gamma"][packages["start"] < end][-1] for end in (0.09, 0.2))
    assert (before, after) == pytest.approx((0.2, 0.6), abs=0.01)


def test_equal_bounds_turn_each_mechanism_off():
    policy = Asap(size_min=50, size_max=50, gamma_min=1)
    trace = simulate(steady(1e5), policy, lambda size, time: 1e-4 * (1 + time), duration=0.1)
    assert set(trace.packages["size"]) == {50}
    assert trace.counts.thinned == 0


def test_a_slow_client_does_not_start_behind_tiny_packages():
    packages = simulate(steady(1e4), Asap(), lambda *_: 0.01, duration=0.2).packages
    assert packages["size"][0] == 1
    assert packages["size"][1:].min() > 50


def test_what_was_held_during_a_long_first_package_is_not_replayed():
    trace = simulate(steady(1e5), Asap(), lambda _, time: 1e-5 if time > 0.5 else 1, duration=1.3)
    assert trace.packages["latency"].max() < 0.1 + 0.02
    assert trace.packages["start"][1] < 1.01
    assert trace.counts.dropped > 50_000


@pytest.mark.parametrize(
    ("max_wait", "latency"), [(0.01, 0.01), (0.0033, 0.0033), (None, math.inf)]
)
def test_an_unfinished_package_goes_out_at_max_wait(max_wait, latency):
    policy = Asap(size_min=100, max_wait=max_wait)
    packages = simulate(steady(20, tick=0.002), policy, lambda *_: 1e-5, duration=0.5).packages
    assert packages["latency"].min(initial=math.inf) == pytest.approx(latency, abs=1e-4)
    assert packages["latency"].max(initial=0) <= latency + 1e-4


def test_a_client_that_keeps_losing_packages_is_pointed_to_budget_once():
    (warning,) = simulate(steady(2e5), Asap(), lambda size, _: 5e-5 * size, duration=3).warnings
    assert "Budget" in warning


def test_one_stall_gets_no_warning():
    trace = simulate(
        steady(2e4), Asap(), lambda _, t: 0.4 if 0.5 < t < 0.51 else 1e-3, duration=2.5
    )
    assert trace.counts.dropped > 0
    assert trace.warnings == []
