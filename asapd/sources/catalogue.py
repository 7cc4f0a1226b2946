"""Turns the SOURCE that a user names into a source. A name that is not listed is a file."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from asapd.errors import UserError
from asapd.settings import Settings
from asapd.sources.device import Device
from asapd.sources.feeds import ChildFeed, Feed, LocalFeed
from asapd.sources.formats import open_recording
from asapd.sources.live import LiveSource
from asapd.sources.playback import Playback
from asapd.sources.source import Source
from asapd.sources.synthetic import parse_options, synthetic_feed
from asapd.sources.timeline import stretches

# Takes what follows the colon and the tick, and gives a function that opens the device.
DeviceKind = Callable[[str, float], Callable[[], Device]]


def _camera(serial: str, tick: float) -> Callable[[], Device]:
    from asapd.sources.cameras.search import open_camera

    return lambda: open_camera(serial or None, tick)


def _dv_stream(address: str, tick: float) -> Callable[[], Device]:
    from asapd.sources.cameras.dv_stream import open_dv_stream

    if address and not address.startswith("//"):
        return lambda: open_dv_stream(address)
    host, _, port = address[2:].rstrip("/").rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise UserError(
            f"dv:{address} is no stream's address: use dv://HOST:PORT or dv:SOCKET_PATH"
        )
    return lambda: open_dv_stream((host.strip("[]"), int(port)))


def _zenoh(address: str, tick: float) -> Callable[[], Device]:
    from asapd.sources.zenoh_device import Importer

    return Importer(address).open


DEVICES: dict[str, DeviceKind] = {"camera": _camera, "dv": _dv_stream, "zenoh": _zenoh}


def open_source(settings: Settings, *, in_process: bool = False) -> Source:
    """With `in_process`, a recording is decoded on demand, as a simulated clock needs."""
    kind, _, rest = settings.source.partition(":")
    if kind in DEVICES:
        if settings.speed != 1 or settings.loop:
            raise UserError(f"--speed and --loop are for recordings, and {settings.source} is live")
        open_device = DEVICES[kind](rest, settings.tick)
        return LiveSource(
            settings.source, open_device, settings.tick, settings.camera, time.monotonic
        )
    if settings.camera:
        raise UserError(
            f"{settings.source} has no setting {next(iter(settings.camera))!r}: only a camera does"
        )

    path = Path(os.path.expanduser(settings.source))
    feed: Feed
    if kind == "synthetic":
        options = parse_options(rest)
        feed = synthetic_feed(replace(options, duration=math.inf) if settings.loop else options)
    elif in_process:
        recording = open_recording(path, settings.reading)
        items = stretches(recording, loop=settings.loop)
        feed = LocalFeed(items, recording.resolution, recording.streams)
    else:
        feed = ChildFeed(path, settings.reading, loop=settings.loop)
    return Playback(feed, settings.source, settings.tick, settings.speed)
