"""The serving loop, from start to stop."""

import contextlib
import logging
import signal
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from asap_client import Calibration
from asapd.base.errors import UserError
from asapd.base.logs import never_wait_for_output
from asapd.daemon.event_loop import EventLoop
from asapd.daemon.listener import listening
from asapd.daemon.notify import Notifier
from asapd.daemon.reloading import Reload
from asapd.daemon.requests import Reloaded, Server
from asapd.daemon.scheduling import tune_process
from asapd.daemon.slow_start import while_the_decoder_works
from asapd.lanes.dispatcher import Dispatcher
from asapd.settings import Settings
from asapd.settings.calibration import calibration_for
from asapd.sources.source import Source

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Daemon:
    def __init__(
        self, listener: socket.socket, source: Source, settings: Settings, notifier: Notifier
    ) -> None:
        self._loop = EventLoop()
        try:
            self._dispatcher = Dispatcher(source, settings, time.monotonic)
        except UserError as error:  # a filter that does not fit this sensor
            if settings.file:
                raise UserError(f"{settings.file} or --set: {error}") from error
            raise
        self._server = Server(listener, self._loop, self._dispatcher, settings)
        self._server.calibration = calibration_for(source, settings)
        self._notifier = notifier
        self._reload_note = ""
        self._stopping = False
        for number in _STOP_SIGNALS:
            self._loop.on_signal(number, self._stop)
        notifier.keep_reporting(self._loop, self._status)

    def run(self) -> None:
        loop, dispatcher, acceptor = self._loop, self._dispatcher, self._server.acceptor
        source, calibration = dispatcher.source, None
        self._notifier.ready(self._status())
        try:
            while not self._stopping:
                due = dispatcher.turn()
                if source.calibration is not calibration:
                    self._pass_on(calibration := source.calibration)
                if dispatcher.is_done:
                    break
                now = time.monotonic()
                if now >= acceptor.resume_at:
                    acceptor.resume()
                is_unread = dispatcher.is_resting or dispatcher.awaited_clients
                doorbell = None if is_unread else source.doorbell
                if loop.wait(max(min(due, acceptor.resume_at) - now, 0), doorbell):
                    source.due = 0.0
        finally:
            dispatcher.finish()
        reason = "stopped" if self._stopping else "the recording has ended"
        self._notifier.stopping(reason)
        log.info("%s", reason)

    def _pass_on(self, calibration: Calibration | None) -> None:
        """A source's own may come after its clients. One from a file outranks it."""
        if calibration and not self._server.calibration:
            for client in list(self._server.clients.values()):
                client.tell_calibration(calibration)

    def allow_reloads(self, read_settings: Callable[[], Settings]) -> None:
        """On SIGHUP, and on request."""

        def read() -> Reload:
            settings = read_settings()
            calibration = calibration_for(self._dispatcher.source, settings)
            return Reload(self._dispatcher, self._server, settings, calibration)

        def begin(then: Reloaded | None = None) -> None:
            self._notifier.reloading()
            self._loop.in_background(read, partial(ask_camera, then))

        def ask_camera(then: Reloaded | None, read: "Future[Reload]") -> None:
            self._loop.ask_source(
                lambda: read.result().change_camera(), partial(self._finish_reload, then)
            )

        self._server.reload = begin
        self._loop.on_signal(signal.SIGHUP, begin)

    def _finish_reload(self, then: Reloaded | None, reload: "Future[Reload]") -> None:
        file, refusal, later = self._server.settings.file, None, []
        try:
            later = reload.result().finish()
        except BaseException as error:  # no mistake in a file may take the camera away
            cause = str(error) if isinstance(error, UserError) else f"{file}: {error}"
            refusal = f"the running settings are kept: {cause}"
            self._reload_note = f"reload refused, {refusal}"
            log.error("%s", self._reload_note)
        else:
            self._reload_note = f"a restart is needed for {', '.join(later)}" if later else ""
            if later:
                log.warning("reloaded %s, but %s", file, self._reload_note)
            else:
                log.info("reloaded %s", file)
        self._notifier.ready(self._status())
        if then:
            then(refusal, later)

    def _status(self) -> str:
        source, clients = self._dispatcher.source, len(self._server.clients)
        state = "waiting for clients" if self._dispatcher.awaited_clients else source.trouble
        parts = [
            f"{source.description}: {state or 'streaming'}",
            f"{clients} client{'s' * (clients != 1)}",
            self._reload_note,
        ]
        return "; ".join(filter(None, parts))

    def _stop(self) -> None:
        self._stopping = True


def serve(
    settings: Settings, paths: list[str], read_settings: Callable[[], Settings] | None = None
) -> None:
    """With `read_settings`, SIGHUP reloads. Without, it ends the daemon as any other program."""
    never_wait_for_output()
    for number in _STOP_SIGNALS:
        signal.signal(number, _leave_start_up)
    early_hang_ups: list[int] = []
    if read_settings:
        signal.signal(signal.SIGHUP, lambda number, _: early_hang_ups.append(number))
    notifier = Notifier()
    with listening(paths) as (listener, path), contextlib.ExitStack() as stack:
        with while_the_decoder_works(notifier):
            source = stack.enter_context(contextlib.closing(settings.open_source()))
        daemon = Daemon(listener, source, settings, notifier)
        tune_process(settings)
        if read_settings:
            daemon.allow_reloads(read_settings)
            if early_hang_ups:
                signal.raise_signal(signal.SIGHUP)
        clients = settings.awaited_clients
        wait = f"; it starts once {clients} client{' is' if clients == 1 else 's are'} connected"
        log.info("serving %s at %s%s", source.description, path, wait if clients else "")
        daemon.run()


def _leave_start_up(*_: object) -> None:
    raise SystemExit(0)
