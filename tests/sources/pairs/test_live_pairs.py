"""Two simulated cameras on a sync cable, behind the vendors' real libraries."""

import itertools
import os
import signal
import struct
import time

import psutil
import pytest

from asap_client import FixedTime
from support.pairs import cameras_of, in_pairs, verdict_of
from support.processes import PATIENCE, wait_until
from support.simulated_camera import change, driver_of, wait_for_state

PERIOD = 0.01
SOURCES = ("camera:00000001", "camera:00000002", "--tick", 0.005)


def plug_two(usb, model):
    return usb.plug(model, serial="00000001"), usb.plug(model, serial="00000002")


def windows_of(daemon):
    policy = FixedTime(PERIOD, aligned=True)
    streams = [camera.connect(policy, max_delay=None) for camera in cameras_of(daemon)]
    return in_pairs(*streams, PERIOD, PATIENCE)


def wait_for_verdict(daemon, synchronised, words=""):
    deadline = time.monotonic() + PATIENCE
    while (last := verdict_of(daemon))["synchronised"] != synchronised or words not in last[
        "reason"
    ]:
        assert time.monotonic() < deadline, (last, daemon.log)
        time.sleep(0.01)


def assert_in_step(windows):
    """The scene follows from a camera's own clock, so only one clock gives both the same events."""
    deadline, whole = time.monotonic() + PATIENCE, 0
    while whole < 20:
        _, left, right, _ = next(windows)
        assert time.monotonic() < deadline, (len(left), len(right), left[:2], right[:2])
        whole = whole + 1 if len(left) == 1000 and left.tolist() == right.tolist() else 0


def skip_to_the_gap(windows):
    deadline = time.monotonic() + PATIENCE
    while not next(windows).after_loss:
        assert time.monotonic() < deadline, "no gap was marked"


def gaps_on_both(daemon):
    """Returns a function that waits until a client of each camera has been told of a gap."""
    streams = [camera.connect(FixedTime(PERIOD)) for camera in cameras_of(daemon)]
    for stream in streams:
        assert stream.receive(PATIENCE)
    return lambda: [wait_until(lambda s=s: s.receive(PATIENCE).after_gap) for s in streams]


def test_an_inivation_pair_shares_a_process_and_comes_back_in_step_from_any_fault(processes, usb):
    follower, leader = plug_two(usb, "davis346")  # the cable decides, not the order
    follower.follow(leader)
    daemon = processes.daemon(*SOURCES, prefix=usb.prefix)
    wait_for_verdict(daemon, True, "DAVIS346_00000002 gives the clock")
    left, right = cameras_of(daemon)
    assert change(right, exposure=0.01)["exposure"] == pytest.approx(0.01)
    assert change(left)["exposure"] == "auto"
    windows = windows_of(daemon)
    assert_in_step(windows)

    def replug():
        usb.unplug(follower)
        wait_for_state(right, "no camera with serial number 00000001")
        assert verdict_of(right)["synchronised"] is False
        usb.plug("davis346", serial="00000001").follow(leader)

    for fault in (replug, leader.reset_clock, lambda: driver_of(daemon).kill()):
        expect_gaps = gaps_on_both(daemon)
        fault()
        expect_gaps()
        skip_to_the_gap(windows)
        assert_in_step(windows)
        wait_for_verdict(daemon, True)
    assert change(right)["exposure"] == pytest.approx(0.01)

    driver = driver_of(daemon)
    daemon.signal(signal.SIGTERM)
    assert daemon.wait() == 0
    assert not driver.is_running()


def test_without_its_cable_an_inivation_pair_streams_and_says_so(processes, usb):
    plug_two(usb, "dvxplorer")
    daemon = processes.daemon(*SOURCES, prefix=usb.prefix)
    wait_for_verdict(daemon, False, "check the sync cable")
    daemon.wait_for_log("the pair is not synchronised")
    both = (each for each in windows_of(daemon) if len(each.left) and len(each.right))
    assert all(each.left.tolist() != each.right.tolist() for each in itertools.islice(both, 5))


def test_a_prophesee_follower_is_opened_first_and_again_when_its_leader_returns(processes, usb):
    leader, follower = plug_two(usb, "evk4")
    follower.follow(leader)
    daemon = processes.daemon(*SOURCES, prefix=usb.prefix)
    wait_for_verdict(daemon, True)
    assert len(psutil.Process(daemon.pid).children()) == 2
    windows = windows_of(daemon)
    assert_in_step(windows)
    assert follower.state.origin == leader.state.origin

    expect_gaps = gaps_on_both(daemon)
    usb.unplug(leader)
    wait_for_state(cameras_of(daemon)[1], "no camera with serial number 00000001")
    follower.follow(leader := usb.plug("evk4", serial="00000001"))
    expect_gaps()
    skip_to_the_gap(windows)
    assert_in_step(windows)
    assert follower.state.origin == leader.state.origin

    follower.follow(None)
    daemon.wait_for_log("(the follower on the sync cable) has sent nothing")
    assert verdict_of(daemon)["synchronised"] is False


def test_cameras_of_two_makers_are_refused(processes, usb):
    usb.plug("davis346", serial="00000001")
    usb.plug("evk4", serial="00000002")
    wait_for_state(processes.daemon(*SOURCES, prefix=usb.prefix), "cannot share a clock")


def test_other_live_sources_are_judged_by_the_arrival_of_their_data(processes):
    pipes = [processes.folder / name for name in "ab"]
    for pipe in pipes:
        os.mkfifo(pipe)
    flags = ("--format", "evt2", "--resolution", "64x64")
    daemon = processes.daemon(*(f"raw:{pipe}" for pipe in pipes), *flags)
    assert verdict_of(daemon)["reason"] == "left is not streaming"
    started = time.monotonic() - 100

    def feed(lag):
        now = time.monotonic() - started
        for file, t in zip(files, (int(now * 1e6), int((now - lag) * 1e6)), strict=True):
            file.write(struct.pack("<2I", 8 << 28 | t >> 6, 1 << 28 | t % 64 << 22))
        return verdict_of(daemon)

    with open(pipes[0], "wb", 0) as first, open(pipes[1], "wb", 0) as second:
        files = first, second
        wait_until(lambda: "agree roughly" in feed(0)["reason"])
        assert feed(0)["synchronised"] is None
        wait_until(lambda: (each := feed(5))["synchronised"] is False and 4.9 < each["skew"] < 5.1)
