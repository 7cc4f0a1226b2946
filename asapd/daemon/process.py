"""The serving loop, from start to stop. It gives each of the daemon's cameras a turn."""

import contextlib
import logging
import math
import signal
import sys
import time
from collections.abc import Callable
from functools import partial

from asap_client._protocol import Message
from asapd._core import Intake, Lanes
from asapd.base.logs import never_wait_for_output
from asapd.base.text import SYNCHRONISED
from asapd.daemon.camera import ServedCamera
from asapd.daemon.event_loop import EventLoop
from asapd.daemon.listener import Place, listening_for_each
from asapd.daemon.notify import Notifier
from asapd.daemon.reload import Reloader
from asapd.daemon.scheduling import tune_process
from asapd.daemon.slow_start import while_the_decoder_works
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.ring import remove_stray_names
from asapd.settings import Settings
from asapd.settings.cameras import ALONE, Cameras, open_sources
from asapd.sources.pairs.verdict import Judge
from asapd.sources.source import Source

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_GATE_INTERVAL = 0.1


class Daemon:
    def __init__(
        self,
        loop: EventLoop,
        cameras: dict[str, ServedCamera],
        judge: Judge | None,
        notifier: Notifier,
    ) -> None:
        """A pair has a `judge` of whether it is synchronised."""
        self._loop = loop
        self._cameras = cameras
        self._judge = judge
        self._notifier = notifier
        self._reload_note = ""
        self._lacking: list[str] = []  # the cameras whose clients the start waits for
        self._stopping = False
        if judge:
            for name, camera in cameras.items():
                camera.server.more_facts = partial(self._facts_of_pair, name, judge)
                camera.server.servers = {key: each.server for key, each in cameras.items()}
        for number in _STOP_SIGNALS:
            loop.on_signal(number, self._stop)
        notifier.keep_reporting(loop, self._status)

    def run(self) -> None:
        self._notifier.ready(self._status())
        try:
            if self._judge:
                self._wait_for_clients()
            self._take_turns()
        finally:
            for camera in self._cameras.values():
                camera.dispatcher.finish()
                for each in camera.server.chains.by_name.values():
                    each.dispatcher.finish(is_cut_short=True)
        reason = "stopped" if self._stopping else "the recording has ended"
        self._notifier.stopping(reason)
        log.info("%s", reason)

    def allow_reloads(self, read_settings: Callable[[], Cameras]) -> None:
        def end(note: str) -> None:
            self._reload_note = note
            self._notifier.ready(self._status())

        Reloader(self._loop, self._cameras, read_settings, self._notifier.reloading, end)

    def _wait_for_clients(self) -> None:
        """Neither camera starts until each has its clients."""
        cameras = self._cameras
        for camera in cameras.values():
            camera.dispatcher.awaited_clients = sys.maxsize
        while not self._stopping:
            self._lacking = [name for name, each in cameras.items() if each.lacks_clients]
            if not self._lacking:
                break
            for camera in cameras.values():
                if time.monotonic() >= camera.server.acceptor.resume_at:
                    camera.server.acceptor.resume()
            self._loop.wait(_GATE_INTERVAL)
        for camera in cameras.values():
            camera.dispatcher.awaited_clients = 0

    def _take_turns(self) -> None:
        cameras, wait, never = self._cameras.values(), self._loop.wait, math.inf
        parts = [(each, each.dispatcher, each.source, each.server) for each in cameras]
        while not self._stopping:
            soonest = never
            doorbells: tuple[int, ...] = ()
            intakes: tuple[tuple[Lanes, Intake], ...] = ()
            awake: tuple[Source, ...] = ()
            for camera, dispatcher, source, server in parts:
                due, acceptor, chains = dispatcher.turn(), server.acceptor, server.chains
                if source.calibration is not camera.passed_on:
                    camera.pass_on_calibration()
                dispatchers: tuple[Dispatcher, ...] = (dispatcher,)
                chains_due = chains.turn() if chains.by_name else never
                if chains.by_name:
                    dispatchers += tuple(each.dispatcher for each in chains.by_name.values())
                if source.ended and camera.has_ended:
                    if all(each.has_ended and not each.server.chains.by_name for each in cameras):
                        return
                    camera.see_clients_off()
                    due = never
                if chains_due < due:
                    due = chains_due
                if acceptor.resume_at != never:
                    if time.monotonic() >= acceptor.resume_at:
                        acceptor.resume()
                    due = min(due, acceptor.resume_at)
                if due < soonest:
                    soonest = due
                for dispatcher in dispatchers:
                    if dispatcher.is_resting or dispatcher.awaited_clients:
                        continue
                    if (source := dispatcher.source).intake:
                        intakes += ((dispatcher.core, source.intake),)
                        source.due = 0.0  # whatever ends the wait, it is then looked after
                    elif source.doorbell is not None:
                        doorbells += (source.doorbell,)
                        awake += (source,)
            rest = soonest - time.monotonic()
            if rung := wait(rest if rest > 0 else 0, doorbells, intakes):
                for source in awake:
                    if source.doorbell in rung:
                        source.due = 0.0

    def _facts_of_pair(self, name: str, judge: Judge) -> Message:
        facts: Message = {"pair": {"name": name, "cameras": [*self._cameras], **judge()._asdict()}}
        if self._lacking:
            facts["state"] = f"waiting for clients of {' and '.join(self._lacking)}"
        elif self._cameras[name].dispatcher.is_done:
            facts["state"] = "its recording has ended"
        return facts

    def _status(self) -> str:
        parts = [
            SYNCHRONISED[self._judge().synchronised] if self._judge else "",
            *(f"{name} is " * bool(name) + each.summary() for name, each in self._cameras.items()),
            self._reload_note,
        ]
        return "; ".join(filter(None, parts))

    def _stop(self) -> None:
        self._stopping = True


def serve(settings: Settings, paths: list[str]) -> None:
    """One camera, with no reloads."""
    serve_cameras({ALONE: settings}, paths, None)


def serve_cameras(
    settings: Cameras, paths: list[str], read_settings: Callable[[], Cameras] | None
) -> None:
    """With `read_settings`, SIGHUP reloads. Without, it ends the daemon as any other program.

    `paths` is the daemon's address. A pair listens beside it, and it leads to the first camera.
    """
    never_wait_for_output()
    for number in _STOP_SIGNALS:
        signal.signal(number, _leave_start_up)
    early_hang_ups: list[int] = []
    if read_settings:
        signal.signal(signal.SIGHUP, lambda number, _: early_hang_ups.append(number))
    remove_stray_names()
    notifier = Notifier()
    with (
        listening_for_each(paths, [*filter(None, settings)]) as places,
        contextlib.ExitStack() as stack,
    ):
        with while_the_decoder_works(notifier):
            sources, judge = open_sources(settings)
            for source in sources:
                stack.callback(source.close)
        loop = EventLoop()
        cameras = {
            name: ServedCamera(places[name].listener, loop, source, settings[name])
            for name, source in zip(settings, sources, strict=True)
        }
        first = next(iter(cameras.values()))
        if judge and places[ALONE] not in (places[name] for name in cameras):
            first.server.acceptor.add(places[ALONE].listener)
        daemon = Daemon(loop, cameras, judge, notifier)
        tune_process(first.server.settings)
        if read_settings:
            daemon.allow_reloads(read_settings)
            if early_hang_ups:
                signal.raise_signal(signal.SIGHUP)
        _announce(cameras, places, first.server.settings.awaited_clients)
        daemon.run()


def _announce(cameras: dict[str, ServedCamera], places: dict[str, Place], clients: int) -> None:
    served = " and ".join(
        f"{camera.source.description}{f' as {name}' * bool(name)} at {places[name].path}"
        for name, camera in cameras.items()
    )
    wait = f"; it starts once {clients} client{' is' if clients == 1 else 's are'} connected"
    wait += " to each" * (len(cameras) > 1)
    log.info("serving %s%s", served, wait if clients else "")


def _leave_start_up(*_: object) -> None:
    raise SystemExit(0)
