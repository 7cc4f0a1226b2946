"""Watch a daemon serve four algorithm processes of different cost, for 12 seconds.

The scene is synthetic and bursty, unless you name a recording.
"""

import argparse
import contextlib
import json
import os
import select
import subprocess
import sys
import tempfile
import time
import warnings
from typing import NamedTuple

import asap_client
from asap_client import Asap, Budget, DaemonLostError, NoDaemonError, Policy
from asap_client._protocol import Message, describe_policy
from asapd.apps.status.report import fetch_snapshot, make_report
from asapd.apps.status.screen import Screen
from asapd.apps.status.table import source_line
from asapd.base.children import start_child, stop_child
from asapd.base.errors import UserError
from asapd.base.logs import quieten
from asapd.base.text import amount, duration, percent, table
from asapd.daemon.process import serve
from asapd.formats import add_read_arguments, read_options
from asapd.settings import Settings
from asapd.simulation.trace import weighted_quantile

_SCENE = "synthetic:rate=6e4,profile=burst,peak=2e6,period=4"
_SECONDS = 12.0
_START_UP_PATIENCE = 60.0
_LATENCY_DIGITS = 2


class Algorithm(NamedTuple):
    name: str
    policy: Policy
    fixed_cost: float
    event_cost: float


_ALGORITHMS = (
    Algorithm("light", Asap(), 2e-6, 20e-9),
    Algorithm("medium", Asap(), 20e-6, 200e-9),
    Algorithm("heavy", Asap(), 1e-3, 5e-6),
    Algorithm("heavy", Budget(0.005), 1e-3, 5e-6),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="RECORDING", nargs="?", help="it is played in a loop")
    add_read_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = Settings(
        arguments.recording or _SCENE,
        loop=True,
        wait_for=len(_ALGORITHMS),
        reading=read_options(arguments),
    )
    with contextlib.ExitStack() as stack:
        path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "demo.sock")
        daemon = start_child(_run_daemon, settings, path)
        stack.callback(stop_child, daemon, patience=2)
        clients = [start_child(_run_algorithm, algorithm, path) for algorithm in _ALGORITHMS]
        for client in clients:
            stack.callback(stop_child, client)
        try:
            _show_progress(path, daemon)
        except KeyboardInterrupt:
            print()
        daemon.terminate()
        _show_summary(clients)
    return 0


def _run_daemon(settings: Settings, path: str) -> None:
    quieten("asapd.daemon")
    try:
        serve(settings, [path])
    except UserError as error:
        print(error)
        sys.exit(1)


def _run_algorithm(algorithm: Algorithm, path: str) -> None:
    warnings.simplefilter("ignore")  # the table shows who is overloaded
    events_by_latency: dict[float, int] = {}
    try:
        stream = asap_client.connect(
            algorithm.policy, socket=path, name=algorithm.name, timeout=_START_UP_PATIENCE
        )
    except ConnectionError:
        return  # the daemon says why
    with contextlib.suppress(DaemonLostError):
        for package in stream:
            size = len(package.events)
            _pretend_to_work(algorithm.fixed_cost + algorithm.event_cost * size)
            latency = float(f"{package.latency:.{_LATENCY_DIGITS}e}")
            events_by_latency[latency] = events_by_latency.get(latency, 0) + size
    ages, events = list(events_by_latency), list(events_by_latency.values())
    quantiles = [weighted_quantile(ages, events, share) if ages else None for share in (0.5, 0.95)]
    print(json.dumps({"latency": quantiles, **vars(stream.counts)}), flush=True)


def _pretend_to_work(seconds: float) -> None:
    if seconds > 1e-4:  # sleeping leaves the cores of a small machine to the others
        time.sleep(seconds)
        return
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        pass


def _snapshot_of(daemon: "subprocess.Popen[bytes]", path: str) -> Message:
    deadline = time.monotonic() + _START_UP_PATIENCE
    while daemon.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(NoDaemonError, DaemonLostError):
            snapshot = fetch_snapshot([path])
            if len(snapshot["clients"]) == len(_ALGORITHMS) or snapshot["source"]["events"]:
                return snapshot
        time.sleep(0.05)
    assert daemon.stdout
    reason = daemon.stdout.read().decode(errors="replace") if daemon.poll() is not None else ""
    if daemon.poll() == 0:
        reason = "the recording has no events"
    raise UserError(reason.strip() or "the demo's daemon and clients did not start")


def _show_progress(path: str, daemon: "subprocess.Popen[bytes]") -> None:
    screen = Screen()
    before = _snapshot_of(daemon, path)
    start = time.monotonic()
    while time.monotonic() - start < _SECONDS:
        time.sleep(0.25 if screen.is_terminal else 1.0)
        after = _snapshot_of(daemon, path)
        report, before = make_report(before, after), after
        rows = [["client", "policy", "size", "γ", "time", "latency", "kept", "state"]]
        clients = {(client["name"], client["policy"]): client for client in report["clients"]}
        for name, policy, *_ in _ALGORITHMS:
            if client := clients.get((name, describe_policy(policy))):
                times = [duration(client[key]) for key in ("processing_time", "latency")]
                rows.append([name, client["policy"], amount(client["size"]).rjust(5)])
                rows[-1] += [f"{client['gamma']:.2f}", *(text.rjust(8) for text in times)]
                rows[-1] += [percent(client["kept"]).rjust(5), client["health"]]
        heading = f"{time.monotonic() - start:4.1f} s  {source_line(report)}"
        screen.show([heading, *table(rows, "<<>>>>><")])


def _show_summary(clients: "list[subprocess.Popen[bytes]]") -> None:
    rows = [["client", "cost of n events", "policy", "latency p50", "p95", "kept", "dropped"]]
    for algorithm, client in zip(_ALGORITHMS, clients, strict=True):
        assert client.stdout
        line = client.stdout.readline() if select.select([client.stdout], [], [], 3)[0] else b""
        if not line:
            raise UserError(f"the demo's {algorithm.name} client gave no result")
        result = json.loads(line)
        cost = f"{duration(algorithm.fixed_cost)} + n × {algorithm.event_cost * 1e6:g} µs"
        shares = [result[name] / max(result["source"], 1) for name in ("delivered", "dropped")]
        rows.append([algorithm.name, cost, describe_policy(algorithm.policy)])
        rows[-1] += [*map(duration, result["latency"]), *map(percent, shares)]
    print("", "Summary", *table(rows, "<<<>"), "", sep="\n")
    print("Asap sizes packages by each client's processing time. Budget also thins to what the")
    print("client can take, so it holds its latency where Asap falls behind and drops packages.")
