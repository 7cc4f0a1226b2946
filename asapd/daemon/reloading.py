"""Brings a running daemon into line with its settings file, as far as that needs no restart."""

from dataclasses import dataclass, replace
from typing import Any

from asap_client import Calibration
from asapd.daemon.controls import change_filters, check_names
from asapd.daemon.requests import Server
from asapd.filters import FILTERS
from asapd.lanes.dispatcher import Dispatcher
from asapd.settings import LOOP_KEYS, Settings

_FIXED_AT_START = ("source", *LOOP_KEYS, "priority", "reading", "rate")


@dataclass
class Reload:
    """Two steps, of which the first may wait for the camera. If it raises, nothing has changed."""

    dispatcher: Dispatcher
    server: Server
    wanted: Settings
    calibration: Calibration | None

    def change_camera(self) -> "Reload":
        """Not on the serving thread."""
        source, before, camera = self.dispatcher.source, self.server.settings.camera, self._camera
        self.dispatcher.filters.prepare(self._filters)  # only to check them
        current = source.read_settings() if camera else {}
        changes = {
            name: value
            for name, value in camera.items()
            if value != before.get(name) or value != current.get(name, value)
        }
        if changes:
            if not source.trouble:  # a camera that is away will be given them when it is back
                check_names(source, changes)
            source.change_settings(changes)
        return self

    def finish(self) -> list[str]:
        """Returns the keys that need a restart."""
        running, wanted = self.server.settings, self.wanted
        fixed = {name: getattr(running, name) for name in _FIXED_AT_START}
        later = [key for name in fixed for key in _changed_keys(name, running, wanted)]
        if wanted.source == running.source:
            # The camera's value from before it was set is not known: only a restart brings it back.
            later += [f"camera.{name}" for name in running.camera if name not in wanted.camera]
        change_filters(self.dispatcher, self._filters)
        self.server.settings = replace(wanted, **fixed, camera={**running.camera, **self._camera})
        self.server.calibration = self.calibration
        return later

    @property
    def _filters(self) -> dict[str, Any]:
        return {name: self.wanted.filters.get(name) for name in FILTERS}

    @property
    def _camera(self) -> dict[str, Any]:
        """None of them, if they are meant for another source."""
        return self.wanted.camera if self.wanted.source == self.server.settings.source else {}


def _changed_keys(name: str, running: Settings, wanted: Settings) -> list[str]:
    old, new = getattr(running, name), getattr(wanted, name)
    if hasattr(old, "__dataclass_fields__"):
        return [f"{name}.{key}" for key, value in vars(old).items() if value != getattr(new, key)]
    return [name] if old != new else []
