"""The fixtures `mipi` and `mipi_for_commands`, and a sensor's words cut into frames."""

import contextlib
import ctypes
import errno
import mmap
import os
import threading
import time
from types import SimpleNamespace

import pytest

from asapd.formats.word_decoder import Encoding
from asapd.sources.cameras import usb
from asapd.sources.mipi import capture, kernel
from support.raw_words import encode
from support.recordings import random_events
from tools.simulated_camera import why_unavailable
from tools.simulated_mipi import SimulatedMachine

ENCODINGS = {each.name.replace("_LEGACY", "ME"): each for each in Encoding}
PERIOD = 2048  # microseconds in a frame


@pytest.fixture
def mipi(tmp_path, monkeypatch):
    """`mipi.attach("pi", "genx320")` gives a sensor that this process can open."""

    def ioctl(descriptor, request, argument):
        if machine.library.ioctl(descriptor, ctypes.c_ulong(request), ctypes.byref(argument)):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    def map_buffer(descriptor, length, flags, *, prot, offset):
        (video,) = (
            path
            for path in machine.root.glob("state*.video")
            if os.path.samestat(path.stat(), os.fstat(descriptor))
        )
        with video.with_suffix("").open("rb") as file:
            return mmap.mmap(file.fileno(), length, flags, prot, offset=2**16 + offset)

    with SimulatedMachine(tmp_path / "board") as machine:
        monkeypatch.setattr(kernel, "ROOT", machine.root)
        monkeypatch.setattr(kernel, "fcntl", SimpleNamespace(ioctl=ioctl))
        monkeypatch.setattr(capture, "mmap", SimpleNamespace(**vars(mmap) | {"mmap": map_buffer}))
        monkeypatch.setattr(usb, "DEVICES", machine.root / "sys/bus/usb/devices")
        yield machine


@pytest.fixture
def mipi_for_commands(processes):
    """The same, for commands that are started with its `prefix`."""
    if reason := why_unavailable():
        pytest.skip(f"the simulated sensor {reason}")
    with SimulatedMachine(processes.folder / "board") as machine:
        yield machine


def forbid(monkeypatch, path):
    """Root may open anything, so a file's mode would not do."""
    real_open, real_access = os.open, os.access

    def refusing_open(name, *rest, **options):
        if name == path:
            raise PermissionError(errno.EACCES, "Permission denied", str(name))
        return real_open(name, *rest, **options)

    monkeypatch.setattr(os, "open", refusing_open)
    monkeypatch.setattr(os, "access", lambda name, mode: name != path and real_access(name, mode))


def frame(sensor, number, count=50):
    """The events of that period since the sensor's start, and their words."""
    start, size = number * PERIOD, (sensor.state.width, sensor.state.height)
    events = random_events(count, size, start, PERIOD // max(count, 1), number)
    beats = range(start, start + PERIOD, 16)
    return events.tolist(), encode(ENCODINGS[sensor.encoding], events, beats=beats)


@contextlib.contextmanager
def running(*sensors, clock=None, count=5):
    """They send in real time while they stream. Set `is_silent` on what this gives to pause.

    `clock` is the sensor that leads, if they are on a sync cable. A frame has `count` events at
    the usual thresholds.
    """

    def run():
        sent = {}
        while not ending.wait(PERIOD / 1e6):
            for sensor in sensors:
                leader = (clock or sensor).state
                started, is_on = leader.started, leader.is_streaming and sensor.state.is_streaming
                due = int(time.monotonic() * 1e6 - started) // PERIOD
                while is_on and sent.setdefault((sensor, started), 0) < due:
                    number = sent[sensor, started]
                    sent[sensor, started] += 1
                    words = frame(sensor, number, round(count * sensor.gain()))[1]
                    if not switch.is_silent and leader.started == started:
                        end = (started + (number + 1) * PERIOD) / 1e6
                        sensor.send(words, at=end)

    ending, switch = threading.Event(), SimpleNamespace(is_silent=False)
    (thread := threading.Thread(target=run)).start()
    try:
        yield switch
    finally:
        ending.set()
        thread.join()
