"""iniVation cameras and dv-processing's network streams, which are read alike."""

import contextlib
import socket
from datetime import timedelta
from typing import Any

import dv_processing as dv

from asap_client._records import EVENT_DTYPE
from asapd.sources.device import Device, DeviceError
from asapd.sources.recording import Chunk

_LEAST_USB_DELAY = 125e-6
_USUAL_USB_DELAY = 1e-3
_GREETING_TIMEOUT = 2.0


class DvDevice(Device):
    def __init__(self, reader: Any) -> None:
        self._reader = reader
        self.name = reader.getCameraName()
        if not reader.isEventStreamAvailable():
            raise DeviceError(f"{self.name} gives no events")
        width, height = reader.getEventResolution()
        self.resolution = (width, height)

    def read(self) -> Chunk | None:
        try:
            store = self._reader.getNextEventBatch()
            if store is not None:
                return Chunk(store.numpy().view(EVENT_DTYPE))
            if self._reader.isRunningAny():
                return None
        except RuntimeError as error:
            raise DeviceError(f"{self.name} failed: {cause_of(error)}") from error
        raise DeviceError(f"{self.name} was disconnected; waiting for it to come back")

    def close(self) -> None:
        self._reader = None  # dv-processing closes a device when it is freed


def cause_of(error: Exception) -> str:
    """dv-processing's message, without the C++ source location and stack trace."""
    lines = [line.strip() for line in str(error).split("Stacktrace")[0].splitlines()]
    return next((line for line in reversed(lines) if line), repr(error)).split(" [system:")[0]


def open_dv_camera(serial: str | None, tick: float) -> Device:
    try:
        found = [each for each in dv.io.camera.discover() if serial in (None, each.serialNumber)]
        if not found:
            which = f"no camera with serial number {serial}" if serial else "no camera"
            raise DeviceError(f"{which} found; still looking. `asapd demo` needs no camera")
        camera = dv.io.camera.open(found[0])
        camera.setTimeInterval(timedelta(seconds=tick))
        if hasattr(camera, "setUSBEarlyPacketDelay"):
            delay = min(max(tick, _LEAST_USB_DELAY), _USUAL_USB_DELAY)
            camera.setUSBEarlyPacketDelay(timedelta(seconds=delay))
        return DvDevice(camera)
    except (RuntimeError, ValueError, IndexError) as error:
        raise DeviceError(f"the camera cannot be opened: {cause_of(error)}") from error


def open_dv_stream(address: str | tuple[str, int]) -> Device:
    place = address if isinstance(address, str) else f"{address[0]}:{address[1]}"
    try:
        reached = _greet(address)
        return DvDevice(dv.io.NetworkReader(*reached))
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or cause_of(error)
        raise DeviceError(f"no dv-processing stream at {place} ({cause}); still trying") from error


def _greet(address: str | tuple[str, int]) -> tuple[str] | tuple[str, int]:
    """NetworkReader would wait for a silent server for ever, holding the GIL. So look first."""
    with contextlib.ExitStack() as stack:
        if isinstance(address, str):
            connection = stack.enter_context(socket.socket(socket.AF_UNIX))
            connection.settimeout(_GREETING_TIMEOUT)
            connection.connect(address)
        else:
            connection = stack.enter_context(socket.create_connection(address, _GREETING_TIMEOUT))
        with connection.makefile("rb") as stream:
            if stream.read(12)[8:] != b"IOHE":
                raise ValueError("something else answers there")
        return (address,) if isinstance(address, str) else connection.getpeername()[:2]
