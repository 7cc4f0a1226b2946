"""Brings a running daemon into line with its settings file, for all of its cameras or for none."""

import contextlib
import logging
import signal
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

from asapd.base.errors import UserError
from asapd.daemon.camera import ServedCamera
from asapd.daemon.controls import change_filters, check_names
from asapd.daemon.event_loop import EventLoop
from asapd.daemon.requests import Reloaded
from asapd.filters import FILTERS
from asapd.settings import LOOP_KEYS, Settings
from asapd.settings.calibration import calibration_for
from asapd.settings.cameras import SECTION, Cameras
from asapd.sources.cameras.controls import OUTSIDE_RANGE

log = logging.getLogger(__name__)

_FIXED_AT_START = ("source", *LOOP_KEYS, "priority", "reading", "rate")


class Reload:
    """Two steps, of which the first may wait for the camera. If it raises, nothing has changed."""

    def __init__(self, camera: ServedCamera, wanted: Settings) -> None:
        """Not on the serving thread."""
        self.dispatcher, self.server, self.wanted = camera.dispatcher, camera.server, wanted
        self.calibration = calibration_for(camera.source, wanted)
        self.refused: dict[str, str] = {}  # biases that are left as they are, and why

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
            self._change_all_in_range(changes)
        return self

    def _change_all_in_range(self, changes: dict[str, Any]) -> None:
        """Stored files have biases beyond the maker's ranges, and must open as at a start."""
        while changes:
            try:
                return self.dispatcher.source.change_settings(changes)
            except ValueError as error:
                name = str(error).partition(":")[0]
                if OUTSIDE_RANGE not in str(error) or name not in changes:
                    raise
                self.refused[name] = str(error)
                del changes[name]
        return None

    def take_replaced(self) -> dict[str, Any]:
        """The values from `asapd set` that the file has overridden, by their keys."""
        live, replaced = dict(self.server.live_changes), {}
        for section, wanted in (("camera", self._camera), ("filters", self._filters)):
            stored = getattr(self.server.settings, section)
            for name in [name for name in wanted if name in live and name not in self.refused]:
                if (value := live.pop(name)) not in (wanted[name], stored.get(name, wanted[name])):
                    replaced[f"{section}.{name}"] = value
        self.server.live_changes = live
        return replaced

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


Reloads = dict[str, Reload]


class Reloader:
    """It acts on SIGHUP, and on a request to any of the cameras."""

    def __init__(
        self,
        loop: EventLoop,
        cameras: dict[str, ServedCamera],
        read_settings: Callable[[], Cameras],
        on_begin: Callable[[], None],
        on_end: Callable[[str], None],
    ) -> None:
        """`on_end` is given what the daemon's status should say of the outcome."""
        self._loop = loop
        self._cameras = cameras
        self._read_settings = read_settings
        self._on_begin, self._on_end = on_begin, on_end
        for camera in cameras.values():
            camera.server.reload = self._begin
            self._file = camera.server.settings.file
        loop.on_signal(signal.SIGHUP, self._begin)

    def _begin(self, then: Reloaded | None = None) -> None:
        def ask_cameras(read: "Future[Reloads]") -> None:
            finish = partial(self._finish, then)
            self._loop.ask_source(lambda: _change_cameras(read.result()), finish)

        self._on_begin()
        self._loop.in_background(self._read, ask_cameras)

    def _read(self) -> Reloads:
        wanted = self._read_settings()
        if wanted.keys() != self._cameras.keys():
            raise ValueError(f"a change to the [{SECTION}.NAME] sections needs a restart")
        return {name: Reload(camera, wanted[name]) for name, camera in self._cameras.items()}

    def _finish(self, then: Reloaded | None, reloads: "Future[Reloads]") -> None:
        file, refusal, later, warnings = self._file, None, [], []
        replaced: dict[str, Any] = {}
        try:
            for name, reload in reloads.result().items():
                own = f"{SECTION}.{name}." * bool(name)
                replaced |= {own + key: value for key, value in reload.take_replaced().items()}
                warnings += [f"left out {own}camera.{why}" for why in reload.refused.values()]
            later = _keys({name: reload.finish() for name, reload in reloads.result().items()})
        except BaseException as error:  # no mistake in a file may take the camera away
            cause = str(error) if isinstance(error, UserError) else f"{file}: {error}"
            refusal = f"the running settings are kept: {cause}"
            note = f"reload refused, {refusal}"
            log.error("%s", note)
        else:
            note = f"a restart is needed for {', '.join(later)}" if later else ""
            if later:
                log.warning("reloaded %s, but %s", file, note)
            else:
                log.info("reloaded %s", file)
            if replaced:
                log.warning("the file has replaced these values from `asapd set`: %s", replaced)
            for warning in warnings:
                log.warning("%s: %s", file, warning)
        self._on_end(note)
        if then:
            then(refusal, {"needs_restart": later, "replaced": replaced, "warnings": warnings})


def _change_cameras(reloads: Reloads) -> Reloads:
    """If one refuses, those before it are set back."""
    with contextlib.ExitStack() as if_refused:
        for count, (name, reload) in enumerate(reloads.items(), 1):
            source, is_last = reload.dispatcher.source, count == len(reloads)
            before = {} if is_last else source.read_settings()
            try:
                reload.change_camera()
            except ValueError as error:
                raise ValueError(f"{name}: " * bool(name) + str(error)) from error
            after = source.read_settings() if before else {}
            if undo := {key: value for key, value in before.items() if after.get(key) != value}:
                if_refused.callback(source.change_settings, undo)
        if_refused.pop_all()
    return reloads


def _keys(by_camera: dict[str, list[str]]) -> list[str]:
    """A key that only some cameras have is given as the file spells it."""
    keys = (
        key if all(key in each for each in by_camera.values()) else f"{SECTION}.{name}.{key}"
        for name, own in by_camera.items()
        for key in own
    )
    return list(dict.fromkeys(keys))
