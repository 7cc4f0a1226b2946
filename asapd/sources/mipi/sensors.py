"""Which sensors the kernel knows, and whether they can be opened. None is disturbed."""

import contextlib
import errno
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from asapd.sources.mipi import kernel
from asapd.sources.mipi.capture import Capture
from asapd.sources.mipi.graph import Graph
from asapd.sources.mipi.kernel import Node

SERIAL = re.compile(r"\d+-[0-9a-f]{4}")  # the I²C bus and address, which name the connector

_MODELS = {"genx320": "GenX320", "imx636": "IMX636"}  # by the driver's name
_MODULES = {"GenX320": "genx320-driver", "IMX636": "imx636"}
_STATES = {
    errno.ENOENT: "hidden",
    errno.EACCES: "forbidden",
    errno.EPERM: "forbidden",
    errno.EBUSY: "busy",
}
_PROBLEMS = {
    "no driver": "has its overlay, but the kernel module {module} is not loaded; install "
    "Prophesee's sensor drivers for this kernel, and run `sudo modprobe {module}`",
    "no answer": "has its overlay and its module, but did not answer; with the power off, check "
    "its cable, and that the overlay names its connector",
    "hidden": "is attached, but {cause} is missing; see `dmesg`, or in a container pass in "
    "/dev/media*, /dev/video* and /dev/v4l-subdev*",
    "forbidden": "is attached, but this user may not open {cause}; join the group video",
    "busy": "is in use by another program; close that program",
    "failed": "cannot be opened ({cause}); see `dmesg`",
}
_OVERLAYS = {
    "Raspberry Pi 5": "run `sudo dtoverlay genx320` or `imx636`, with `,cam0` for that connector",
    "KV260": "run `sudo xmutil loadapp prophesee-kv260-imx636`, or `-genx320`",
}


@dataclass(frozen=True)
class Sensor:
    model: str
    serial: str
    state: str = "ready"
    cause: str = ""  # of that state
    media: Path | None = None
    entity: int = 0
    nodes: tuple[Path, ...] = ()  # the media device, then those from the sensor to the video node

    def __str__(self) -> str:
        return f"{self.model} {self.serial}"

    def problem(self) -> str | None:
        problem = _PROBLEMS.get(self.state)
        return problem and f"{self} {problem.format(cause=self.cause, module=_MODULES[self.model])}"

    def after(self, error: OSError) -> "Sensor":
        """In the state that the error shows."""
        state = _STATES.get(error.errno or 0, "failed")
        place = error.filename or "its buffers"
        cause = f"{place}: {error.strerror}" if state == "failed" else str(place)
        return replace(self, state=state, cause=cause)

    def is_at(self, address: str) -> bool:
        """An address is a serial number or a media device. An empty one fits every sensor."""
        if not address.startswith("/"):
            return address in ("", self.serial)
        try:
            # Of a media device that may not be opened, it is not known which sensor it has.
            return (self.media or Path(self.cause)).samefile(kernel.ROOT / address[1:])
        except OSError:
            return False


def attached_sensors() -> list[Sensor]:
    """Also those that the device tree names, but that cannot be used."""
    sensors: dict[str, Sensor] = {}
    refusal: OSError = FileNotFoundError(errno.ENOENT, "", "its media device")
    for path in sorted((kernel.ROOT / "dev").glob("media[0-9]*")):
        try:
            with Node(path) as media:
                graph = Graph(media)
        except OSError as error:
            refusal = error if isinstance(error, PermissionError) else refusal
            continue
        for number, entity in graph.entities.items():
            driver, _, serial = entity.name.partition(" ")
            if driver in _MODELS:
                sensor = Sensor(_MODELS[driver], serial, media=path, entity=number)
                sensors[serial] = _checked(sensor, graph)

    bus = kernel.ROOT / "sys/bus/i2c"
    for client in bus.glob("devices/*-*"):
        if (driver := _read(client / "name")) in _MODELS and client.name not in sensors:
            sensor = Sensor(_MODELS[driver], client.name).after(refusal)
            if not (client / "driver").exists():
                has_module = (bus / "drivers" / driver).exists()
                sensor = replace(sensor, state="no answer" if has_module else "no driver", cause="")
            sensors[client.name] = sensor
    return [sensors[serial] for serial in sorted(sensors)]


def overlay_advice() -> str | None:
    """How to make the kernel look for a sensor, if this is a board that takes one."""
    board = _read(kernel.ROOT / "sys/firmware/devicetree/base/model")
    return next((advice for name, advice in _OVERLAYS.items() if name in board), None)


def _checked(sensor: Sensor, graph: Graph) -> Sensor:
    assert sensor.media
    if not (route := graph.route(sensor.entity)):
        return replace(sensor, state="failed", cause=f"{sensor.media} has no video node for it")
    try:
        entities = [sensor.entity, *(link.sink.entity for link in route)]
        paths = [graph.entities[each].path() for each in entities]
        sensor = replace(sensor, nodes=(sensor.media, *paths))
        for path in paths[:-1]:  # opening one could power the sensor up
            if not os.access(path, os.R_OK | os.W_OK):
                number = errno.EACCES if path.exists() else errno.ENOENT
                raise OSError(number, os.strerror(number), str(path))
        with Node(paths[-1]) as video, Capture(video):
            return sensor
    except OSError as error:
        return sensor.after(error)


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text("utf-8", "replace").strip()
    return ""
