"""The usual camera settings, in terms of the sensor's V4L2 controls."""

from functools import partial

from asapd.sources.cameras.controls import (
    BIAS_RANGES,
    CONTROL_NAMES,
    Rectangle,
    bias_level,
    bias_scales,
    is_number,
    rectangle,
)
from asapd.sources.live.device import Control
from asapd.sources.mipi import kernel
from asapd.sources.mipi.controls import Controls
from asapd.sources.mipi.kernel import Node

_CROP, _CROP_BOUNDS = 0, 2  # a selection's target
_RESOLUTIONS = {"GenX320": (320, 320), "IMX636": (1280, 720)}  # for a driver that cannot crop
_LEAST_RATE = 10_000  # one event in each of the rate controller's periods


class SensorSettings:
    def __init__(self, model: str, sensor: Node, controls: Controls) -> None:
        self._sensor, self._controls = sensor, controls
        # Metavision's files and an EVK4 give an IMX636's biases as offsets from the factory's.
        self._has_offsets = model == "IMX636"
        self._biases = [name for name in CONTROL_NAMES if "bias" in name and name in controls]
        self._has_rate = "erc_enable" in controls and "erc_rate" in controls
        bounds = self._selection(_CROP_BOUNDS)
        self._can_crop = bounds is not None
        self.resolution = bounds[2:] if bounds else _RESOLUTIONS[model]
        has_both = {"bias_diff_on", "bias_diff_off"} <= {*self._biases}
        self.threshold_scales = bias_scales(model.lower(), self._limits) if has_both else {}

    def controls(self) -> dict[str, Control]:
        controls = {}
        if self._has_rate:
            controls["max_rate"] = Control(self._max_rate, self._set_max_rate)
        if self._can_crop:
            controls["crop"] = Control(lambda: list(self._selection(_CROP) or ()), self._set_crop)
        for name in self._biases:
            controls[name] = Control(partial(self._bias, name), partial(self._set_bias, name))
        return controls

    def reset(self) -> None:
        """The driver keeps what the last program set. The sensor must be streaming."""
        for name in [*self._biases, *["erc_enable"] * self._has_rate]:
            self._controls.set(name, self._controls.default(name))
        if self._can_crop and self._selection(_CROP) != rectangle(None, self.resolution):
            self._set_crop(None)

    def _origin(self, name: str) -> int:
        return self._controls.default(name) if self._has_offsets else 0

    def _bias(self, name: str) -> int:
        return self._controls.get(name) - self._origin(name)

    def _limits(self, name: str) -> tuple[int, int]:
        origin = self._origin(name)
        least, most = (limit - origin for limit in self._controls.limits(name))
        if self._has_offsets:  # its driver takes more than the maker advises
            lowest, highest = BIAS_RANGES["imx636"][name]
            least, most = max(least, lowest), min(most, highest)
        return least, most

    def _set_bias(self, name: str, value: object) -> None:
        self._controls.set(name, self._origin(name) + bias_level(value, *self._limits(name)))

    def _max_rate(self) -> int | None:
        return self._controls.get("erc_rate") if self._controls.get("erc_enable") else None

    def _set_max_rate(self, value: object) -> None:
        controls, most = self._controls, self._controls.limits("erc_rate")[1]
        if value is None:
            controls.set("erc_enable", 0)
            return
        if not is_number(value, _LEAST_RATE, most):
            raise ValueError(
                f"give {_LEAST_RATE} to {most} events a second, or none, not {value!r}"
            )
        # The driver sends the rate to the sensor only if it changes while the limit is on.
        controls.set("erc_enable", 1)
        if controls.get("erc_rate") == int(value):
            controls.set("erc_rate", int(value) - 1)
        controls.set("erc_rate", int(value))

    def _selection(self, target: int) -> Rectangle | None:
        asked = kernel.SubdevSelection(kernel.ACTIVE, target=target)
        found = self._sensor.try_to_ask(kernel.SUBDEV_G_SELECTION, asked)
        return (found.left, found.top, found.width, found.height) if found else None

    def _set_crop(self, value: object) -> None:
        crop = rectangle(value, self.resolution)
        wanted = kernel.SubdevSelection(kernel.ACTIVE, 0, _CROP, 0, *crop)
        self._sensor.ask(kernel.SUBDEV_S_SELECTION, wanted)
        if (taken := self._selection(_CROP)) != crop:
            raise ValueError(f"the driver took the crop {taken}, not {crop}")
