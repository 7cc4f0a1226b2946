"""The real lanes and policies, with an ideal pixel and a simulated clock."""

from itertools import pairwise

import numpy as np
import pytest

from asap_client import EVENT_DTYPE, Asap, Budget, FixedSize, FixedTime, Latest
from tools.accuracy.closed_loop import ClosedLoop, contrast_at

CALM = 30_000  # events a second


class Scene:
    """For 50 ms after a change of the step, noise triples its rate."""

    def __init__(self, response=1):
        self.rate, self.response = CALM, response
        self.changes, self._owed = [(-(10**6), 0)], 0.0

    def __call__(self, start, end, step):
        if step != self.changes[-1][1]:
            self.changes.append((start, step))
        burst = 3 if start - self.changes[-1][0] < 50_000 else 1
        self._owed += burst * self.rate * contrast_at(step) ** -self.response * (end - start) / 1e6
        events = np.zeros(int(self._owed), EVENT_DTYPE)
        self._owed %= 1
        events["t"] = np.linspace(start, end, len(events), endpoint=False)
        return events


def able_to_take(rate, fixed=1e-4):
    return lambda package: fixed + package.chosen.sum() / rate


@pytest.mark.parametrize("capacity", [2 * CALM, 5 * CALM])
@pytest.mark.parametrize(
    "policy", [Budget(0.005), Budget(0.02), Asap(), FixedTime(0.01), FixedSize(500)]
)
def test_after_a_tenfold_step_it_settles_in_three_seconds_and_then_returns(policy, capacity):
    with ClosedLoop(scene := Scene()) as loop:
        loop.connect(policy, able_to_take(capacity))
        assert set(loop.run(1.05)) == {0}
        scene.rate = 10 * CALM
        rising, settled = loop.run(3), loop.run(4)
        assert rising == sorted(rising)
        assert set(settled) == {rising[-1]}
        load = scene.rate / contrast_at(rising[-1]) / capacity
        assert 0.95 < load < 1.4 or (load > 1.4 and rising[-1] == 8)
        scene.rate = CALM
        falling = loop.run(3)
        assert (falling, falling[-1]) == (sorted(falling, reverse=True), 0)


KEEPING_UP = {
    "quick": (FixedTime(0.01), able_to_take(1e7)),
    "always busy": (Budget(0.02), lambda _: 0.004),
    "with long windows": (FixedTime(0.4), lambda _: 0.3),
    "thinned by the rate alone": (Asap(gamma_max=0.5), able_to_take(1e7, 1e-5)),
    "given every event, with marks": (Budget(0.02, mark=True), able_to_take(2 * CALM)),
    "skipping windows by design": (Latest(0.01), lambda _: 0.05),
}


@pytest.mark.parametrize("name", KEEPING_UP)
def test_one_client_that_keeps_up_holds_the_users_values(name):
    with ClosedLoop(scene := Scene()) as loop:
        loop.connect(Budget(0.005), able_to_take(2 * CALM))
        loop.connect(*KEEPING_UP[name])
        steps = loop.run(1)
        scene.rate = 10 * CALM
        assert set(steps + loop.run(3)) == {0}


@pytest.mark.parametrize("policy", [Budget(0.005), FixedTime(0.01)])
def test_a_pool_counts_by_what_its_members_can_take_together(policy):
    with ClosedLoop(scene := Scene()) as loop:
        for _ in range(3):
            loop.connect(policy, able_to_take(CALM * 1.5), pool="workers")
        scene.rate = 4 * CALM
        assert set(loop.run(2)) == {0}
        scene.rate = 10 * CALM
        (step,) = set(loop.run(6)[30:])
        assert 0.95 < 10 / 4.5 / contrast_at(step) < 1.4


def test_a_client_that_joins_and_keeps_up_gets_the_users_values_back():
    with ClosedLoop(Scene()) as loop:
        loop.connect(Budget(0.005), able_to_take(CALM / 10))
        assert loop.run(3)[-1] == 8
        loop.connect(*KEEPING_UP["quick"])
        assert set(loop.run(2)[2:]) == {0}


@pytest.mark.parametrize("response", [-1, 0])
def test_a_camera_that_answers_the_wrong_way_or_not_at_all_is_put_back(response, caplog):
    with ClosedLoop(Scene(response)) as loop:
        loop.connect(Budget(0.005), able_to_take(CALM / 2))
        assert max(loop.run(5)) > 0
        assert set(loop.run(2)) == {0}
        assert "did not lower the event rate" in loop.sensor.thresholds.failure
    assert caplog.text.count("auto_threshold has stopped") == 1


@pytest.mark.parametrize("policy", [Budget(0.005), FixedTime(0.01), FixedSize(500)])
@pytest.mark.parametrize("pool", [None, "workers"])
def test_a_package_has_the_step_of_its_end_even_if_it_has_waited(policy, pool):
    packages, work = [], able_to_take(CALM / 4)
    with ClosedLoop(scene := Scene()) as loop:
        loop.connect(policy, lambda package: packages.append(package) or work(package), pool)
        loop.run(3)
    assert len({each.threshold_step for each in packages}) > 3
    for (start, step), (end, _) in pairwise([*scene.changes, (10**9, 0)]):
        assert {each.threshold_step for each in packages if start + 1 < each.end < end} <= {step}


def test_it_does_nothing_while_it_is_off():
    with ClosedLoop(Scene(), is_on=False) as loop:
        loop.connect(Budget(0.005), able_to_take(CALM / 10))
        assert set(loop.run(1)) == {0}
