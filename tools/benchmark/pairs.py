"""A sender and a receiver in two processes, timed on the benchmark's own clock.

The receiver passes each arrival time back through a pipe. The sender waits for it and then pauses,
so every message finds the receiver idle.
"""

import importlib
import os
import select
import signal
import struct
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asap_client._protocol import Records
from asapd.base.errors import UserError

from .stage import (
    PATIENCE,
    RECEIVING_CORE,
    SENDING_CORE,
    Stage,
    result_of,
    scene_events,
    tell,
)

_PAUSE = 0.0005  # the default tick
_TIME = struct.Struct("q")


@dataclass(frozen=True)
class Transport:
    label: str
    module: str
    sending: dict[str, Any] = field(default_factory=dict)
    receiving: dict[str, Any] = field(default_factory=dict)
    spins: bool = False
    program: Sequence[object] = ()  # a receiver that is not Python


FLOOR = Transport("Floor: shared memory and an eventfd", "floor")


class Pair:
    def __init__(self, stage: Stage, transport: Transport, size: int) -> None:
        self.transport = transport
        stage = stage.enter_context(Stage())
        stage.isolate_shared_memory()
        folder = stage.folder
        for pipe in ("times", "rounds"):
            os.mkfifo(folder / pipe)
        self._times, self._rounds = (
            stage.enter_context(open(folder / pipe, "r+b", buffering=0))  # noqa: SIM115
            for pipe in ("times", "rounds")
        )
        self._start(stage, folder, size)
        self.measure(0.1)  # the first messages open connections and fault pages in

    def _start(self, stage: Stage, folder: Path, size: int) -> None:
        transport = self.transport
        self._sender = stage.call(SENDING_CORE, _send, transport, folder, size)
        if transport.program:
            command = [*transport.program, folder / "asapd.sock", size]
            self._receiver = stage.run(RECEIVING_CORE, *command, stdout=self._times)
        else:
            self._receiver = stage.call(RECEIVING_CORE, _receive, transport, folder, size)
        stage.callback(self._receiver.kill)  # first, or it would tell of its sender's end

    def measure(self, seconds: float) -> list[float]:
        self._receiver.send_signal(signal.SIGCONT)
        self._rounds.write(f"{seconds}\n".encode())
        delays: list[float] = result_of(self._sender)
        if self.transport.spins:  # or it would take the other receivers' core
            self._receiver.send_signal(signal.SIGSTOP)
        return delays


def _module(transport: Transport) -> Any:
    return importlib.import_module(f"{__package__}.transports.{transport.module}")


def _send(transport: Transport, folder: Path, size: int) -> None:
    times = os.open(folder / "times", os.O_RDONLY)
    send = _module(transport).sender(folder, scene_events(size), **transport.sending)
    with open(folder / "rounds") as rounds:
        for line in rounds:
            delays: list[float] = []
            end = time.monotonic() + float(line)
            while len(delays) < 3 or time.monotonic() < end:
                time.sleep(_PAUSE)
                began = send()
                if not select.select([times], [], [], PATIENCE)[0]:
                    raise UserError(f"{transport.label}: a message did not arrive")
                delays.append((_TIME.unpack(os.read(times, _TIME.size))[0] - began) / 1e9)
            tell(delays[1:])  # the first one follows another transport's round


def _receive(transport: Transport, folder: Path, size: int) -> None:
    times, clock = os.open(folder / "times", os.O_WRONLY), time.monotonic_ns

    def arrived(events: Records) -> None:
        now = clock()
        if len(events) != size:
            sys.exit(f"{transport.label}: {len(events)} events came, of {size}")
        os.write(times, _TIME.pack(now))

    _module(transport).receiver(folder, size, arrived, **transport.receiving)
