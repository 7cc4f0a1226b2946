import sys

import numpy as np
import pytest

from asapd.sources.synthetic.scene import RESOLUTION, SHAPES
from support.algorithms import (
    EXAMPLES,
    even_noise,
    events_at,
    load_example,
    printed_numbers,
    synthetic_events,
)

clusters = load_example("clusters")


def blob(x, y, count):
    return events_at(*np.random.default_rng(0).normal((x, y), 3, (count, 2)).T)


def shape_at(seconds, centre):
    """The index of the shape whose middle is there."""
    distances = [np.hypot(*(shape.corners_at(seconds).mean(axis=0) - centre)) for shape in SHAPES]
    assert min(distances) < 20  # the edges that face the motion fire more, and pull it aside
    return int(np.argmin(distances))


@pytest.mark.parametrize("rate", [4e4, 1e6])
def test_each_shape_of_the_scene_keeps_one_number(rate):
    tracker, pairs = clusters.ClusterTracker(RESOLUTION), set()
    for events in np.array_split(synthetic_events(f"rate={rate},duration=2.5"), 20):
        tracker.update(events)
        objects, now = tracker.objects(), events["t"][-1] / 1e6
        assert len(objects) == 3
        pairs |= {(number, shape_at(now, centre)) for number, centre in objects.items()}
    assert sorted(shape for _, shape in pairs) == [0, 1, 2]


def test_a_small_radius_tells_close_objects_apart():
    tracker = clusters.ClusterTracker(RESOLUTION, radius=12)
    tracker.update(np.stack([blob(100, 100, 3000), blob(130, 100, 3000)], axis=1).ravel())
    centres = sorted(tracker.objects().values())
    assert np.allclose(centres, [(100, 100), (130, 100)], atol=1)


def test_an_object_that_has_gone_is_forgotten_and_a_new_one_gets_a_new_number():
    tracker = clusters.ClusterTracker(RESOLUTION)
    tracker.update(blob(50, 50, 5000))
    (first,) = tracker.objects()
    tracker.update(blob(250, 200, 10_000))
    ((second, centre),) = tracker.objects().items()
    assert second != first
    assert centre == pytest.approx((250, 200), abs=1)


def test_noise_has_no_objects():
    tracker = clusters.ClusterTracker(RESOLUTION)
    for events in np.array_split(even_noise(100_000, RESOLUTION), 50):
        tracker.update(events)
        assert tracker.objects() == {}


def test_the_program_prints_the_three_shapes_from_a_daemon(processes):
    rows = printed_numbers(processes, "clusters", "synthetic:rate=2e5,duration=1.2")
    pairs = {(number, shape_at(seconds, centre)) for seconds, number, *centre in rows}
    assert sorted(shape for _, shape in pairs) == [0, 1, 2]


def test_the_program_says_in_one_line_that_its_daemon_has_died(processes):
    daemon = processes.daemon("synthetic")
    client = processes.start([sys.executable, "-W", "ignore", EXAMPLES / "clusters.py"])
    client.read_line()
    daemon.popen.kill()
    assert client.wait() == 1
    (line,) = client.log.splitlines()
    assert "died" in line
