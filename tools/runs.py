"""One client on one source: against a real daemon, or on the simulated clock.

No package is skipped for its age, so an overflow shows as the paper defines it: τ grows.
"""

import contextlib
import gc
import math
import os
import tempfile
from array import array
from collections.abc import Callable
from time import perf_counter

import numpy as np

import asap_client
from asap_client import Package, Policy, Stream
from asapd.base.children import start_child, stop_child
from asapd.base.logs import quieten
from asapd.daemon.process import serve
from asapd.settings import Settings
from asapd.simulation import Cost, simulate
from asapd.simulation.trace import PACKAGE_DTYPE, Trace

# Takes a package and the source's time now. A result is reported in place of the time it took.
Work = Callable[[Package, float], float | None]

_START_UP_PATIENCE = 60.0


def _serve_quietly(source: str, socket: str) -> None:
    quieten("asapd.daemon")
    np.random.default_rng()  # loads the module now, or the scene would in its first tick
    serve(Settings(source, wait_for=1), [socket])


def trace_of(stream: Stream, work: Work, seconds: float = math.inf) -> Trace:
    """Works until the stream ends, or for that many seconds, counted from its first event."""
    values, origin = array("d"), None
    gc.disable()  # a pass over numba's and matplotlib's objects would stall the client
    try:
        for package in stream:
            events, latency = package.events, package.latency
            first = events.item(0)[0] / 1e6
            if origin is None:
                origin = 0.0 if seconds == math.inf else first
            if first - origin >= seconds:
                break
            now = first - origin + latency
            began = perf_counter()
            time = work(package, now)
            if time is None:
                time = perf_counter() - began
            else:
                stream.report(time)
            values.extend((now, len(events), time, latency, package.delivery_time))
            values.extend((package.building_time, package.gamma, package.dropped))
    finally:
        gc.enable()
    rows = np.frombuffer(values, [(name, "f8") for name in PACKAGE_DTYPE.names or ()])
    return Trace(rows.astype(PACKAGE_DTYPE), stream.counts)


def run_real(source: str, policy: Policy, work: Work) -> Trace:
    """The daemon is a child process and this one is the client. `source` must end."""
    with contextlib.ExitStack() as stack:
        socket = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "paper.sock")
        stack.callback(stop_child, start_child(_serve_quietly, source, socket), patience=2)
        stream = stack.enter_context(
            asap_client.connect(policy, socket=socket, max_delay=None, timeout=_START_UP_PATIENCE)
        )
        return trace_of(stream, work)


def run_simulated(source: str, policy: Policy, cost: Cost) -> Trace:
    return simulate(Settings(source), policy, cost, max_delay=None)


def spend(cost: Cost) -> Work:
    """An algorithm that keeps its core busy for as long as `cost` says."""

    def work(package: Package, now: float) -> None:
        end = perf_counter() + cost(len(package.events), now)
        while perf_counter() < end:
            pass

    return work
