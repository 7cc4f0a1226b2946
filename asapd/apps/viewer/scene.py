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
from asapd.apps.status.report import fetch_snapshot
from asapd.apps.viewer.painter import Painter
from asapd.apps.viewer.picture import draw
from asapd.apps.viewer.window import WHOLE, Window

log = logging.getLogger(__name__)

_LINGER = 3.0  # seconds after the last page asked
_RETRY_INTERVAL = 0.5
_FRAME_LIFE = 5.0


class Scene:
    def __init__(self, address: Address) -> None:
        self.refusal: str | None = None
        self._address = address
        self._asked_at = -math.inf
        self._is_asked_for = threading.Event()
        self._painter = Painter(self._draw)
        self._resolution = (0, 0)
        self._window: Window | None = None
        self._frame: tuple[Frame | None, float] = (None, -math.inf)  # and when it came

    def picture(self, most_width: float) -> bytes:
        """Empty while there is no camera."""
        self._asked_at = time.monotonic()
        self._is_asked_for.set()
        return self._painter.picture(max(math.ceil(self._resolution[0] / most_width), 1))

    def run(self) -> None:
        while self._is_asked_for.wait():
            try:
                with contextlib.suppress(NoDaemonError, DaemonLostError, EOFError):
                    self._follow()
            except (RefusedError, OSError) as error:
                if str(error) != self.refusal:
                    log.warning("%s", error)
                self.refusal = str(error)
            self._resolution, self._window, self._frame = (0, 0), None, (None, -math.inf)
            self._is_asked_for.clear()
            time.sleep(_RETRY_INTERVAL)

    def _draw(self, step: int) -> bytes:
        resolution, window, (frame, frame_at) = self._resolution, self._window, self._frame
        if not (window and all(resolution)):
            return b""
        is_fresh = time.monotonic() - frame_at < _FRAME_LIFE
        return draw(resolution, window.events(), frame if is_fresh else None, step)

    def _status(self) -> Message:
        return fetch_snapshot(socket_paths(**self._address))

    def _follow(self) -> None:
        status = self._status()
        streams = _streams_to_show(status)
        with asap_client.connect(
            WHOLE,
            **self._address,
            name="asapd view",
            copy=False,
            max_delay=None,  # a late picture is better than none
            timeout=0,
            streams=streams,
        ) as stream:
            self.refusal = None
            self._window = window = Window(stream, may_rest=not status.get("lossless"))
            while time.monotonic() - self._asked_at < _LINGER:
                package = stream.receive(_RETRY_INTERVAL)
                if stream.resolution != self._resolution or (package and package.after_gap):
                    if streams != _streams_to_show(self._status()):
                        return  # a camera has come, and it takes a new connection to get frames
                    self._resolution = stream.resolution
                if package and streams and package.frames:
                    self._frame = (package.frames[-1], time.monotonic())
                if package:
                    window.add(package)


def _streams_to_show(status: Message) -> set[str]:
    return {"frames"}.intersection(status["source"]["streams"])
