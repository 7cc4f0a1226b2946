"""One client on one source: against a real daemon, or on the simulated clock.

No package is skipped for its age, so an overflow shows as the paper defines it: τ grows.
"""

import contextlib
import gc
import os
import tempfile
from array import array
from collections.abc import Callable
from time import perf_counter

import numpy as np

import asap_client
from asap_client import Package, Policy
from asapd.children import start_child, stop_child
from asapd.logs import quieten
from asapd.serving.daemon import serve
from asapd.settings import Settings
from asapd.simulation import Cost, simulate
from asapd.simulation.trace import PACKAGE_DTYPE, Trace

# Takes a package and the source's time now. A result is reported in place of the time it took.
Work = Callable[[Package, float], float | None]

_START_UP_PATIENCE = 60.0


def _serve_quietly(source: str, socket: str) -> None:
    quieten("asapd.serving")
    np.random.default_rng()  # loads the module now, or the scene would in its first tick
    serve(Settings(source, wait_for=1), [socket])


def run_real(source: str, policy: Policy, work: Work) -> Trace:
    """The daemon is a child process and this one is the client. `source` must end."""
    values = array("d")
    with contextlib.ExitStack() as stack:
        socket = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "paper.sock")
        stack.callback(stop_child, start_child(_serve_quietly, source, socket), patience=2)
        gc.disable()  # a pass over numba's and matplotlib's objects would stall the client
        stack.callback(gc.enable)
        stream = stack.enter_context(
            asap_client.connect(policy, socket=socket, max_delay=None, timeout=_START_UP_PATIENCE)
        )
        for package in stream:
            events, latency = package.events, package.latency
            now = events.item(0)[0] / 1e6 + latency
            began = perf_counter()
            time = work(package, now)
            if time is None:
                time = perf_counter() - began
            else:
                stream.report(time)
            values.extend((now, len(events), time, latency, package.delivery_time))
            values.extend((package.building_time, package.gamma, package.dropped))
        counts = stream.counts
    rows = np.frombuffer(values, [(name, "f8") for name in PACKAGE_DTYPE.names or ()])
    return Trace(rows.astype(PACKAGE_DTYPE), counts)


def run_simulated(source: str, policy: Policy, cost: Cost) -> Trace:
    return simulate(Settings(source), policy, cost, max_delay=None)


def spend(cost: Cost) -> Work:
    """An algorithm that keeps its core busy for as long as `cost` says."""

    def work(package: Package, now: float) -> None:
        end = perf_counter() + cost(len(package.events), now)
        while perf_counter() < end:
            pass

    return work
