"""A plug-in's device, of which only the released interface is used.

`Device` grows with the built-in sources. A plug-in may have taken any newer name for its own ends,
such as `step` or `serial`, so those are neither read nor written.
"""

from typing import Any

from asapd.base.chunk import Chunk
from asapd.sources.live.device import Control, Device


def _passed_on(name: str) -> Any:
    return property(
        lambda self: getattr(self._device, name),
        lambda self, value: setattr(self._device, name, value),
    )


class PluggedDevice(Device):
    name = _passed_on("name")
    resolution = _passed_on("resolution")
    streams = _passed_on("streams")
    wanted = _passed_on("wanted")
    lost_events = _passed_on("lost_events")
    overflows = _passed_on("overflows")
    gaps = _passed_on("gaps")
    transit_time = _passed_on("transit_time")
    clock_reading = _passed_on("clock_reading")

    def __init__(self, device: Device) -> None:
        self._device = device

    def read(self) -> Chunk | None:
        return self._device.read()

    def controls(self) -> dict[str, Control]:
        return self._device.controls()

    def close(self) -> None:
        self._device.close()
