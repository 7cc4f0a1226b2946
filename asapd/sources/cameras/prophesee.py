"""Prophesee's EVK3 and EVK4 and CenturyArks' SilkyEvCam, through neuromorphic-drivers."""

from dataclasses import replace
from functools import partial
from typing import Any

import neuromorphic_drivers as nd
import numpy as np

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records
from asapd.base.chunk import Chunk
from asapd.base.records import FALLING_EDGE, RISING_EDGE, make_triggers
from asapd.sources.cameras.controls import rectangle, whole_number
from asapd.sources.cameras.lossy import LossyDevice
from asapd.sources.cameras.usb import UsbCamera
from asapd.sources.live.device import Control, Device, DeviceError

# 16 MiB in all. A buffer may be handed over only once it is full, so they are small.
_RING = {"buffer_length": 16384, "ring_length": 1024, "parallel_submissions": 64}

_BIASES = {
    "diff": "bias_diff",
    "diff_on": "bias_diff_on",
    "diff_off": "bias_diff_off",
    "pr": "bias_pr",
    "fo": "bias_fo",
    "fo_p": "bias_fo",
    "hpf": "bias_hpf",
    "refr": "bias_refr",
}


def open_prophesee(found: UsbCamera, serial: str | None) -> Device:
    causes = []
    for model in found.prophesee_models:
        module = getattr(nd, model)
        configuration = module.Configuration()
        try:
            # Without a model's configuration, the driver would search the network too.
            camera = nd.open(
                configuration=configuration,
                iterator_timeout=0.0,
                serial=serial,
                ring_configuration=module.RingConfiguration(**_RING),
            )
            return PropheseeDevice(camera, configuration)
        except RuntimeError as error:
            causes.append(str(error))
    cause = "; ".join(dict.fromkeys(causes))
    raise DeviceError(f"{found} cannot be opened ({cause}); still trying")


class PropheseeDevice(LossyDevice):
    def __init__(self, camera: Any, configuration: Any) -> None:
        self._camera = camera
        self._configuration = configuration
        self.name = f"{camera.name().value} {camera.serial()}"
        properties = camera.properties()
        self.resolution = (properties.width, properties.height)
        if getattr(configuration, "enable_external_trigger", False):
            self.streams = ("events", "triggers")
        self._crop = rectangle(None, self.resolution)
        self._bounds = camera.biases_bounds()
        self._dropped = self._dropped_and_told = 0

    def controls(self) -> dict[str, Control]:
        controls = {}
        # For the VGA model the driver takes the masks, but does not send them to the sensor.
        if self._configuration.type() != "centuryarks_vga":
            controls["crop"] = Control(lambda: list(self._crop), self._set_crop)
        for bias, name in _BIASES.items():
            if hasattr(self._bounds, bias):
                controls[name] = Control(partial(self._bias, bias), partial(self._set_bias, bias))
        return controls

    def close(self) -> None:
        self._camera.close()

    def _read(self) -> Chunk | None:
        try:
            status, packet = next(self._camera)
        except RuntimeError as error:
            raise DeviceError(
                f"{self.name} was unplugged, or its connection failed ({error}); "
                "waiting for it to come back"
            ) from error
        chunk = None
        if status.ring is not None:
            self._dropped = status.ring.dropped_packets
            chunk = self._convert(packet)
        # The count rises while older data still waits. The gap comes where that data ends.
        if self._dropped != self._dropped_and_told and (
            chunk is None or packet.polarity_events_overflow_indices is not None
        ):
            self._dropped_and_told = self._dropped
            self._hold_after_loss(chunk or Chunk())
            return None
        return chunk

    def _convert(self, packet: Any) -> Chunk:
        chunk = Chunk()
        if packet.polarity_events is not None:
            chunk.events = _padded(packet.polarity_events)
        if "triggers" in self.wanted and (triggers := packet.trigger_events) is not None:
            kinds = np.where(triggers["rising"], RISING_EDGE, FALLING_EDGE)
            chunk.triggers = make_triggers(triggers["t"], kinds, triggers["id"])
        return chunk

    def _bias(self, bias: str) -> int:
        return int(getattr(self._configuration.biases, bias))

    def _set_bias(self, bias: str, value: object) -> None:
        bounds = getattr(self._bounds, bias)
        level = whole_number(value, int(bounds.minimum), int(bounds.maximum))
        self._update(biases=replace(self._configuration.biases, **{bias: level}))

    def _set_crop(self, value: object) -> None:
        x, y, width, height = crop = rectangle(value, self.resolution)
        mask = nd.RowColumnMask(*self.resolution, set=True)
        mask.clear_rectangle(x, self.resolution[1] - y - height, width, height)  # rows count up
        self._update(x_mask=mask.x_mask(), y_mask=mask.y_mask())
        self._crop = crop

    def _update(self, **changes: Any) -> None:
        configuration = replace(self._configuration, **changes)
        try:
            self._camera.update_configuration(configuration)
        except RuntimeError as error:
            raise ValueError(str(error)) from error
        self._configuration = configuration


def _padded(packed: Records) -> Records:
    events = np.zeros(len(packed), EVENT_DTYPE)
    for ours, theirs in zip("txyp", ("t", "x", "y", "on"), strict=True):
        events[ours] = packed[theirs]
    return events
