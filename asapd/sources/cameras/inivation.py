"""Opens an iniVation camera through dv-processing, set to hand its data over every tick."""

import logging
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import dv_processing as dv

from asapd.sources.cameras.dv_device import DV_ERRORS, DvDevice, cause_of
from asapd.sources.cameras.inivation_controls import controls_of
from asapd.sources.cameras.usb import UsbCamera
from asapd.sources.live.device import Device, DeviceError

log = logging.getLogger(__name__)

_QUEUE_LENGTH = 256
_LEAST_USB_DELAY = 125e-6
_USUAL_USB_DELAY = 1e-3
_READOUT_RATES = (2000, 5000, 10000, 15000)
_SWITCHES = (
    "setEventsRunning",
    "setFramesRunning",
    "setImuRunningAccelerometer",
    "setImuRunningGyroscope",
    "setImuRunningTemperature",
    "setDetectorRisingEdges",
    "setDetectorFallingEdges",
    "setDetectorRunning",
)


def open_inivation(found: UsbCamera, tick: float) -> Device:
    try:
        return _open(found, tick)
    except DV_ERRORS as error:
        cause = cause_of(error)
    # Raised out here, it holds no traceback that would keep the camera claimed.
    raise DeviceError(f"{found} cannot be opened ({cause}); still trying")


def _open(found: UsbCamera, tick: float) -> Device:
    for descriptor in dv.io.camera.discover():
        if (descriptor.busNumber, descriptor.devAddress) == (found.bus, found.address):
            break
    else:
        raise ValueError("dv-processing does not list it: its firmware may need an update")
    camera = dv.io.camera.open(descriptor)
    switches = [(method, True) for method in _SWITCHES if hasattr(camera, method)]
    for method, value in [*_latency_settings(camera, tick), *switches]:
        try:
            getattr(camera, method)(value)
        except DV_ERRORS as error:  # it still gives events
            log.warning("%s refuses %s(%s): %s", found, method, value, cause_of(error))
    return DvDevice(
        camera,
        queue_length=_QUEUE_LENGTH,
        when_gone="was unplugged, or its connection failed",
        controls=controls_of(camera),
    )


def _latency_settings(camera: Any, tick: float) -> Iterator[tuple[str, Any]]:
    """Events wait in the library, in the camera's USB buffer, and on a DVXplorer in the sensor."""
    yield "setTimeInterval", timedelta(seconds=tick)
    usb_delay = timedelta(seconds=min(max(tick, _LEAST_USB_DELAY), _USUAL_USB_DELAY))
    if hasattr(camera, "setUSBEarlyPacketDelay"):
        yield "setUSBEarlyPacketDelay", usb_delay
    if hasattr(camera, "setMIPITimeoutValue"):
        yield "setMIPITimeoutValue", min(usb_delay, camera.getMIPITimeoutValue())
        yield "setMIPITimeoutEnable", True
    if hasattr(camera, "setReadoutFPS"):
        enough = (rate for rate in _READOUT_RATES if rate * tick >= 1)
        rate = next(enough, _READOUT_RATES[-1])
        if int(camera.getReadoutFPS().name.rpartition("_")[2]) < min(rate, 1 / tick):
            yield "setReadoutFPS", getattr(dv.io.camera.DVXplorer.ReadoutFPS, f"VARIABLE_{rate}")
