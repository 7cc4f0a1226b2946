"""The serving loop, from start to stop."""

import contextlib
import logging
import signal
import socket
import time
from pathlib import Path

from asap_client import Calibration
from asapd.errors import UserError
from asapd.serving.dispatcher import Dispatcher
from asapd.serving.event_loop import EventLoop
from asapd.serving.listener import listening
from asapd.serving.scheduling import tune_process
from asapd.serving.server import Server
from asapd.settings import Settings
from asapd.sources.catalogue import open_source
from asapd.sources.source import Source

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Daemon:
    def __init__(self, listener: socket.socket, source: Source, settings: Settings) -> None:
        self._loop = EventLoop()
        self._dispatcher = Dispatcher(source, settings, time.monotonic)
        self._server = Server(listener, self._loop, self._dispatcher, settings)
        self._server.calibration = _calibration_for(source, settings)
        self._stopping = False
        for number in _STOP_SIGNALS:
            self._loop.on_signal(number, self._stop)

    def run(self) -> None:
        loop, dispatcher, server = self._loop, self._dispatcher, self._server
        try:
            while not self._stopping:
                due = dispatcher.turn()
                if dispatcher.is_done:
                    break
                now = time.monotonic()
                if now >= server.resume_at:
                    server.resume()
                loop.wait(max(min(due, server.resume_at) - now, 0))
        finally:
            dispatcher.finish()
        log.info("stopped" if self._stopping else "the recording has ended")

    def _stop(self) -> None:
        self._stopping = True


def _calibration_for(source: Source, settings: Settings) -> Calibration | None:
    if settings.calibration is None:
        return None
    from asapd.calibration import load_calibration

    calibration = load_calibration(Path(settings.calibration), settings.calibration_camera)
    if all(source.resolution) and calibration.resolution != source.resolution:
        sizes = ["{}×{}".format(*size) for size in (calibration.resolution, source.resolution)]
        cameras = f"a {sizes[0]} camera, and {source.description} is {sizes[1]}"
        raise UserError(f"{settings.calibration} is for {cameras}")
    return calibration


def serve(settings: Settings, paths: list[str]) -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, _leave_start_up)
    with listening(paths) as (listener, path), contextlib.closing(open_source(settings)) as source:
        daemon = Daemon(listener, source, settings)
        tune_process(settings)
        clients = max(settings.wait_for, settings.lossless)
        wait = f"; it starts once {clients} client{' is' if clients == 1 else 's are'} connected"
        log.info("serving %s at %s%s", source.description, path, wait if clients else "")
        daemon.run()


def _leave_start_up(*_: object) -> None:
    raise SystemExit(0)
