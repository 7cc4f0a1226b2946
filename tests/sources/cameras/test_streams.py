"""What a client gets from the real daemon and the real drivers, against what the camera sent."""

import itertools
import os
import time

import numpy as np
import psutil
import pytest

from asap_client import Budget, FixedSize, FixedTime
from asap_client._protocol import ask
from support.doc_blocks import code_block
from support.events import all_events
from support.processes import PATIENCE, wait_until
from support.simulated_camera import (
    assert_as_sent,
    change,
    driver_of,
    receive_events,
    streaming_daemon,
)

ROOMY = ("--tick", 0.005)  # dv-processing then holds over a second, for a busy machine
EDGE_PERIOD = 5000
RISING, FALLING = 1, 2
USB_DELAY = 0x0901


def joined(packages, stream):
    return np.concatenate([getattr(package, stream) for package in packages])


def assert_triggers_as_sent(camera, packages):
    triggers = joined(packages, "triggers")
    edges, rest = np.divmod(camera.own_time(triggers["t"]), EDGE_PERIOD)
    assert len(edges) > 3
    assert not rest.any()
    assert (np.diff(edges) == 1).all()
    assert triggers["kind"].tolist() == np.where(edges % 2, RISING, FALLING).tolist()


def assert_host_time_is_true(camera, stream):
    """A busy machine makes arrivals late, never early, and the map needs only one quick one."""

    def error():
        t = all_events(receive_events(stream, 1))["t"][-1]
        found = stream.host_time(t) - camera.true_time(t)
        assert found > -0.0001
        return found

    wait_until(lambda: error() < 0.001, "a host time within 1 ms")


@pytest.mark.parametrize(("model", "imu_period"), [("davis346", 1000), ("dvxplorer", 1250)])
def test_an_inivation_camera_gives_what_it_sent(processes, usb, model, imu_period):
    camera = usb.plug(model, rate=123_456, trigger_period=EDGE_PERIOD, serial="AB12")
    daemon = streaming_daemon(processes, usb, *ROOMY)
    source = daemon.status()["source"]
    assert (source["model"], source["serial"]) == (camera.model.product, "AB12")
    with daemon.connect(FixedTime(0.01), streams=("imu", "triggers"), max_delay=None) as stream:
        wait_until(lambda: len(stream.receive(PATIENCE).triggers))
        packages = receive_events(stream, 20_000)
        assert stream.resolution == camera.model.resolution
    camera.align(all_events(packages))
    assert_as_sent(camera, packages)
    assert not any(package.after_gap for package in packages)
    assert_triggers_as_sent(camera, packages)
    imu = joined(packages, "imu")
    assert set(np.diff(imu["t"])) == {imu_period}
    assert (imu["acceleration"] == [0, 9.80665, 0]).all()


def test_an_evk4_gives_what_it_sent_at_its_true_time_and_keeps_time_in_a_still_scene(
    processes, usb
):
    camera = usb.plug("evk4", rate=123_456, trigger_period=EDGE_PERIOD, drift=-80)
    daemon = streaming_daemon(processes, usb)
    with daemon.connect(FixedTime(0.01), streams=("triggers",), max_delay=None) as stream:
        wait_until(lambda: len(stream.receive(PATIENCE).triggers))
        packages = receive_events(stream, 20_000)
        assert_as_sent(camera, packages)
        assert_triggers_as_sent(camera, packages)
        assert_host_time_is_true(camera, stream)
    camera.state.rate, camera.state.trigger_period = 10, 0
    with daemon.connect(FixedTime(0.001), max_delay=None) as stream:
        assert_windows_close_by_the_sensors_time(camera, stream)

    camera.state.rate = 100_000
    with daemon.connect(FixedSize(1000), max_delay=None) as stream:
        receive_events(stream, 1)
        camera.reset_clock()
        wait_until(lambda: camera.state.resets_done)
        # The sensor's 24 bits of time cannot tell a reset from a leap ahead, and neither is a lie.
        packages = [stream.receive(PATIENCE)]
        while not packages[-1].after_gap:
            packages.append(stream.receive(PATIENCE))
        t = packages[-1].events["t"][0]
        assert t % 2**24 < 4096
        wait_until(lambda: abs(stream.host_time(t) - camera.true_time(t % 2**24)) < 0.005)
    usb.unplug(camera)
    daemon.wait_for_log("Prophesee EVK4 00000001 was unplugged")


def assert_windows_close_by_the_sensors_time(camera, stream):
    """A timer would hold every one of them for 20 ms. A busy machine holds only some."""

    def lateness():
        package = receive_events(stream, 1)[-1]
        return time.monotonic() - camera.true_time(package.end)

    deadline = time.monotonic() + PATIENCE
    while lateness() > 0.015:
        assert time.monotonic() < deadline


def test_a_davis_has_true_host_times_and_keeps_time_in_a_still_scene(processes, usb):
    camera = usb.plug("davis346", drift=80)
    daemon = streaming_daemon(processes, usb)
    with daemon.connect(Budget(0.01)) as stream:
        camera.align(all_events(receive_events(stream, 100)))
        assert_host_time_is_true(camera, stream)
    camera.state.rate = 10
    with daemon.connect(FixedTime(0.001), max_delay=None) as stream:
        assert_windows_close_by_the_sensors_time(camera, stream)


def test_frames_cross_usb_only_while_they_are_wanted_and_their_rate_is_true(processes, usb):
    camera = usb.plug("davis346")
    daemon = streaming_daemon(processes, usb, *ROOMY)

    def frames(count):
        packages = iter(lambda: stream.receive(PATIENCE), None)
        return list(itertools.islice((f for each in packages for f in each.frames), count))

    assert not camera.state.registers[0x0204]
    wait_until(lambda: daemon.status()["source"]["events"] > 1000, "a count, with no client")
    wait_until(lambda: camera.state.registers[USB_DELAY] == 10_000 * 80, "rarer transfers")
    assert change(daemon, exposure=0.004)["frame_rate"] == 25
    with daemon.connect(FixedTime(0.01), streams=("frames",), max_delay=None) as stream:
        first, second = frames(3)[1:]
        assert (second.t - first.t, second.exposure) == (40_000, pytest.approx(0.004))
        assert (second.image == np.arange(346) % 256).all()
        change(daemon, frame_rate=1000)  # this sensor needs 25 ms for one
        wait_until(lambda: frames(1) and change(daemon)["frame_rate"] == 40)
    wait_until(lambda: not camera.state.registers[0x0204], "the frames to stop")


def test_the_recipe_pairs_events_with_all_the_imu_samples_up_to_their_time(processes, usb):
    recipe = {}
    exec(code_block("docs/how-to/imu.md", "Wait for the samples", "python"), recipe)
    usb.plug("davis346")
    daemon = streaming_daemon(processes, usb, *ROOMY)
    with daemon.connect(FixedSize(170), streams=("imu",), max_delay=None) as stream:
        wait_until(lambda: len(stream.receive(PATIENCE).imu))
        pairs = list(itertools.islice(recipe["with_imu"](stream), 100))[10:]
    assert set(np.diff(np.concatenate([imu["t"] for _, imu in pairs]))) == {1000}
    assert all(0 <= events["t"][-1] - imu["t"][-1] < 1000 for events, imu in pairs)


def test_steady_streaming_asks_the_camera_nothing_and_only_the_loop_is_pinned(processes, usb):
    camera, cores = usb.plug("davis346"), os.sched_getaffinity(0)
    daemon = streaming_daemon(processes, usb, "--core", min(cores))
    with daemon.connect(Budget(0.001), max_delay=None) as stream:
        wait_until(lambda: camera.state.registers[USB_DELAY] == 500 * 80, "the finest step")
        receive_events(stream, 10_000)

        def makes_no_request():
            before = camera.state.requests
            ask([daemon.socket], {"type": "get"}, PATIENCE)
            receive_events(stream, 10_000)
            return camera.state.requests == before

        assert makes_no_request() or makes_no_request()  # the first may end the client's joining
    assert psutil.Process(daemon.pid).cpu_affinity() == [min(cores)]
    assert all(os.sched_getaffinity(each.id) == cores for each in driver_of(daemon).threads())
