"""The `usb` fixture, and comparing what a client got with what the simulated camera sent."""

import time

import psutil
import pytest

from asap_client._protocol import ask
from support.events import all_events
from support.processes import PATIENCE, wait_until
from tools.simulated_camera import SimulatedBus, why_unavailable


def simulated_bus(processes):
    if reason := why_unavailable():
        pytest.skip(f"the simulated camera {reason}")
    return SimulatedBus(processes.folder / "usb")


def streaming_daemon(processes, usb, *arguments):
    daemon = processes.daemon(*arguments, prefix=usb.prefix)
    wait_for_state(daemon, "streaming")
    return daemon


def wait_for_state(daemon, words):
    wait_until(lambda: words in daemon.status()["source"]["state"], repr(words))


def change(daemon, **settings):
    """Returns all the settings."""
    return ask([daemon.socket], {"type": "set", "settings": settings}, PATIENCE)["settings"]


def driver_of(daemon):
    (child,) = psutil.Process(daemon.pid).children()
    return child


def receive_events(stream, count):
    """The next packages, up to at least that many events."""
    packages, deadline = [], time.monotonic() + PATIENCE
    while count > 0:
        assert time.monotonic() < deadline, "gave up waiting for events"
        packages.append(stream.receive(PATIENCE))
        count -= len(packages[-1].events)
    return packages


def assert_as_sent(camera, packages):
    """Nothing is missing, added or changed. The camera must be aligned."""
    events = all_events(packages)
    start, end = events["t"][0] + 1, events["t"][-1]  # a package may split a microsecond
    inside = events[(start <= events["t"]) & (events["t"] < end)]
    assert len(inside) > 0
    assert inside.tolist() == camera.events_between(start, end).tolist()
