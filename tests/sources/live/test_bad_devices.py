"""Whatever a plug-in's device does, the daemon goes on and its clients get only sound events."""

import textwrap

import numpy as np
import pytest

from asap_client import IMU_DTYPE, FixedSize, Frame
from asapd.plugins import Chunk
from support.devices import Camera, streaming
from support.events import all_events, make_events
from support.processes import PATIENCE, wait_until

GOOD = make_events(range(10))
PLUG_IN_HEAD = """\
import itertools, time
from functools import partial
import numpy as np
from asap_client import EVENT_DTYPE
from asapd.plugins import Chunk, Control, Device
"""


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (OSError(5, "Input/output error"), "OSError: [Errno 5] Input/output error"),
        (SystemExit(3), "SystemExit: 3"),
        (RuntimeError("two\nlines"), r"two\nlines"),
        (GOOD, "read() gave ndarray, not a Chunk"),
        (Chunk([1, 2]), "its events are list"),
        (Chunk(None), "its events are NoneType"),
        (Chunk(np.zeros(4, np.complex128)), "its events have the dtype complex128"),
        (Chunk(GOOD.reshape(2, 5)), "its events have the shape (2, 5)"),
        (Chunk(GOOD, imu=np.zeros(3)), "its IMU samples have the dtype float64"),
        (Chunk(GOOD, triggers=np.zeros(3, IMU_DTYPE)), "its triggers have the dtype"),
        (Chunk(GOOD, frames=(np.zeros((4, 4), np.uint8),)), "a frame must be a Frame"),
        (Chunk(GOOD, frames=(Frame(0, 0.1, np.zeros((4, 4))),)), "image of uint8 or uint16"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_faulty_read_is_named_and_the_device_is_opened_again(given, cause):
    source = streaming(first := Camera(), second := Camera())
    first.arrived.extend([Chunk(GOOD), given])
    assert source.poll(10).events.tolist() == GOOD.tolist()
    assert cause in source.trouble
    assert source.poll(10).after_gap
    wait_until(lambda: source.poll(11) or source.trouble is None)
    assert first.is_closed
    second.arrived.append(Chunk(GOOD))
    assert len(source.poll(11).events) == len(GOOD)


@pytest.mark.parametrize(
    ("name", "value"),
    [("lost_events", "many"), ("lost_events", -1), ("clock_reading", (0, np.nan))],
)
def test_so_is_a_senseless_figure(name, value):
    source = streaming(camera := Camera())
    setattr(camera, name, value)
    camera.arrived.append(Chunk(GOOD))
    source.poll(10)
    assert source.trouble.startswith("camera failed (")


def test_impossible_events_are_counted_and_odd_but_clear_ones_are_mended(caplog):
    source, events = streaming(camera := Camera()), make_events(range(20))[::2]
    events["x"][[1, 2]], events["y"][[3, 4]], events["t"][9] = [-1, 346], [-1, 260], 2**63 - 1
    events["p"][[0, 5]] = [-1, 2]
    camera.arrived.extend([Chunk(events), Chunk(events[1:2])])
    batch = source.poll(10)
    assert (batch.events["t"].tolist(), batch.lost, batch.until) == ([0, 10, 12, 14, 16], 6, 16)
    assert batch.events["p"][:2].tolist() == [0, 1]
    assert caplog.text.count("impossible event for its 346×260 pixels (t=2, x=-1") == 1


def test_a_device_that_never_runs_dry_still_lets_a_turn_end():
    source = streaming(camera := Camera())
    camera.read = Chunk
    source.poll(10)
    assert source.behind


def daemon_with(processes, plug_in, *arguments):
    """Serves the class Plugged of that source code, installed as a package would be."""
    (info := processes.folder / "plugged-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plugged\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[asapd.sources]\nplugged = plugged:Plugged\n")
    (processes.folder / "plugged.py").write_text(PLUG_IN_HEAD + textwrap.dedent(plug_in))
    environment = {"PYTHONPATH": str(processes.folder)}
    return processes.daemon("plugged", "--wait-for", 1, *arguments, env=environment)


def test_a_real_daemon_with_filters_outlives_it_and_its_client_gets_every_sound_event(processes):
    plug_in = """
        numbers = itertools.count()

        class Plugged(Device):
            name, resolution = "faulty", (64, 64)

            def __init__(self, argument, tick):
                self.due = 0

            def read(self):
                if time.monotonic() < self.due:
                    return None
                self.due, number = time.monotonic() + 0.002, next(numbers)
                if number == 10:
                    raise OSError("its cable is loose")
                events = np.zeros(3, np.float64 if number == 20 else EVENT_DTYPE)
                if number != 20:
                    events["t"], events["x"] = time.monotonic_ns() // 1000, [-9, number, 30000]
                return Chunk(events)

            def close(self):
                raise OSError("it cannot even close")
    """
    daemon = daemon_with(processes, plug_in, "--set", "refractory=0.000001")
    with daemon.connect(FixedSize(1), max_delay=None) as stream:
        packages = [stream.receive(PATIENCE) for _ in range(30)]
        assert stream.counts.dropped >= 60
    columns = [package.events["x"][0] for package in packages]
    assert columns == [number for number in range(32) if number not in (10, 20)]
    assert [package.events["x"][0] for package in packages if package.after_gap] == [11, 21]
    daemon.wait_for_log("faulty failed (OSError: its cable is loose); opening it again")
    daemon.wait_for_log("faulty failed (TypeError: its events have the dtype float64")


def test_a_plug_in_keeps_every_name_that_the_first_release_left_to_it(processes):
    plug_in = """
        class Plugged(Device):
            name, resolution, streams = "old", (64, 64), ("events", "imu")

            def __init__(self, argument, tick):
                self.step, self.serial, self.calibration = 3, object(), "mine.yaml"
                self.warnings, self.doorbell, self.sheds, self.column = 0, "ding", None, 0
                self.due = 0

            def read(self):
                if time.monotonic() < self.due:
                    return None
                self.due, events = time.monotonic() + 0.002, np.zeros(1, EVENT_DTYPE)
                events["t"], events["x"] = time.monotonic_ns() // 1000, self.step
                events["y"] = self.column + ("imu" in self.wanted)
                self.lost_events += 1
                return Chunk(events)

            def controls(self):
                return {"column": Control(lambda: self.column, partial(setattr, self, "column"))}
    """
    daemon = daemon_with(processes, plug_in, "--set", "column=6")
    with daemon.connect(FixedSize(1), streams=("imu",), max_delay=None) as stream:
        events = all_events([stream.receive(PATIENCE) for _ in range(10)])
        assert set(events[["x", "y"]].tolist()) == {(3, 7)}
        assert stream.counts.dropped >= 10
        assert stream.calibration is None
    assert daemon.status()["source"]["serial"] is None
