"""Picks a USB camera and opens it with its driver."""

from functools import partial
from typing import Any

from asapd.base.text import printable
from asapd.sources.cameras.driver import Driver
from asapd.sources.cameras.process import CameraProcess
from asapd.sources.cameras.usb import HAS_ANOTHER_SERIAL, UsbCamera, attached_cameras
from asapd.sources.live.device import Device, DeviceError


def open_camera(serial: str | None, tick: float, settings: dict[str, Any]) -> Device:
    """Opens the first camera that can be opened, of those with that serial number if given."""
    attached = attached_cameras()
    named = [camera for camera in attached if serial in (None, camera.serial)]
    # A Prophesee camera's own serial number is known only to its driver.
    prophesee = [camera for camera in attached if camera.prophesee_models]
    # The kernel's serial number may not be the driver's, so it is passed on only if needed.
    drivers_serial = None if named and len(prophesee) == 1 else serial
    problems = []
    for camera in named or prophesee:
        if problem := camera.problem():
            problems.append(problem)
            continue
        opener = partial(_open_driver, camera, drivers_serial, tick, settings.get("max_rate"))
        try:
            return CameraProcess(camera, opener, tick)
        except DeviceError as error:
            problems.append(str(error))
    if named:
        raise DeviceError(printable(problems[0]))
    for problem in problems:
        if HAS_ANOTHER_SERIAL not in problem:  # it may well be the one
            raise DeviceError(printable(f"no camera with serial number {serial} found: {problem}"))
    raise DeviceError(printable(_absence(serial, attached)))


def _absence(serial: str | None, attached: list[UsbCamera]) -> str:
    which = f"no camera with serial number {serial}" if serial else "no camera"
    others = ", ".join(f"{camera} ({camera.state()})" for camera in attached)
    only = f", only {others}" if others else ""
    return f"{which} found{only}; still looking. `asapd demo` needs no camera"


def _open_driver(camera: UsbCamera, serial: str | None, tick: float, max_rate: object) -> Driver:
    """In the camera's own process, which alone loads the vendor's library."""
    if camera.prophesee_models:
        from asapd.sources.cameras.prophesee import open_prophesee

        return open_prophesee(camera, serial, tick, max_rate)

    from asapd.sources.cameras.inivation import open_inivation

    return open_inivation(camera, tick)
