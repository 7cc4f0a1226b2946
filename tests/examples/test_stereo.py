"""The example that takes a pair's windows two by two."""

import math
import sys

import numpy as np

from asap_client import FixedTime
from support.doc_blocks import ROOT
from support.events import make_events
from support.pairs import cameras_of, in_pairs, write_stereo
from support.processes import PATIENCE, wait_until

POLICY = FixedTime(0.01, aligned=True)
READING = ("--time-unit", "us", "--resolution", "346x260")


def events_in(windows):
    """Ten in each of those windows."""
    return make_events([w * 10_000 + 500 + 900 * i for w in windows for i in range(10)])


def serve(processes, left, right, *flags):
    files = [processes.folder / f"{name}.npy" for name in "ab"]
    for file, windows in zip(files, (left, right), strict=True):
        np.save(file, events_in(windows))
    return cameras_of(processes.daemon(*files, "--wait-for", 1, *READING, *flags))


def summary(windows):
    return [(each.start // 10_000, len(each.left), len(each.right)) for each in windows]


def test_it_stays_in_step_through_empty_windows(processes):
    cameras = serve(processes, [1, 2, 5, 6, 9], [2, 3, 4, 6], "--speed", "max")
    windows = list(in_pairs(*(each.connect(POLICY) for each in cameras), 0.01, math.inf))
    assert summary(windows) == [
        *[(1, 10, 0), (2, 10, 10), (3, 0, 10), (4, 0, 10)],
        *[(5, 10, 0), (6, 10, 10), (9, 10, 0)],
    ]
    assert not any(each.after_loss for each in windows)


def test_it_stays_in_step_through_a_reset_of_the_clock(processes):
    before = [1000, 1001, 1002]
    cameras = serve(processes, [*before[:2], 1, 2], [*before, 2, 3], "--speed", "max")
    windows = in_pairs(*(each.connect(POLICY) for each in cameras), 0.01, math.inf)
    assert summary(windows) == [
        *[(1000, 10, 10), (1001, 10, 10), (1002, 0, 10)],
        *[(1, 10, 0), (2, 10, 10), (3, 0, 10)],
    ]


def test_windows_that_one_side_lost_are_marked_and_the_rest_are_paired(processes):
    left, right = serve(processes, range(10), range(10), "--loop")
    streams = left.connect(POLICY, max_delay=None), right.connect(POLICY, max_delay=0.1)
    wait_until(lambda: streams[0].counts.source > 500, "half a second")
    windows, lost = in_pairs(*streams, 0.01, PATIENCE), []
    while not len((each := next(windows)).right):
        lost.append(each)
    assert len(lost) >= 10
    assert all(len(one.left) and one.after_loss for one in lost)
    assert np.array_equal(each.left, each.right)


def test_a_silent_camera_does_not_hold_up_the_other(processes):
    cameras = serve(processes, [1, 2, 3, 10**4], [1, 10**4])
    windows = in_pairs(*(each.connect(POLICY, max_delay=None) for each in cameras), 0.01)
    assert [(each.start, len(each.left)) for each in (next(windows) for _ in range(3))] == [
        (start, 10) for start in (10_000, 20_000, 30_000)
    ]


def test_it_runs_as_a_program(processes, tmp_path):
    file = write_stereo(tmp_path / "stereo.aedat4", events_in([1, 2, 3]), events_in([1, 4]))
    daemon = processes.daemon(file, "--select=left_1", "--select-right=right_2", "--speed=max")
    sockets = [camera.socket for camera in cameras_of(daemon)]
    example = processes.start([sys.executable, ROOT / "client/examples/stereo.py", *sockets, "inf"])
    assert example.wait() == 0
    lines = example.popen.stdout.read().decode().splitlines()
    assert (lines[0], lines[-1]) == ("0.01 s: 10 left, 10 right", "ended after 4 pairs of windows")
