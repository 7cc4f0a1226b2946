"""The examples for asyncio and for two cameras."""

import signal
import sys

import numpy as np
import psutil
import pytest

from support.doc_blocks import ROOT
from support.events import make_events
from support.processes import wait_until
from support.recordings import write_aedat4


def start_example(processes, name, *arguments):
    return processes.start([sys.executable, ROOT / "client/examples" / name, *arguments])


def start_camera(processes, name, *arguments):
    socket = str(processes.folder / f"{name}.sock")
    daemon = processes.daemon(*arguments, "--socket", socket)
    daemon.socket = socket
    return daemon


def read_until(example, text):
    lines = [example.read_line()]
    while text not in lines[-1]:
        lines.append(example.read_line())
    return lines


def test_a_silent_camera_does_not_hold_up_the_other_and_wakes_the_loop_later(processes):
    left = start_camera(processes, "left", "synthetic:rate=1e5,duration=0.3", "--wait-for", 2)
    right = start_camera(processes, "right", "synthetic:rate=2e5,duration=0.3", "--wait-for", 1)
    example = start_example(processes, "two_cameras.py", left.socket, right.socket)

    lines = read_until(example, "ended")
    assert all(line.startswith(right.socket) for line in lines)
    assert lines[-1] == f"{right.socket}: ended after 60000 events"
    wait_until(lambda: psutil.Process(example.pid).status() == psutil.STATUS_SLEEPING, "sleep")
    with left.connect():
        assert read_until(example, "ended")[-1] == f"{left.socket}: ended after 30000 events"
    assert example.wait() == 0


def test_both_cameras_get_feedback_and_a_lost_one_is_named(processes):
    cameras = [start_camera(processes, name, "synthetic:rate=1e5") for name in ("left", "right")]
    example = start_example(processes, "two_cameras.py", *(camera.socket for camera in cameras))
    assert example.read_line().endswith("% ON")
    wait_until(
        lambda: all((camera.client("two_cameras.py") or {}).get("size") for camera in cameras),
        "feedback",
    )
    cameras[0].signal(signal.SIGTERM)
    assert example.wait() == 1
    assert example.log == f"the daemon at {cameras[0].socket} was stopped\n"


@pytest.mark.parametrize(("ending", "code"), [("interrupt", 0), ("daemon", 1)])
def test_the_other_task_runs_before_and_while_events_come(processes, tmp_path, ending, code):
    events = make_events(np.arange(1000) * 100)
    events["x"], events["y"] = 120, 45
    recording = write_aedat4(tmp_path / "spot.aedat4", events)
    daemon = processes.daemon(recording, "--loop", "--wait-for", 2)
    example = start_example(processes, "with_asyncio.py")
    assert [example.read_line() for _ in range(2)] == ["waiting for events"] * 2
    with daemon.connect():
        assert read_until(example, "steering")[-1] == "steering to (120, 45)"
    (example if ending == "interrupt" else daemon).signal(signal.SIGINT)
    assert example.wait() == code
    assert len(example.log.splitlines()) == code


def test_the_asyncio_example_ends_with_the_recording(processes):
    processes.daemon("synthetic:duration=0.2", "--wait-for", 1)
    example = start_example(processes, "with_asyncio.py")
    assert (example.wait(), example.log) == (0, "")
