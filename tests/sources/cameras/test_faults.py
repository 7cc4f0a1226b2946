"""A camera that goes deaf, falls silent, resets its clock or sends too much."""

import signal
import time
from pathlib import Path

import numpy as np
import pytest

from asap_client import Budget, FixedSize, RefusedError
from asap_client._protocol import ask
from support.events import all_events
from support.processes import PATIENCE, Daemon, has_ended, wait_until
from support.simulated_camera import (
    assert_as_sent,
    change,
    driver_of,
    receive_events,
    streaming_daemon,
    wait_for_state,
)

ROOMY = ("--tick", 0.005)


def after_the_gap(stream, count):
    """The packages from the next marked one on."""
    deadline = time.monotonic() + PATIENCE
    while not (package := stream.receive(PATIENCE)).after_gap:
        assert time.monotonic() < deadline, "no gap was marked"
    return [package, *receive_events(stream, count)]


def test_a_deaf_camera_leaves_status_clients_and_shutdown_working(processes, usb):
    camera = usb.plug("davis346")
    daemon = streaming_daemon(processes, usb, *ROOMY)
    driver, camera.state.is_deaf = driver_of(daemon), True
    with daemon.connect(FixedSize(1000), streams=("frames",), max_delay=None) as stream:
        packages = receive_events(stream, 1000)
        with pytest.raises(RefusedError, match="exposure: DAVIS346_00000001 does not answer"):
            change(daemon, exposure=0.01, roi=[0, 0, 5, 5])
        settings = ask([daemon.socket], {"type": "get"}, PATIENCE)["settings"]
        assert (settings["exposure"], settings["roi"]) == ("auto", None)
        assert daemon.status()["source"]["state"] == "streaming"
        packages += receive_events(stream, 150_000)
    camera.align(all_events(packages))
    assert_as_sent(camera, packages)
    daemon.signal(signal.SIGTERM)
    assert daemon.wait() == 0
    assert has_ended(driver)


def test_a_driver_that_hangs_or_dies_is_replaced_and_never_outlives_the_daemon(processes, usb):
    camera = usb.plug("dvxplorer")
    daemon = streaming_daemon(processes, usb, *ROOMY)
    with daemon.connect(FixedSize(1000), max_delay=None) as stream:
        receive_events(stream, 1)
        driver_of(daemon).kill()
        daemon.wait_for_log("has crashed or was killed")
        camera.align(all_events(after_the_gap(stream, 1000)))
        driver_of(daemon).suspend()
        with pytest.raises(RefusedError):
            change(daemon, contrast_on=3)
        camera.align(all_events(after_the_gap(stream, 1000)))
        assert change(daemon)["contrast_on"] == 9
    driver = driver_of(daemon)
    driver.suspend()
    daemon.signal(signal.SIGKILL)
    wait_until(lambda: has_ended(driver))


def test_a_silent_camera_is_shown_and_opened_again_but_a_still_scene_is_not(processes, usb):
    camera = usb.plug("davis346", rate=0)
    daemon = streaming_daemon(processes, usb, *ROOMY)
    wait_until(lambda: time.monotonic() - camera.state.origin / 1e6 > 3, "a long still scene")
    assert "warning" not in daemon.log
    with daemon.connect(FixedSize(1000), max_delay=None) as stream:
        started, camera.state.is_stalled = camera.state.origin, True
        wait_for_state(daemon, "DAVIS346_00000001 has sent nothing for 2 s; opening it again")
        wait_until(lambda: camera.state.origin != started, "a second opening")
        assert daemon.status()["source"]["state"] != "streaming"
        camera.state.rate, camera.state.is_stalled = 100_000, False
        assert receive_events(stream, 1000)[0].after_gap
        assert daemon.status()["source"]["state"] == "streaming"


def test_a_stopped_daemon_loses_nothing_and_a_reset_clock_is_a_gap(processes, usb):
    camera = usb.plug("davis346")
    daemon = streaming_daemon(processes, usb, *ROOMY)
    with daemon.connect(FixedSize(1000), max_delay=None) as stream:
        packages = receive_events(stream, 1000)
        daemon.freeze()
        sent = camera.state.sent
        wait_until(lambda: camera.state.sent > sent + 220_000)  # longer than a silence may be
        daemon.resume()
        packages += receive_events(stream, 240_000)
        camera.align(all_events(packages))
        assert_as_sent(camera, packages)
        assert "warning" not in daemon.log

        camera.reset_clock()
        packages = after_the_gap(stream, 5000)
        camera.align(all_events(packages))
        assert_as_sent(camera, packages)
        t = packages[-1].events["t"][-1]
        wait_until(lambda: abs(stream.host_time(t) - camera.true_time(t)) < 0.005)


def test_the_librarys_queue_discards_its_oldest_and_the_mark_is_on_the_hole(processes, usb):
    camera = usb.plug("davis346")
    script = processes.script(
        """
        from asapd.sources.cameras.inivation import open_inivation
        from asapd.sources.cameras.usb import attached_cameras
        driver = open_inivation(attached_cameras()[0], 0.0005)
        def read():
            while not (chunk := driver.read()) or not len(chunk.events):
                driver.wait()
            return chunk.after_gap, chunk.events.item(0)[0], chunk.events.item(-1)[0]
        say([read() for _ in range(3)])
        input()
        say([read() for _ in range(300)])
        """,
        prefix=usb.prefix,
    )
    before, sent = script.read(), camera.state.sent
    wait_until(lambda: camera.state.sent > sent + 60_000)
    script.tell()
    marks, firsts, lasts = np.array([*before, *script.read()]).T
    follows_a_hole = firsts[1:] - lasts[:-1] != 10
    assert follows_a_hole.any()
    assert marks[1:].tolist() == follows_a_hole.tolist()


def test_an_overload_is_shed_told_of_and_ages_stay_true(processes, usb):
    """A slow filter stands for a small CPU: the daemon carries 1 million events a second."""
    slow = """
        from asapd.commands import main
        from asapd.filters import FILTERS
        FILTERS["slow"] = lambda *_: lambda events: time.sleep(len(events) / 1e6) or events["p"] < 2
        main(["run", "--set", "slow=1"])
    """
    camera = usb.plug("davis346")
    daemon = processes.script(slow, prefix=usb.prefix, kind=Daemon)
    daemon.socket = processes.socket
    daemon.wait_for_log("streaming from")
    with daemon.connect(Budget(0.01), max_delay=None) as stream:
        camera.align(all_events(receive_events(stream, 20_000)))
        camera.state.rate, ages, errors = 3_000_000, [], []
        end = time.monotonic() + 2  # unbounded, the backlog would then be 1.3 s old
        while time.monotonic() < end:
            package = receive_events(stream, 1)[-1]
            ages.append(time.monotonic() - camera.true_time(package.events["t"][0]))
            errors.append(ages[-1] - package.latency)
        source = daemon.status()["source"]
        assert min(ages[-5:]) < 0.5
        assert abs(min(errors[-5:])) < 0.02
        assert stream.counts.dropped > 0
    assert source["overloaded"]
    assert source["dropped"] > 0
    assert "sensor_refractory" in source["warnings"][0]
    assert daemon.log.count("sends more than the daemon can carry") == 1
    camera.state.rate = 1000
    wait_until(lambda: not daemon.status()["source"]["overloaded"])


def test_prophesees_ring_gives_no_false_event_at_its_start_and_marks_each_hole(processes, usb):
    """A camera that is busy as it opens makes the library hand over buffers it never filled."""
    camera = usb.plug("evk4", rate=11_000_000)
    script = processes.script(
        """
        from asapd.sources.cameras.prophesee import open_prophesee
        from asapd.sources.cameras.usb import attached_cameras
        from tools.simulated_camera.scene import line_at
        driver = open_prophesee(attached_cameras()[0], None, 0.0005, None)
        def read_until(time):
            rows = [(0, 0, 0, 0)]
            while rows[-1][-1] < time:
                if (chunk := driver.read()) and len(t := chunk.events["t"]):
                    is_true = np.array_equal(chunk.events["y"], line_at(t))
                    rows.append((is_true, chunk.after_gap, *t[[0, -1]].tolist()))
            return rows[1:]
        say(read_until(200_000))
        say(read_until(int(input())))
        """,
        prefix=usb.prefix,
        cwd=Path(__file__).parents[3],
    )
    before, sent = script.read(), camera.state.sent
    assert all(is_true for is_true, *_ in before)
    wait_until(lambda: camera.state.sent > sent + 8_000_000)  # 19 MB, and the ring has 16 MiB
    script.tell(camera.state.sent // 11 + 50_000)
    are_true, marks, firsts, lasts = np.array([*before, *script.read()]).T
    follows_a_hole = firsts[1:] - lasts[:-1] > 1
    assert are_true.all()
    assert follows_a_hole.any()
    assert marks[1:].tolist() == follows_a_hole.tolist()
