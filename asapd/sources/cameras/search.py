"""Picks a USB camera and opens it with its driver."""

from asapd.base.text import printable
from asapd.sources.cameras.usb import UsbCamera, attached_cameras
from asapd.sources.live.device import Device, DeviceError


def open_camera(serial: str | None, tick: float) -> Device:
    """Opens the first camera that can be opened, of those with that serial number if given."""
    attached = attached_cameras()
    named = [camera for camera in attached if serial in (None, camera.serial)]
    # A Prophesee camera's own serial number is known only to its driver.
    candidates = named or [camera for camera in attached if camera.prophesee_models]
    problems = []
    for camera in candidates:
        if problem := camera.problem():
            problems.append(problem)
            continue
        try:
            return _open(camera, serial, tick, attached)
        except DeviceError as error:
            problems.append(str(error))
    raise DeviceError(printable(problems[0] if named else _absence(serial, attached)))


def _absence(serial: str | None, attached: list[UsbCamera]) -> str:
    which = f"no camera with serial number {serial}" if serial else "no camera"
    others = ", ".join(f"{camera} ({camera.state()})" for camera in attached)
    only = f", only {others}" if others else ""
    return f"{which} found{only}; still looking. `asapd demo` needs no camera"


def _open(camera: UsbCamera, serial: str | None, tick: float, attached: list[UsbCamera]) -> Device:
    if not camera.prophesee_models:
        from asapd.sources.cameras.inivation import open_inivation

        return open_inivation(camera, tick)

    from asapd.sources.cameras.prophesee import open_prophesee

    # The kernel's serial number may not be the driver's, so it is passed on only if needed.
    is_alone = sum(bool(other.prophesee_models) for other in attached) == 1
    return open_prophesee(camera, None if is_alone and serial == camera.serial else serial)
