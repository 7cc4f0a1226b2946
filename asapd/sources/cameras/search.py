"""Picks a USB camera and opens it with its driver."""

from functools import partial
from typing import Any

from asapd.base.text import printable
from asapd.sources.cameras.driver import Driver, Role
from asapd.sources.cameras.process import CameraProcess, start_cameras
from asapd.sources.cameras.usb import HAS_ANOTHER_SERIAL, UsbCamera, attached_cameras
from asapd.sources.live.device import DeviceError


def open_camera(
    serial: str | None, tick: float, settings: dict[str, Any], role: Role | None = None
) -> CameraProcess:
    """Opens the first camera that can be opened, of those with that serial number if given."""
    attached = attached_cameras()
    named = [camera for camera in attached if serial is None or camera.has_serial(serial)]
    problems = []
    for camera in named or [each for each in attached if serial and each.may_have_serial(serial)]:
        if problem := camera.problem():
            problems.append(problem)
            continue
        # neuromorphic-drivers chooses by the board's serial number, or else takes the first.
        drivers_serial = camera.board.serial if camera.board else serial
        if named and not camera.board and sum(each.is_prophesee for each in attached) == 1:
            drivers_serial = None  # the kernel's may be another
        opener = partial(_open_driver, camera, drivers_serial, tick, settings.get("max_rate"), role)
        try:
            return start_cameras([camera], opener, tick)[0]
        except DeviceError as error:
            problems.append(str(error))
    if named:
        raise DeviceError(printable(problems[0]))
    for problem in problems:
        if HAS_ANOTHER_SERIAL not in problem:  # it may well be the one
            raise DeviceError(printable(f"no camera with serial number {serial} found: {problem}"))
    raise DeviceError(printable(_absence(serial, attached)))


def open_two(
    serials: list[str], tick: float, settings: list[dict[str, Any]]
) -> list[CameraProcess]:
    """On one clock. The first Prophesee camera leads. For iniVation's, the cable decides."""
    attached = attached_cameras()
    found = [
        next((each for each in attached if each.has_serial(serial)), None) for serial in serials
    ]
    inivation = [each for each in found if each and not each.is_prophesee]
    if len(inivation) == 2:
        if problem := inivation[0].problem() or inivation[1].problem():
            raise DeviceError(printable(problem))
        return start_cameras(inivation, partial(_open_inivation_pair, inivation, tick), tick)
    if inivation and all(found):
        raise DeviceError(
            printable(f"{found[0]} and {found[1]} cannot share a clock: serve each on its own")
        )
    if inivation or sum(each.is_prophesee for each in attached) < 2:
        raise DeviceError(printable(_absence(serials[found.index(None)], attached)))
    # The follower must be waiting when the leader's first pulse comes, seconds into its opening.
    follower = open_camera(serials[1], tick, settings[1], "follower")
    follower.name += " (the follower on the sync cable)"  # for when it is silent
    try:
        return [open_camera(serials[0], tick, settings[0], "leader"), follower]
    except BaseException:
        follower.close()
        raise


def _absence(serial: str | None, attached: list[UsbCamera]) -> str:
    which = f"no camera with serial number {serial}" if serial else "no camera"
    others = ", ".join(f"{camera} ({camera.state()})" for camera in attached)
    only = f", only {others}" if others else ""
    return f"{which} found{only}; still looking. `asapd demo` needs no camera"


def _open_driver(
    camera: UsbCamera, serial: str | None, tick: float, max_rate: object, role: Role | None
) -> list[Driver]:
    """In the camera's own process, which alone loads the vendor's library."""
    if camera.is_prophesee:
        from asapd.sources.cameras.prophesee import open_prophesee

        return [open_prophesee(camera, serial, tick, max_rate, role)]

    from asapd.sources.cameras.inivation import open_inivation

    return [open_inivation(camera, tick)]


def _open_inivation_pair(cameras: list[UsbCamera], tick: float) -> list[Driver]:
    from asapd.sources.cameras.inivation import open_inivation_pair

    return open_inivation_pair(cameras, tick)
