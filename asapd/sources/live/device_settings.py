"""Keeps what the user set on a camera, so that it holds again after a reconnect."""

import contextlib
import logging
from typing import Any

from asapd.sources.live.device import Control, Device

log = logging.getLogger(__name__)


class DeviceSettings:
    def __init__(self, chosen: dict[str, Any]) -> None:
        """`chosen` is kept up to date, for a driver that takes some settings only as it opens."""
        self.names = list(chosen)  # of the last device seen
        self._chosen = chosen
        self._controls: dict[str, Control] | None = None

    def attach(self, device: Device) -> None:
        self._controls = device.controls()
        self.names = list(self._controls)
        for name, value in self._chosen.items():
            try:
                if name not in self._controls:
                    raise ValueError("it has no such setting")
                self._controls[name].set(value)
            except Exception as error:
                log.warning("cannot set %s on %s: %s", name, device.name, error)

    def detach(self) -> None:
        self._controls = None

    def read(self) -> dict[str, Any]:
        values = {name: self._chosen.get(name) for name in self.names}
        for name, control in (self._controls or {}).items():
            with contextlib.suppress(Exception):  # it has just been unplugged
                values[name] = control.get()
        return values

    def change(self, changes: dict[str, Any]) -> None:
        if self._controls is not None:
            _set_all_or_none(self._controls, changes)
        for name, value in changes.items():
            self._chosen.pop(name, None)  # they are set again in this order, which can matter
            self._chosen[name] = value


def _set_all_or_none(controls: dict[str, Control], changes: dict[str, Any]) -> None:
    earlier: dict[str, Any] = {}
    for name, value in changes.items():
        try:
            before = controls[name].get()
            controls[name].set(value)
            earlier[name] = before
        except Exception as error:
            for changed, old_value in reversed(earlier.items()):
                with contextlib.suppress(Exception):
                    controls[changed].set(old_value)
            raise ValueError(f"{name}: {error}") from error
