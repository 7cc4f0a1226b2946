"""The law alone, in cases that need a long run or a source that sheds."""

import math
import random
from itertools import pairwise

import pytest

from asapd.policies.threshold_law import Measurement, ThresholdLaw

PERIOD, TOP = 0.3, 8


def run(seconds, scene, *, gain=1.15, client=1.0, daemon=math.inf, counted=True):
    """`client` and `daemon` are the rates that they can take. Returns the law and its steps."""
    law, steps = ThresholdLaw(), [0]
    for index in range(round(seconds / PERIOD)):
        rate = scene(index * PERIOD) / gain ** steps[-1]
        sheds, load = 5 * (rate > daemon), min(rate, daemon) / client
        known = rate if counted else min(rate, daemon)
        steps.append(law.next_step(Measurement(index * PERIOD, steps[-1], known, load, sheds), TOP))
    return law, steps


def changes(steps):
    return sum(before != after for before, after in pairwise(steps))


@pytest.mark.parametrize("gain", [1.06, 1.15, 1.3, 1.5])
@pytest.mark.parametrize("load", [1.2, 1.5, 1.9, 2.1, 3, 5, 10])
def test_a_steady_scene_gives_a_steady_step_however_steep_the_camera_is(gain, load):
    _, steps = run(30, lambda _: load, gain=gain)
    assert changes(steps[10:]) == 0
    assert load / gain ** steps[-1] <= 1.4 or steps[-1] == TOP


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize("rate", [1.1, 1.5, 2, 2.9])
def test_shedding_is_ended_and_tried_again_only_seldom(rate, counted):
    how = {"client": 100, "daemon": 1, "counted": counted}
    law, steps = run(100, lambda time: rate if time < 95 else 0.5, **how)
    assert changes(steps[5:33]) == 0
    assert rate / 1.15 ** steps[10] <= 1 < rate / 1.15 ** (steps[10] - 2)
    assert changes(steps[33:310]) <= 6
    assert (steps[-1], law.has_given_up) == (0, False)


def test_shedding_that_hides_the_rate_is_not_blamed_on_the_camera():
    law, steps = run(20, lambda _: 10, client=100, daemon=1, counted=False)
    assert (set(steps[5:]), law.has_given_up) == ({TOP}, False)


def test_the_wrong_way_is_noticed_in_shedding_that_is_counted():
    law, steps = run(10, lambda _: 2, gain=1 / 1.15, client=100, daemon=1)
    assert (steps[-1], law.has_given_up) == (0, True)


def test_shedding_that_comes_and_goes_does_not_make_it_hunt():
    law, steps, chance = ThresholdLaw(), [0], random.Random(0)
    for index in range(30):
        rate = 2 / 1.15 ** steps[-1]
        sheds = chance.choice([0, 1, 3]) * (rate > 1)
        steps.append(law.next_step(Measurement(index * PERIOD, steps[-1], rate, 0.1, sheds), TOP))
    assert (steps, steps[-1]) == (sorted(steps), 6)


def test_one_low_measurement_lowers_nothing():
    _, steps = run(6, lambda time: 1.5 if 3.1 < time < 3.4 else 2.1)
    assert set(steps[3:]) == {steps[3]}


def test_one_stall_raises_nothing():
    assert ThresholdLaw().next_step(Measurement(0, 0, 1e6, 0.1, sheds=1), TOP) == 0


@pytest.mark.parametrize("period", [1, 2, 3.3, 7])
def test_a_scene_that_swings_is_not_blamed_on_the_camera(period):
    noise = random.Random(0)

    def scene(time):
        return 3 ** (1 + math.sin(2 * math.pi * time / period)) * noise.uniform(0.8, 1.2)

    assert not run(600, scene)[0].has_given_up


def test_a_calm_after_a_burst_that_came_during_the_descent_is_not_held():
    _, steps = run(9, lambda time: 10 if time < 3 or 3.5 < time < 5 else 0.9)
    assert (steps[16], steps[-1]) == (TOP, 0)
