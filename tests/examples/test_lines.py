import numpy as np
import pytest

from asapd.sources.synthetic.scene import RESOLUTION, SHAPES
from support.algorithms import (
    even_noise,
    events_at,
    load_example,
    printed_numbers,
    synthetic_events,
)

lines = load_example("lines")


def detect(*packages):
    detector = lines.LineDetector()
    for events in packages:
        detector.update(events)
    return detector.lines()


def along(start, end, count):
    share = np.random.default_rng(0).random((count, 1))
    return events_at(*(start + share * np.subtract(end, start)).T)


def lies_on(line, start, end):
    """Whether it is within 3 pixels of that edge, and its ends within a quarter of the edge's."""
    edge = complex(*end) - complex(*start)
    ends = np.sort((line[0::2] + 1j * line[1::2] - complex(*start)) / edge)
    return np.abs(ends.imag).max() * abs(edge) <= 3 and np.abs(ends.real - (0, 1)).max() <= 0.25


def count_edges(found, seconds):
    polygons = [shape.corners_at(seconds) for shape in SHAPES]
    edges = [edge for p in polygons for edge in zip(p, np.roll(p, 1, axis=0), strict=True)]
    return sum(any(lies_on(line, *edge) for line in found) for edge in edges)


@pytest.mark.parametrize("degrees", [0, 1, 33, 90, 135, 179])
def test_one_edge_gives_one_segment_at_any_angle(degrees):
    half = 50 * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    (line,) = detect(along(120 - half, 120 + half, 9000))
    assert lies_on(line, 120 - half, 120 + half)


def test_two_edges_on_one_line_stay_apart():
    edges = [((20, 50), (80, 50)), ((200, 50), (260, 50))]
    events = np.stack([along(*edge, 5000) for edge in edges], axis=1).ravel()
    left, right = sorted(detect(events), key=lambda line: line[0])
    assert lies_on(left, *edges[0])
    assert lies_on(right, *edges[1])


def test_an_edge_that_has_gone_is_forgotten():
    (line,) = detect(along((20, 20), (120, 20), 6000), along((50, 100), (50, 200), 6000))
    assert lies_on(line, (50, 100), (50, 200))


@pytest.mark.parametrize("rate", [4e4, 1e6])
def test_the_moving_edges_of_the_scene_are_followed(rate):
    detector, counts = lines.LineDetector(), []
    for events in np.array_split(synthetic_events(f"rate={rate},duration=2"), 20):
        detector.update(events)
        counts.append(count_edges(detector.lines(), events["t"][-1] / 1e6))
        assert len(detector.lines()) <= 13
    assert np.mean(counts[3:]) > 10


def test_noise_and_a_hot_pixel_have_no_lines():
    assert len(detect(even_noise(50_000, RESOLUTION))) == 0
    assert len(detect(along((9, 9), (9, 9), 9000))) == 0


def test_packaging_does_not_change_the_result():
    events = synthetic_events("rate=4e5,duration=0.1")
    assert detect(*np.array_split(events, 333)).tolist() == detect(events).tolist() != []


def test_the_program_prints_true_edges_from_a_daemon(processes):
    rows = printed_numbers(processes, "lines", "synthetic:rate=2e5,duration=1.2")
    last = rows[-1, 0]
    assert count_edges(rows[rows[:, 0] == last, 1:], last) >= 10
