"""Brings a running daemon into line with its settings file, as far as that needs no restart."""

from dataclasses import replace

from asap_client import Calibration
from asapd.daemon.controls import change_settings
from asapd.daemon.requests import Server
from asapd.filters import FILTERS
from asapd.lanes.dispatcher import Dispatcher
from asapd.settings import Settings

_FIXED_AT_START = (
    "source",
    "tick",
    "speed",
    "loop",
    "start",
    "duration",
    "wait_for",
    "core",
    "priority",
    "reading",
    "rate",
)


def apply_settings(
    dispatcher: Dispatcher, server: Server, wanted: Settings, calibration: Calibration | None
) -> list[str]:
    """Returns the keys that need a restart. After a ValueError, nothing has changed."""
    running, source = server.settings, dispatcher.source
    fixed = {name: getattr(running, name) for name in _FIXED_AT_START}
    later = [key for name in fixed for key in _changed_keys(name, running, wanted)]
    if wanted.source == running.source:
        # The camera's value from before it was set is not known, so only a restart brings it back.
        later += [f"camera.{name}" for name in running.camera if name not in wanted.camera]
        camera = wanted.camera
    else:
        camera = {}  # they are meant for the other source

    current = source.read_settings() if camera else {}
    changes = {
        name: value
        for name, value in camera.items()
        if value != running.camera.get(name) or value != current.get(name, value)
    }
    filters = {name: wanted.filters.get(name) for name in FILTERS}
    if source.trouble and changes:  # the camera is away, and will be given them when it is back
        change_settings(dispatcher, filters)
        source.change_settings(changes)
    else:
        change_settings(dispatcher, {**changes, **filters})
    server.settings = replace(wanted, **fixed, camera={**running.camera, **camera})
    server.calibration = calibration
    return later


def _changed_keys(name: str, running: Settings, wanted: Settings) -> list[str]:
    old, new = getattr(running, name), getattr(wanted, name)
    if hasattr(old, "__dataclass_fields__"):
        return [f"{name}.{key}" for key, value in vars(old).items() if value != getattr(new, key)]
    return [name] if old != new else []
