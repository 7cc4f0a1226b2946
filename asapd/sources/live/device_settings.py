"""Keeps what the user set on a camera, so that it holds again after a reconnect."""

import contextlib
import logging
from collections.abc import Iterable, Mapping
from typing import Any

from asapd.sources.live.device import Control, Device
from asapd.sources.thresholds import SWITCH, Scale, Thresholds, ladder

log = logging.getLogger(__name__)


class DeviceSettings:
    def __init__(self, chosen: dict[str, Any]) -> None:
        """`chosen` is kept up to date, for a driver that takes some settings only as it opens."""
        self.names = list(chosen)  # of the last device seen
        self.thresholds = Thresholds()
        self._scales: Mapping[str, Scale] = {}
        self._chosen = chosen
        self._controls: dict[str, Control] | None = None

    def attach(self, device: Device) -> None:
        self._controls, self._scales = device.controls(), device.threshold_scales
        if self._scales:
            switch = Control(lambda: self.thresholds.is_on, self._switch)
            self._controls = self._controls | {SWITCH: switch}
        self.names = list(self._controls)
        for name, value in self._chosen.items():
            try:
                if name not in self._controls:
                    raise ValueError("it has no such setting")
                self._controls[name].set(value)
            except Exception as error:
                log.warning("cannot set %s on %s: %s", name, device.name, error)
        self._start_from_the_users(self._controls)

    def detach(self) -> None:
        self._controls = None
        self.thresholds.start_over([])

    def read(self) -> dict[str, Any]:
        """Thresholds are given as the user has them, also while they are raised."""
        values = {name: self._chosen.get(name) for name in self.names}
        for name, control in (self._controls or {}).items():
            with contextlib.suppress(Exception):  # it has just been unplugged
                values[name] = control.get()
        return values | self.thresholds.steps[0] if self.thresholds.step else values

    def change(self, changes: dict[str, Any]) -> None:
        # The range of a Gen4.1's thresholds depends on its bias_diff.
        if (
            self._controls
            and self._scales
            and changes.keys() & {SWITCH, "bias_diff", *self._scales}
        ):
            lowered = self.thresholds.steps[0] if self.thresholds.step else {}
            _set_all_or_none(self._controls, [*lowered.items(), *changes.items()])
            self._start_from_the_users(self._controls)
        elif self._controls is not None:
            _set_all_or_none(self._controls, changes.items())
        elif SWITCH in changes and self._scales:
            self._switch(changes[SWITCH])
        for name, value in changes.items():
            self._chosen.pop(name, None)  # they are set again in this order, which can matter
            self._chosen[name] = value

    def raise_thresholds(self, step: int, epoch: int) -> None:
        if self._controls and epoch == self.thresholds.epoch:
            _set_all_or_none(self._controls, self.thresholds.steps[step].items())
            self.thresholds.step = step

    def _switch(self, value: object) -> None:
        if not isinstance(value, bool):
            raise ValueError(f"give true or false, not {value!r:.60}")
        self.thresholds.is_on = value
        if value:
            self.thresholds.has_been_on.set()

    def _start_from_the_users(self, controls: dict[str, Control]) -> None:
        values = {name: controls[name].get() for name in self._scales}
        self.thresholds.start_over(ladder(self._scales, values))


def _set_all_or_none(controls: dict[str, Control], changes: Iterable[tuple[str, Any]]) -> None:
    earlier: list[tuple[str, Any]] = []
    for name, value in changes:
        try:
            before = controls[name].get()
            controls[name].set(value)
            earlier.append((name, before))
        except Exception as error:
            for changed, old_value in reversed(earlier):
                with contextlib.suppress(Exception):
                    controls[changed].set(old_value)
            raise ValueError(f"{name}: {error}") from error
