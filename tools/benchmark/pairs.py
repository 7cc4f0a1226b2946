"""A sender and a receiver in two processes, timed on the benchmark's own clock.

The receiver passes each arrival time back through a pipe. The sender waits for it and then pauses,
so every message finds the receiver idle.
"""

import importlib
import json
import os
import select
import signal
import struct
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asap_client._protocol import Records
from asapd.base.errors import UserError
from tools.results import ROOT

from .stage import (
    ASAPD,
    PATIENCE,
    RECEIVING_CORE,
    SENDING_CORE,
    Stage,
    result_of,
    scene_events,
    tell,
)

_PAUSE = 0.0005  # the default tick
_WARM_UP = 0.1
_TIME = struct.Struct("q")


@dataclass(frozen=True)
class Transport:
    label: str
    module: str
    sending: dict[str, Any] = field(default_factory=dict)
    receiving: dict[str, Any] = field(default_factory=dict)
    spins: bool = False
    program: Sequence[object] = ()  # a receiver that is not Python


DORA = Transport("dora-rs, from node to node", "dora_nodes")
DORA_PROGRAM = Path(sys.executable).with_name("dora")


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
        self.measure(_WARM_UP)  # the first messages open connections and fault pages in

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


class HopPair(Pair):
    def _start(self, stage: Stage, folder: Path, size: int) -> None:
        address = ["--socket", folder / "asapd.sock"]
        stage.run(SENDING_CORE, *ASAPD, "run", "synthetic:rate=1e3", *address)
        super()._start(stage, folder, size)


class DoraPair(Pair):
    """dora-rs starts its own nodes. It looks for peers, so it gets a network of its own."""

    def _start(self, stage: Stage, folder: Path, size: int) -> None:
        os.mkfifo(folder / "results")
        results = stage.enter_context(open(folder / "results", "r+b", buffering=0))  # noqa: SIM115
        nodes: list[dict[str, object]] = [
            {"id": "sender", "outputs": ["events"]},
            {"id": "receiver", "inputs": {"events": "sender/events"}},
        ]
        for node in nodes:
            script = folder / str(node["id"])
            call = f"from {__name__} import _node; _node({node['id']!r}, {str(folder)!r}, {size})"
            script.write_text(f"#!{sys.executable}\n{call}\n")
            script.chmod(0o700)
            node["path"] = str(script)
        (folder / "dataflow.yml").write_text(json.dumps({"nodes": nodes}))
        command = [*stage.network().prefix, DORA_PROGRAM, "run", folder / "dataflow.yml"]
        environment = {**os.environ, "PYTHONPATH": str(ROOT)}
        self._sender = self._receiver = stage.run(
            None, *command, cwd=folder, env=environment, stdout=subprocess.DEVNULL
        )
        self._sender.stdout = results
        stage.callback(self._rounds.close)  # which ends the sender, and so the dataflow


def _node(role: str, folder: str, size: int) -> None:
    os.sched_setaffinity(0, [SENDING_CORE if role == "sender" else RECEIVING_CORE])
    if role == "sender":
        sys.stdout = Path(folder, "results").open("w")  # noqa: SIM115
    (_send if role == "sender" else _receive)(DORA, Path(folder), size)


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
