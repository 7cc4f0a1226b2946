"""Picks a sensor, or two, and opens them."""

import contextlib

from asapd.base.errors import UserError
from asapd.base.text import printable
from asapd.formats.prophesee.raw import ENCODINGS
from asapd.sources.cameras.driver import Role
from asapd.sources.cameras.usb import attached_cameras
from asapd.sources.live.device import DeviceError
from asapd.sources.mipi.controls import Controls
from asapd.sources.mipi.device import SYNC_MODE, MipiDevice
from asapd.sources.mipi.kernel import Node
from asapd.sources.mipi.sensors import SERIAL, Sensor, attached_sensors, overlay_advice


def check_choice(address: str, asked_format: str | None) -> None:
    """`address` is what follows "mipi:"."""
    is_other_node = address.startswith(("/dev/video", "/dev/v4l-subdev"))
    if address and (is_other_node or not (address.startswith("/") or SERIAL.fullmatch(address))):
        raise UserError(
            f"mipi:{address} is no sensor: use mipi, mipi:/dev/mediaN, "
            "or mipi:SERIAL as `asapd cameras` lists it"
        )
    if asked_format not in (None, *ENCODINGS):
        raise UserError(f"a MIPI sensor sends evt2, evt21 or evt3, not {asked_format}")


def is_meant(serial: str) -> bool:
    """Whether the source camera:SERIAL is a MIPI sensor. With no serial, USB comes first."""
    if not serial:
        return not attached_cameras() and bool(attached_sensors())
    return bool(SERIAL.fullmatch(serial)) and any(each.is_at(serial) for each in attached_sensors())


def open_sensor(address: str, asked_format: str | None = None) -> MipiDevice:
    return _open(_choose(address), asked_format, None)


def open_two_sensors(addresses: list[str], asked_formats: list[str | None]) -> list[MipiDevice]:
    """On one clock. The follower must be waiting when the leader's first pulse comes."""
    first, second = map(_choose, addresses)
    if first == second:
        raise DeviceError(printable(f"both cameras of the pair are {first}: give each its own"))
    is_cabled = _can_synchronise(first) and _can_synchronise(second)
    follower = _open(second, asked_formats[1], "follower" if is_cabled else None)
    if is_cabled:
        follower.name += " (the follower on the sync cable)"  # for when it is silent
    try:
        return [_open(first, asked_formats[0], "leader" if is_cabled else None), follower]
    except BaseException:
        follower.close()
        raise


def absence(address: str, attached: list[Sensor]) -> tuple[str, str]:
    """That no sensor is at the address, and what to do."""
    which = f"no MIPI sensor found{f' at {address}' if address else ''}"
    if attached:
        others = (f"{each} ({each.media or each.state})" for each in attached)
        return f"{which}, only {', '.join(others)}", "name one of those"
    advice = overlay_advice() or "load its device tree overlay"
    return f"{which}, and no overlay for one is loaded", advice


def _choose(address: str) -> Sensor:
    attached = attached_sensors()
    named = [sensor for sensor in attached if sensor.is_at(address)]
    for sensor in named:
        if sensor.state == "ready":
            return sensor
    problem = named[0].problem() if named else "; ".join(absence(address, attached))
    raise DeviceError(printable(str(problem)))


def _can_synchronise(sensor: Sensor) -> bool:
    with contextlib.suppress(OSError), Node(sensor.nodes[1]) as node:
        return SYNC_MODE in Controls(node)
    return False


def _open(sensor: Sensor, asked_format: str | None, role: Role | None) -> MipiDevice:
    try:
        return MipiDevice(sensor, asked_format, role)
    except OSError as error:
        raise DeviceError(printable(str(sensor.after(error).problem()))) from error
    except ValueError as error:
        raise DeviceError(printable(f"{sensor} cannot be used: {error}")) from error
