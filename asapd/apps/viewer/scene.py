"""Keeps the camera's latest events and frame. It is a client only while a page is open."""

import contextlib
import logging
import math
import threading
import time

import asap_client
from asap_client import DaemonLostError, FixedTime, Frame, NoDaemonError, RefusedError
from asap_client._protocol import Message, socket_paths
from asapd.apps.status.address import Address
from asapd.apps.status.report import fetch_snapshot
from asapd.apps.viewer.picture import draw
from asapd.base.chunk import NO_EVENTS

log = logging.getLogger(__name__)

_POLICY = FixedTime(0.025)
_LINGER = 3.0  # seconds after the last page asked
_RETRY_INTERVAL = 0.5
_EVENTS_LIFE = 0.5  # or a quiet scene would show its last movement for ever
_FRAME_LIFE = 5.0


class Scene:
    def __init__(self, address: Address) -> None:
        self.refusal: str | None = None
        self._address = address
        self._asked_at = -math.inf
        self._is_asked_for = threading.Event()
        self._resolution = (0, 0)
        self._events = (NO_EVENTS, -math.inf)  # and when they came
        self._frame: tuple[Frame | None, float] = (None, -math.inf)

    def picture(self) -> bytes | None:
        self._asked_at = now = time.monotonic()
        self._is_asked_for.set()
        resolution, (events, events_at), (frame, frame_at) = (
            self._resolution,
            self._events,
            self._frame,
        )
        if not all(resolution):
            return None
        events = events if now - events_at < _EVENTS_LIFE else NO_EVENTS
        return draw(resolution, events, frame if now - frame_at < _FRAME_LIFE else None)

    def run(self) -> None:
        while self._is_asked_for.wait():
            try:
                with contextlib.suppress(NoDaemonError, DaemonLostError, EOFError):
                    self._follow()
            except (RefusedError, OSError) as error:
                if str(error) != self.refusal:
                    log.warning("%s", error)
                self.refusal = str(error)
            self._resolution, self._frame = (0, 0), (None, -math.inf)
            self._is_asked_for.clear()
            time.sleep(_RETRY_INTERVAL)

    def _source(self) -> Message:
        source: Message = fetch_snapshot(socket_paths(**self._address))["source"]
        return source

    def _follow(self) -> None:
        streams = {"frames"}.intersection(self._source()["streams"])
        with asap_client.connect(
            _POLICY, **self._address, name="asapd view", timeout=0, streams=streams
        ) as stream:
            self.refusal = None
            while time.monotonic() - self._asked_at < _LINGER:
                package = stream.receive(_RETRY_INTERVAL)
                if stream.resolution != self._resolution or (package and package.after_gap):
                    if streams != {"frames"}.intersection(self._source()["streams"]):
                        return  # a camera has come, and it takes a new connection to get frames
                    self._resolution = stream.resolution
                if package and len(package.events):
                    self._events = (package.events, time.monotonic())
                if package and streams and package.frames:
                    self._frame = (package.frames[-1], time.monotonic())
