import re
import sys

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from asapd.sources.synthetic.scene import RESOLUTION, SHAPES
from support.algorithms import (
    EXAMPLES,
    even_noise,
    events_at,
    load_example,
    printed_numbers,
    synthetic_events,
)

corners = load_example("corners")


def detect(events):
    return corners.CornerDetector(RESOLUTION).detect(events)


def distances_to_corners(seconds, x, y):
    truth = np.concatenate([shape.corners_at(seconds) for shape in SHAPES])
    return np.hypot(*(truth - (x, y)).T)


def test_the_score_is_that_of_harris_on_the_newest_pixels():
    random = np.random.default_rng(0)
    sobel = np.outer([1, 4, 6, 4, 1], [1, 2, 0, -2, -1]) / 12
    window = np.exp(-np.sum(np.mgrid[-2:3, -2:3] ** 2, axis=0) / 2)
    for _ in range(20):
        ages = random.permutation(81).astype(np.float32)
        views = sliding_window_view(ages.reshape(9, 9) < 25, (5, 5))
        gradients = np.array([(views * kernel).sum(axis=(2, 3)) for kernel in (sobel, sobel.T)])
        tensor = np.einsum("iyx,jyx,yx->ij", gradients, gradients, window / window.sum())
        expected = np.linalg.det(tensor) - 0.04 * np.trace(tensor) ** 2
        score = corners.harris_score(ages, np.empty(50, np.float32))
        assert score == pytest.approx(expected, abs=1e-4)


def test_a_moving_bar_has_corners_at_its_two_ends_and_nowhere_else():
    x, y = np.mgrid[20:80, 50:110].reshape(2, -1)
    events = events_at(x, y)
    events["t"] = x * 1000 + np.random.default_rng(0).integers(1000, size=len(x))
    found = detect(np.sort(events, order="t"))
    found = found[found["x"] > 25]  # it has no past before that
    top, bottom = found["y"] <= 53, found["y"] >= 106
    assert top.sum() > 10
    assert bottom.sum() > 10
    assert np.mean(top | bottom) > 0.95


def test_every_corner_of_the_scene_is_found_and_little_else():
    found = detect(synthetic_events("rate=4e5,duration=1"))
    distances = np.array([distances_to_corners(t / 1e6, x, y) for t, x, y, _ in found.tolist()])
    assert np.mean(distances.min(axis=1) <= 5) > 0.95
    assert np.all(np.sum(distances <= 5, axis=0) > 50)


def test_noise_has_almost_no_corners():
    noise = even_noise(100_000, RESOLUTION)
    noise["t"] *= 50
    assert len(detect(noise)) < 200


def test_packaging_does_not_change_the_result():
    events = synthetic_events("rate=4e5,duration=0.1")
    detector = corners.CornerDetector(RESOLUTION)
    parts = [detector.detect(part) for part in np.array_split(events, 333)]
    assert np.concatenate(parts).tolist() == detect(events).tolist() != []


def test_a_chosen_event_gets_the_answer_that_it_would_if_all_were_scored():
    events = synthetic_events("rate=4e5,duration=0.1")
    events["t"] += np.arange(len(events))  # so that each has its own
    found = corners.CornerDetector(RESOLUTION).detect(events, events["t"] % 5 == 0)
    of_all = detect(events)
    assert found.tolist() == of_all[of_all["t"] % 5 == 0].tolist() != []


def test_events_on_the_border_or_off_the_sensor_are_no_corners():
    x, y = np.array([(0, 0), (345, 259), (3, 100), (-1, 5), (346, 5), (5, 32767)] * 50).T
    assert len(detect(events_at(x, y))) == 0


def test_the_program_prints_true_corners_from_a_daemon(processes):
    rows = printed_numbers(processes, "corners", "synthetic:rate=4e5,duration=1.5")
    assert len(rows) >= 10
    assert np.mean([distances_to_corners(*row).min() <= 5 for row in rows]) > 0.8


def test_copies_in_a_pool_each_find_true_corners_of_their_own(processes):
    processes.daemon("synthetic:rate=4e5,duration=1", "--speed", "max", "--wait-for", 2)
    command = [sys.executable, EXAMPLES / "corners.py", "--pool", "corners"]
    team = [processes.start(command) for _ in range(2)]
    first, second = (set(member.popen.stdout.read().decode().splitlines()) for member in team)
    assert [member.wait() for member in team] == [0, 0]
    assert min(len(first), len(second)) >= 5
    assert not first & second
    rows = np.array([re.findall(r"[\d.]+", line) for line in first | second], float)
    assert np.mean([distances_to_corners(*row).min() <= 5 for row in rows]) > 0.7
