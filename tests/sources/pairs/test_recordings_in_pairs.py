"""Two recordings, or two cameras of one, on one timeline."""

import itertools
import json
import signal

import numpy as np
import pytest

from asap_client import FixedSize, FixedTime
from support.events import all_events, make_events
from support.pairs import cameras_of, verdict_of, write_stereo
from support.processes import error_line, run_asapd
from support.recordings import write_aedat4

WINDOWS = FixedTime(0.01, aligned=True)
# The right camera starts later, and ends sooner.
LEFT = make_events(5_003_000 + np.arange(3000) * 100)
RIGHT = make_events(5_104_050 + np.arange(1000) * 100)


@pytest.fixture
def stereo(tmp_path):
    path = write_stereo(tmp_path / "stereo.aedat4", LEFT, RIGHT)
    return path, "--select", "left_1", "--select-right", "right_2"


def connect_both(daemon, policy=WINDOWS):
    return [camera.connect(policy, max_delay=None) for camera in cameras_of(daemon)]


def first_times(stream, count):
    packages = itertools.islice(stream, count // 100)
    return all_events(list(packages))["t"].tolist()


@pytest.mark.parametrize("speed", [1, "max"])
def test_each_camera_of_a_stereo_file_gets_its_events_in_the_same_windows(processes, stereo, speed):
    daemon = processes.daemon(*stereo, "--wait-for", 1, "--speed", speed)
    streams = connect_both(daemon)
    for stream, events in zip(streams, (LEFT, RIGHT), strict=True):
        packages = list(stream)
        assert all_events(packages).tolist() == events.tolist()
        starts = np.unique(events["t"] // 10_000) * 10_000
        assert [(each.start, each.end) for each in packages] == [(t, t + 10_000) for t in starts]
    if speed == 1:  # alone, the right camera would have been 0.1 s early
        assert streams[0].host_time(5_150_000) == pytest.approx(
            streams[1].host_time(5_150_000), abs=1e-5
        )
    assert daemon.wait() == 0


@pytest.mark.parametrize(
    ("part", "begin", "end", "period"),
    [((), 0, 10**9, 299_974), (("--start", 0.05, "--duration", 0.1), 5_053_000, 5_153_000, 10**5)],
)
def test_both_have_the_same_part_and_the_same_loop(processes, stereo, part, begin, end, period):
    daemon = processes.daemon(*stereo, "--wait-for", 1, "--loop", *part)
    for stream, events in zip(connect_both(daemon, FixedSize(100)), (LEFT, RIGHT), strict=True):
        once = events["t"][(begin <= events["t"]) & (events["t"] < end)]
        expected = np.concatenate([once + turn * period for turn in range(3)]).tolist()
        expected = expected[: len(expected) // 100 * 100]
        assert first_times(stream, len(expected)) == expected


def test_neither_starts_until_each_has_its_clients(processes, stereo):
    left, right = cameras_of(processes.daemon(*stereo, "--wait-for", 1))
    early = [left.connect(WINDOWS, max_delay=None) for _ in range(2)]
    assert early[0].receive(0.2) is None
    assert left.status()["source"]["state"] == "waiting for clients of right"
    assert len(all_events(list(right.connect(WINDOWS, max_delay=None)))) == len(RIGHT)
    assert [len(all_events(list(stream))) for stream in early] == [len(LEFT)] * 2


def test_the_shorter_recording_ends_while_the_other_goes_on(processes):
    daemon = processes.daemon("synthetic", "synthetic:duration=0.05", "--wait-for", 1)
    left, right = connect_both(daemon)
    assert len(all_events(list(right))) == 25_000
    assert cameras_of(daemon)[1].status()["source"]["state"] == "its recording has ended"
    assert list(cameras_of(daemon)[1].connect()) == []
    assert any(package.start > 200_000 for package in left)
    daemon.signal(signal.SIGTERM)
    assert daemon.wait() == 0
    assert not list(processes.folder.glob("*.sock"))


def test_the_status_says_that_they_are_synchronised(processes, stereo):
    daemon = processes.daemon(*stereo, "--loop")
    right = cameras_of(daemon)[1]
    assert verdict_of(daemon)["name"] == "left"  # the daemon's own socket leads to the first
    table = run_asapd("status", "--socket", right.socket).stdout
    assert "this is right; left and right are synchronised: they are played on one" in table
    pair = json.loads(run_asapd("status", "--socket", right.socket, "--json").stdout)["source"]
    assert (pair["pair"]["cameras"], pair["pair"]["synchronised"]) == (["left", "right"], True)


def test_recordings_of_two_clocks_are_refused(processes, tmp_path):
    later = make_events(LEFT["t"] + 3600 * 10**6)
    files = write_aedat4(tmp_path / "a.aedat4", LEFT), write_aedat4(tmp_path / "b.aedat4", later)
    result = run_asapd("run", *files, "--socket", processes.socket)
    assert "3,600 s apart, so they were not recorded on one clock" in error_line(result)
