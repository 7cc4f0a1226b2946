"""IMU samples, frames and triggers, from a file to a real client."""

import dv_processing as dv
import numpy as np
import pytest

from asap_client import Asap, Budget, FixedSize, FixedTime
from support.events import RESOLUTION, all_events, make_events
from support.processes import run_asapd, wait_until
from support.recordings import event_store, random_events
from support.whole_camera import write_davis

START = 10**15
EVERYTHING = ("imu", "frames", "triggers")


def write_recording(path, events, length, frame_period=20_000):
    writer = dv.io.MonoCameraWriter(
        str(path), dv.io.MonoCameraWriter.DAVISConfig("cam", RESOLUTION)
    )
    for t in range(START, START + length, 1000):
        if len(part := events[(events["t"] >= t) & (events["t"] < t + 1000)]):
            writer.writeEvents(event_store(part))
        writer.writeImu(dv.IMU(t + 1, 25, 0, 0, 1, 0, 180, 0, 0, 0, 0))
        if t % frame_period == 0:
            writer.writeFrame(dv.Frame(t + 2, np.full(RESOLUTION[::-1], t // 1000 % 251, np.uint8)))
            writer.writeTrigger(dv.Trigger(t + 3, dv.TriggerType.EXTERNAL_SIGNAL_RISING_EDGE))
    del writer
    return path


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    events = make_events(range(START, START + 200_000, 10))
    return write_recording(tmp_path_factory.mktemp("busy") / "a.aedat4", events, 200_000)


@pytest.mark.parametrize("speed", ["1", "max"])
@pytest.mark.parametrize(
    "policy", [Asap(gamma_max=0.5), Budget(0.005), FixedSize(777), FixedTime(0.01)], ids=repr
)
def test_every_record_comes_once_with_the_events_of_its_span(processes, busy, policy, speed):
    daemon = processes.daemon(busy, "--speed", speed, "--wait-for", 1)
    with daemon.connect(policy, streams=EVERYTHING, copy=False) as stream:
        imu, frames, triggers, reached = [], [], [], 0
        for package in stream:
            if len(package.events):
                times = [*package.imu["t"], *package.triggers["t"], *(f.t for f in package.frames)]
                assert all(reached < time <= package.events["t"][-1] for time in times)
                reached = package.events["t"][-1]
            imu.append(package.imu)
            triggers.append(package.triggers)
            frames += package.frames
    imu, triggers = np.concatenate(imu), np.concatenate(triggers)
    assert imu["t"].tolist() == list(range(START + 1, START + 200_000, 1000))
    assert imu["acceleration"][7] == pytest.approx([0, 0, 9.80665])
    assert imu["angular_velocity"][7] == pytest.approx([0, np.pi, 0])
    assert triggers[["t", "kind"]].tolist() == [(START + 3 + i * 20_000, 1) for i in range(10)]
    assert [frame.t for frame in frames] == [START + 2 + i * 20_000 for i in range(10)]
    assert all(f.image.shape == (260, 346) and (f.image == f.t // 1000 % 251).all() for f in frames)


def test_a_quiet_scene_still_brings_its_imu_samples(processes, tmp_path):
    path = write_recording(tmp_path / "a.aedat4", make_events([START]), 100_000)
    daemon = processes.daemon(path, "--loop")
    with daemon.connect(streams="imu") as stream:
        assert any(len(package.imu) and not len(package.events) for package in stream)


@pytest.mark.parametrize("speed", ["max", "50"])
def test_frames_that_overflow_are_counted_and_do_not_crowd_out_the_imu(processes, tmp_path, speed):
    path = write_recording(tmp_path / "a.aedat4", make_events([START]), 400_000, frame_period=1000)
    daemon = processes.daemon(path, "--speed", speed, "--wait-for", 1)
    with daemon.connect(FixedSize(100), streams=["frames", "imu"]) as stream:
        if speed != "max":
            wait_until(lambda: daemon.popen.poll() == 0)
        packages = list(stream)
        counts = stream.counts
    assert sum(len(package.frames) for package in packages) + counts.dropped_frames == 400
    assert (counts.dropped_frames > 0) == (speed != "max")
    assert (sum(len(package.imu) for package in packages), counts.dropped_imu) == (400, 0)
    assert len(all_events(packages)) == 1


def test_a_client_that_does_not_ask_gets_no_ring_for_them_and_no_empty_package(processes, tmp_path):
    path = write_recording(tmp_path / "a.aedat4", make_events([START, START + 90_000]), 100_000)
    daemon = processes.daemon(path, "--wait-for", 2)
    with daemon.connect(Asap(gamma_min=1), name="plain", max_delay=None) as stream:
        assert daemon.client("plain")["ring_bytes"] < 18 * 2**20
        with daemon.connect(streams=EVERYTHING):
            packages = list(stream)
    assert [len(package.events) for package in packages] == [1, 1]
    with pytest.raises(AttributeError, match=r'streams=\["imu"\]'):
        _ = packages[0].imu


def test_asking_for_what_the_source_lacks_gives_a_warning(processes):
    daemon = processes.daemon("synthetic")
    with (
        daemon.connect(streams=["imu"]) as stream,
        pytest.warns(RuntimeWarning, match="has no imu"),
    ):
        assert len(next(stream).imu) == 0


def test_a_frame_of_part_of_the_sensor_keeps_its_place_from_file_to_file(processes, tmp_path):
    image = np.arange(35, dtype=np.uint8).reshape(5, 7)
    path = write_davis(tmp_path / "in.aedat4", random_events(), image, position=(200, 31))
    daemon = processes.daemon(path, "--speed", "max", "--wait-for", 1)
    assert run_asapd("record", tmp_path / "out.aedat4", "--socket", daemon.socket).returncode == 0
    frame = dv.io.MonoCameraRecording(str(tmp_path / "out.aedat4")).getNextFrame()
    assert (frame.positionX, frame.positionY) == (200, 31)
    np.testing.assert_array_equal(frame.image, image)
