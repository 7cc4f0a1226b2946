"""A hop between two clients beside dora-rs's, and a budget that is held through a chain."""

import json
import os
import random
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import asap_client
from asap_client import Budget, FixedTime
from asapd.base.text import duration, percent
from asapd.simulation.trace import weighted_quantile
from tools.results import ROOT, Result

from .pairs import Pair, Transport, _receive, _send
from .stage import ASAPD, PATIENCE, RECEIVING_CORE, SENDING_CORE, Stage

_SIZE = 1000
_ROUNDS = 20
_ROUND_SECONDS = 0.05
_BUDGET = 0.01
_EVENT_COST = 5e-6  # five times what the last stage has, at a million events a second

_CAMERA = Transport("asapd, from a camera", "ours")
_HOP = Transport("asapd, from a client's `write`", "hop")
_DORA = Transport("dora-rs, from node to node", "dora_nodes")
_DORA_PROGRAM = Path(sys.executable).with_name("dora")


class _HopPair(Pair):
    def _start(self, stage: Stage, folder: Path, size: int) -> None:
        address = ["--socket", folder / "asapd.sock"]
        stage.run(SENDING_CORE, *ASAPD, "run", "synthetic:rate=1e3", *address)
        super()._start(stage, folder, size)


class _DoraPair(Pair):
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
        command = [*stage.network().prefix, _DORA_PROGRAM, "run", folder / "dataflow.yml"]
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
    (_send if role == "sender" else _receive)(_DORA, Path(folder), size)


def chains(scale: float) -> Result:
    return Result([_hops(scale), _budgets(scale)])


def _hops(scale: float) -> list[list[str]]:
    kinds = [(Pair, _CAMERA), (_HopPair, _HOP), *[(_DoraPair, _DORA)] * _DORA_PROGRAM.exists()]
    with Stage() as stage:
        pairs = [kind(stage, transport, _SIZE) for kind, transport in kinds]
        delays: dict[str, list[float]] = {pair.transport.label: [] for pair in pairs}
        for _ in range(max(round(_ROUNDS * scale), 1)):
            for pair in random.sample(pairs, len(pairs)):
                delays[pair.transport.label] += pair.measure(_ROUND_SECONDS)
    table = [[f"{_SIZE:,} events", "Median", "p99", "Median ÷ a camera's"]]
    for label, times in delays.items():
        median, p99 = np.quantile(times, [0.5, 0.99])
        ratio = median / np.median(delays[_CAMERA.label])
        table.append([label, duration(median), duration(p99), f"{ratio:.2f}"])
    return table


def _pass_on(socket: str, period: float) -> None:
    policy = FixedTime(period)
    with asap_client.connect(policy, socket=socket, copy=False, timeout=PATIENCE) as stream:
        output = stream.publish("passed")
        for package in stream:
            output.write(package.events)


def _budgets(scale: float) -> list[list[str]]:
    table = [["The first stage's windows", f"p95 latency ÷ {duration(_BUDGET)}", "Kept"]]
    for period in (0.001, 0.003, 0.006):
        with Stage() as stage:
            stage.daemon("synthetic:rate=1e6")
            stage.call(SENDING_CORE, _pass_on, stage.socket, period)
            stream = stage.connect(Budget(_BUDGET), source="passed")
            settled, ages, sizes = time.monotonic() + max(scale, 0.2), [], []
            for package in stream:
                now, size = time.monotonic(), len(package.events)
                if now > settled:
                    ages.append(package.latency)
                    sizes.append(size)
                    if now > settled + 5 * scale:
                        break
                while time.monotonic() < now + _EVENT_COST * size:
                    pass
            counts = stream.counts
        ratio = weighted_quantile(ages, sizes, 0.95) / _BUDGET
        table.append([duration(period), f"{ratio:.2f}", percent(counts.delivered / counts.source)])
    return table
