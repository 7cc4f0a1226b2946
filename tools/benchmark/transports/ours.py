"""The daemon's own server, dispatcher and lane, on a source that gives one batch when asked."""

import contextlib
from pathlib import Path
from time import monotonic, monotonic_ns

import asap_client
from asap_client._protocol import Records
from asapd.base.logs import quieten
from asapd.daemon.event_loop import EventLoop
from asapd.daemon.listener import listening
from asapd.daemon.requests import Server
from asapd.lanes.dispatcher import Dispatcher
from asapd.settings import Settings
from asapd.sources.source import Batch, Source
from asapd.sources.synthetic.scene import RESOLUTION

from ..stage import PATIENCE
from . import Arrived, Send

_open_for_good = contextlib.ExitStack()


class _OneBatch(Source):
    description = "benchmark"
    resolution = RESOLUTION

    def __init__(self, events: Records) -> None:
        self._batch = Batch(events, int(events["t"][-1]), 0.0)
        self.handed_over = 0

    def poll(self, now: float) -> Batch:
        batch = self._batch._replace(host_time=now)
        self.handed_over = monotonic_ns()
        return batch

    def close(self) -> None:
        pass


def sender(folder: Path, events: Records) -> Send:
    quieten("asapd")
    settings, source, loop = Settings(wait_for=1), _OneBatch(events), EventLoop()
    dispatcher = Dispatcher(source, settings, monotonic)
    listener, _ = _open_for_good.enter_context(listening([str(folder / "asapd.sock")]))
    Server(listener, loop, dispatcher, settings)
    while not dispatcher.lanes:
        loop.wait(1)

    def send() -> int:
        dispatcher.core.expect_turn(monotonic())  # or a pause would be taken for a stall
        dispatcher.turn()
        return source.handed_over

    return send


def receiver(
    folder: Path, size: int, arrived: Arrived, *, copy: bool = False, spin: bool = False
) -> None:
    policy, socket = asap_client.FixedSize(size), folder / "asapd.sock"
    for package in asap_client.connect(
        policy, socket=socket, copy=copy, spin=spin, max_delay=None, timeout=PATIENCE
    ):
        arrived(package.events)
