"""Turns the SOURCE that a user names into a source. A name that is not listed is a file."""

import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from asapd.base.errors import UserError
from asapd.formats import ReadOptions
from asapd.sources.live.device import Device
from asapd.sources.live.source import LiveSource
from asapd.sources.pairs.cabled import Cabled, CabledPair
from asapd.sources.pairs.live import WatchedSource, judge
from asapd.sources.pairs.recordings import open_recordings
from asapd.sources.pairs.verdict import Judge
from asapd.sources.playback.feeds import ChildFeed, Feed, local_feed
from asapd.sources.playback.part import WHOLE, Part
from asapd.sources.playback.source import Playback
from asapd.sources.source import Source
from asapd.sources.synthetic import parse_options, synthetic_feed

# Takes what follows the colon and the tick, and gives a function that opens the device.
DeviceKind = Callable[[str, float], Callable[[], Device]]
_NO_OPTIONS = ReadOptions()


class Member(NamedTuple):
    """Of a pair."""

    name: str
    source: str
    camera: dict[str, Any]
    reading: ReadOptions


def _camera(
    serial: str, tick: float, settings: dict[str, Any] | None = None
) -> Callable[[], Device]:
    from asapd.sources.cameras.search import open_camera
    from asapd.sources.mipi.search import is_meant, open_sensor

    return lambda: (
        open_sensor(serial)
        if is_meant(serial)
        else open_camera(serial or None, tick, settings or {})
    )


def _mipi(address: str, tick: float, reading: ReadOptions = _NO_OPTIONS) -> Callable[[], Device]:
    from asapd.sources.mipi.search import check_choice, open_sensor

    check_choice(address, reading.format)
    return partial(open_sensor, address, reading.format)


def _dv_stream(address: str, tick: float) -> Callable[[], Device]:
    from asapd.sources.remote.dv_stream import open_dv_stream

    if address and not address.startswith("//"):
        return lambda: open_dv_stream(address)
    host, _, port = address[2:].rstrip("/").rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise UserError(
            f"dv:{address} is no stream's address: use dv://HOST:PORT or dv:SOCKET_PATH"
        )
    return lambda: open_dv_stream((host.strip("[]"), int(port)))


def _zenoh(address: str, tick: float) -> Callable[[], Device]:
    from asapd.sources.remote.zenoh import Importer

    return Importer(address).open


def _raw(address: str, tick: float, reading: ReadOptions = _NO_OPTIONS) -> Callable[[], Device]:
    from asapd.sources.raw.opener import RawOpener

    return RawOpener(address, reading).open


def _ros(
    version: int, address: str, tick: float, reading: ReadOptions = _NO_OPTIONS
) -> Callable[[], Device]:
    from asapd.sources.remote.ros.device import Subscription

    return Subscription(version, address, reading.resolution).open


DEVICES: dict[str, DeviceKind] = {
    "camera": _camera,
    "dv": _dv_stream,
    "mipi": _mipi,
    "raw": _raw,
    "zenoh": _zenoh,
    "ros1": partial(_ros, 1),
    "ros2": partial(_ros, 2),
}
# The flags for reading a recording that a live source also takes.
READING_KEYS = {
    "mipi": ("format",),
    "raw": ("format", "resolution"),
    "ros1": ("resolution",),
    "ros2": ("resolution",),
}


def is_live(name: str) -> bool:
    return name.partition(":")[0] in DEVICES


def open_source(
    name: str,
    *,
    tick: float,
    speed: float,
    loop: bool,
    part: Part,
    camera: dict[str, Any],
    reading: ReadOptions,
    in_process: bool,
) -> Source:
    """With `in_process`, a recording is decoded on demand, as a simulated clock needs."""
    kind, _, rest = name.partition(":")
    _refuse_what_it_lacks(name, speed, loop, part, camera)
    if kind in DEVICES:
        chosen = dict(camera)  # the source keeps it up to date, and a camera reads it as it opens
        return LiveSource(name, _opener(name, tick, chosen, reading), tick, chosen, time.monotonic)

    path = Path(os.path.expanduser(name))
    feed: Feed
    if kind == "synthetic":
        feed = synthetic_feed(parse_options(rest), part, loop=loop)
    elif in_process:
        feed = local_feed(path, reading, part, loop=loop)
    else:
        feed = ChildFeed(path, reading, part, loop=loop)
    return Playback(feed, name, tick, speed)


def open_pair(
    members: list[Member], *, tick: float, speed: float, loop: bool, part: Part
) -> tuple[list[Source], Judge]:
    """Both are live, or neither is."""
    for member in members:
        _refuse_what_it_lacks(member.source, speed, loop, part, member.camera)
    if not is_live(members[0].source):
        tracks = {each.name: (each.source, each.reading) for each in members}
        return open_recordings(tracks, tick=tick, speed=speed, loop=loop, part=part)

    members = [each._replace(camera=dict(each.camera)) for each in members]
    openers = [_opener(each.source, tick, each.camera, each.reading) for each in members]
    claim: Judge | None = None
    if all(each.source.startswith(("camera:", "mipi:")) for each in members):
        pair = CabledPair(partial(_open_cabled, members, tick))
        openers, claim = [partial(pair.open, index) for index in (0, 1)], pair.verdict
    sources = {
        each.name: WatchedSource(each.source, opener, tick, each.camera)
        for each, opener in zip(members, openers, strict=True)
    }
    return [*sources.values()], partial(judge, sources, tick, claim)


def _open_cabled(members: list[Member], tick: float) -> Sequence[Cabled]:
    from asapd.sources.cameras.search import open_two
    from asapd.sources.mipi.search import is_meant, open_two_sensors

    names = [each.source for each in members]
    addresses = [name.partition(":")[2] for name in names]
    on_mipi = [name.startswith("mipi:") or is_meant(name.partition(":")[2]) for name in names]
    if all(on_mipi):
        return open_two_sensors(addresses, [each.reading.format for each in members])
    if any(on_mipi):
        raise UserError(f"{' and '.join(names)} are not both on MIPI: serve each on its own")
    return open_two(addresses, tick, [each.camera for each in members])


def _opener(
    name: str, tick: float, chosen: dict[str, Any], reading: ReadOptions
) -> Callable[[], Device]:
    kind, _, rest = name.partition(":")
    prepare: Callable[..., Callable[[], Device]] = DEVICES[kind]
    more = [chosen] if prepare is _camera else [reading] if kind in READING_KEYS else []
    return prepare(rest, tick, *more)


def _refuse_what_it_lacks(
    name: str, speed: float, loop: bool, part: Part, camera: dict[str, Any]
) -> None:
    if not is_live(name):
        if camera:
            raise UserError(f"{name} has no setting {next(iter(camera))!r}: only a camera does")
    elif speed != 1 or loop:
        raise UserError(f"--speed and --loop are for recordings, and {name} is live")
    elif part != WHOLE:
        raise UserError(f"--start and --duration are for recordings, and {name} is live")
