import itertools
import random

import pytest

from asapd.policies.learner import Learner

BUDGET, TICK = 0.005, 0.0005


def run(learner, cost, packages):
    """A client that is always given a full package, of up to 5,000 events."""
    for _ in range(packages):
        size = min(int(learner.size), 5000)
        learner.learn(size, size, cost(size))
    return learner


def settled(cost):
    return run(Learner(BUDGET, TICK, marks=False), cost, 50)


def line(size):
    return 1e-3 + 2e-6 * size


def test_a_line_is_found_and_gives_the_size_that_fits():
    learner = settled(line)
    assert (learner.fixed, learner.per_event) == pytest.approx((1e-3, 2e-6), rel=0.01)
    assert line(learner.size) == pytest.approx(BUDGET - 0.75 * TICK, rel=0.01)
    assert not learner.is_probing


def test_the_cost_of_unchosen_events_is_found():
    learner = Learner(BUDGET, TICK, marks=True)
    for chosen, unchosen in [(1, 0), (200, 0), (800, 0), (600, 2000), (400, 5000)] * 4:
        learner.learn(chosen + unchosen, chosen, 1e-4 + 5e-6 * chosen + 5e-7 * unchosen)
    assert learner.weight == pytest.approx(0.1, rel=0.02)
    assert learner.most_events == pytest.approx((learner.target - 1e-4) / 5e-7, rel=0.1)


def test_one_outlier_leaves_the_line_and_a_second_replaces_it():
    learner = settled(line)
    before = learner.fixed, learner.per_event
    learner.learn(1800, 1800, 0.046)
    assert (learner.fixed, learner.per_event) == before
    assert learner.trusted_size == 0
    learner.learn(1800, 1800, 0.046)
    assert learner.fixed + 1800 * learner.per_event == pytest.approx(0.046, rel=0.01)


@pytest.mark.parametrize("cost", [line, lambda size: 1e-4 + 1e-9 * size**2])
def test_a_long_calm_does_not_erase_the_cost_of_a_burst(cost):
    draw = random.Random(0)
    learner = settled(cost)
    for size in [20, 22, 18] * 2000:
        learner.learn(size, size, cost(size) * draw.uniform(0.95, 1.05))
    assert cost(learner.size) == pytest.approx(learner.target, rel=0.15)


def test_feedback_that_it_says_it_ignores_changes_nothing():
    told, spared = (settled(lambda size: 1e-5 + 1e-6 * size) for _ in range(2))
    assert told.ignored_size > 1000
    for _ in range(100):
        told.learn(told.ignored_size, told.ignored_size, 0.99 * told.ignored_time)
    for learner in (told, spared):
        learner.learn(4000, 4000, 0.0042)
    assert told.size == spared.size


@pytest.mark.parametrize("phase", range(5))
def test_a_slow_package_of_a_new_size_does_not_starve_a_constant_cost(phase):
    numbers = itertools.count(phase)
    learner = Learner(BUDGET, TICK, marks=False)
    run(learner, lambda _: 0.006 if next(numbers) % 5 else 0.018, 100)
    assert learner.size >= 5000
