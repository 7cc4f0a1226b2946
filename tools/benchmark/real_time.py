"""`asapd run synthetic` at high rates, to one light client, with the floor in the same run."""

import time

import numpy as np

from asap_client import Asap, Budget, Policy
from asap_client._protocol import describe_policy
from asapd.base.text import amount, duration, percent
from asapd.simulation.trace import Trace
from tools.results import Result
from tools.runs import trace_of

from .pairs import FLOOR, Pair
from .stage import Stage

_SECONDS = 5
_CASES: list[tuple[Policy, float, int]] = [
    (Asap(size_min=1000), 8e6, 16),
    (Budget(0.005), 8e6, 16),
    (Budget(0.005), 2e8, 16),
    (Budget(0.005), 2e8, 128),
]


def _run(policy: Policy, rate: float, ring_mib: int, seconds: float) -> tuple[Trace, float]:
    """Also gives how long the run took."""
    with Stage() as stage:
        config = stage.folder / "settings.toml"
        config.write_text(f"wait_for = 1\nlimits.ring_mib = {ring_mib}")
        stage.daemon(f"synthetic:rate={rate},duration={seconds}", "--config", config)
        stream = stage.connect(policy, copy=False)
        began = time.monotonic()
        return trace_of(stream, lambda *_: None), time.monotonic() - began


def _delivery_when_idle(trace: Trace) -> float:
    """The median, over the packages that were sent after the one before them was done."""
    packages = trace.packages
    sent = packages["start"] - packages["delivery_time"]
    done = packages["start"] + packages["processing_time"]
    return float(np.median(packages["delivery_time"][1:][sent[1:] > done[:-1]]))


def real_time(scale: float) -> Result:
    seconds = max(_SECONDS * scale, 0.3)
    rows = [["Client", "Events/s", "Ring", "Thinned", "Dropped", "Latency p50", "p99", "τ, idle"]]
    traces = []
    with Stage() as stage:
        floor = Pair(stage, FLOOR, 1000)
        floors = floor.measure(seconds / 5)
        for policy, rate, ring_mib in _CASES:
            trace, took = _run(policy, rate, ring_mib, seconds)
            floors += floor.measure(seconds / 5)
            counts = trace.counts
            traces.append((trace, took))
            rows.append(
                [
                    f"`{describe_policy(policy)}`",
                    amount(rate),
                    f"{ring_mib} MiB",
                    percent(counts.thinned / counts.source),
                    f"{counts.dropped:,}",
                    *(duration(trace.latency(share)) for share in (0.5, 0.99)),
                    duration(_delivery_when_idle(trace)),
                ]
            )
    ratio = _delivery_when_idle(traces[0][0]) / float(np.median(floors))
    floods = " and ".join(
        f"{amount(flood.counts.source - flood.counts.delivered)} events in {took:.1f} s"
        for flood, took in traces[2:]
    )
    return Result([rows, f"Asap's τ is {ratio:.2f} times the floor. The last two lost {floods}."])
