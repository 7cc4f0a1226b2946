"""Keeps the camera's latest events and frame. It is a client only while a page is open."""

import contextlib
import logging
import math
import threading
import time

import asap_client
from asap_client import DaemonLostError, Frame, NoDaemonError, RefusedError
from asap_client._protocol import Message, socket_paths
from asapd.apps.status.address import Address
from asapd.apps.status.report import fetch_snapshot, streams_of
from asapd.apps.viewer.painter import Painter
from asapd.apps.viewer.picture import OVERLAY_COLOURS, Overlay, draw
from asapd.apps.viewer.window import WHOLE, Window
from asapd.base.text import printable

log = logging.getLogger(__name__)

_LINGER = 3.0  # seconds after the last page asked
_RETRY_INTERVAL = 0.5
_FRAME_LIFE = 5.0


class Scene:
    def __init__(
        self, address: Address, source: str | None = None, *, is_overlay: bool = False
    ) -> None:
        """With a `source`, it has that published stream in place of the camera's events."""
        self.refusal: str | None = None
        self._address, self._source, self._is_overlay = address, source, is_overlay
        self._overlays: dict[str, tuple[int, Scene]] = {}  # by name, with the colour
        self._lock = threading.Lock()
        self._is_ended = False
        self._asked_at = -math.inf
        self._is_asked_for = threading.Event()
        self._painter = Painter(self._draw)
        self._resolution = (0, 0)
        self._window: Window | None = None
        self._frame: tuple[Frame | None, float] = (None, -math.inf)  # and when it came

    def picture(self, most_width: float) -> bytes:
        """Empty while there is no camera."""
        for scene in (self, *(each for _, each in self._overlays.values())):
            scene._asked_at = time.monotonic()
            scene._is_asked_for.set()
        return self._painter.picture(max(math.ceil(self._resolution[0] / most_width), 1))

    def overlay(self, names: list[str]) -> list[Message]:
        """Draws the first few published streams over the camera's. Returns their legend."""
        with self._lock:
            overlays = {name: each for name, each in self._overlays.items() if name in names}
            for name in self._overlays.keys() - overlays:
                self._overlays[name][1]._end()
            for name in names if self._source is None else ():
                free = {*range(len(OVERLAY_COLOURS))} - {colour for colour, _ in overlays.values()}
                if free and name not in overlays:
                    overlays[name] = (
                        min(free),
                        (scene := Scene(self._address, name, is_overlay=True)),
                    )
                    threading.Thread(target=scene.run, daemon=True).start()
            self._overlays = overlays
        return [
            {"name": printable(name), "colour": OVERLAY_COLOURS[colour]}
            for name, (colour, _) in overlays.items()
        ]

    def run(self) -> None:
        while self._is_asked_for.wait() and not self._is_ended:
            try:
                with contextlib.suppress(NoDaemonError, DaemonLostError, EOFError):
                    self._follow()
            except (RefusedError, OSError) as error:
                if str(error) != self.refusal:
                    log.warning("%s", error)
                self.refusal = str(error)
            self._resolution, self._window, self._frame = (0, 0), None, (None, -math.inf)
            self._is_asked_for.clear()
            if self._is_ended:
                return
            time.sleep(_RETRY_INTERVAL)

    def _end(self) -> None:
        self._is_ended = True
        self._is_asked_for.set()

    def _draw(self, step: int) -> bytes:
        resolution, window, (frame, frame_at) = self._resolution, self._window, self._frame
        if not (window and all(resolution)):
            return b""
        is_fresh = time.monotonic() - frame_at < _FRAME_LIFE
        overlays = [
            Overlay(colour, size, own.events())
            for colour, scene in self._overlays.values()
            if (own := scene._window) and all(size := scene._resolution)
        ]
        return draw(resolution, window.events(), frame if is_fresh else None, step, overlays)

    def _status(self) -> Message:
        return fetch_snapshot(socket_paths(**self._address))

    def _follow(self) -> None:
        status = self._status()
        streams = self._streams_to_show(status)
        if self._source not in (None, *(each["name"] for each in status.get("published", ()))):
            self.refusal = printable(f"nobody publishes {self._source!r}")
            return
        with asap_client.connect(
            WHOLE,
            **self._address,
            name=f"asapd view: {self._source}" if self._is_overlay else "asapd view",
            source=self._source,
            copy=False,
            max_delay=None,  # a late picture is better than none
            timeout=0,
            streams=streams,
        ) as stream:
            self.refusal = None
            self._window = window = Window(stream, may_rest=not status.get("lossless"))
            while time.monotonic() - self._asked_at < _LINGER and not self._is_ended:
                package = stream.receive(_RETRY_INTERVAL)
                if stream.resolution != self._resolution or (package and package.after_gap):
                    if streams != self._streams_to_show(self._status()):
                        return  # a camera has come, and it takes a new connection to get frames
                    self._resolution = stream.resolution
                if package and streams and package.frames:
                    self._frame = (package.frames[-1], time.monotonic())
                if package:
                    window.add(package)

    def _streams_to_show(self, status: Message) -> set[str]:
        return set() if self._is_overlay else {"frames"} & {*streams_of(status, self._source)}
