"""`asapd run synthetic` at high rates, to one light client, with the floor in the same run."""

import time

import numpy as np

from asap_client import Asap, Budget, Policy
from asap_client._protocol import describe_policy
from asapd.base.text import amount, duration, percent
from asapd.simulation.trace import Trace
from tools.results import Result, verdict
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
    peak = traces[0][0]
    ratio = _delivery_when_idle(peak) / float(np.median(floors))
    targets = [
        ["", "Target", "Measured", ""],
        ["Asap at 8M: dropped", "0", f"{peak.counts.dropped:,}", verdict(not peak.counts.dropped)],
        ["Asap at 8M: τ to the floor at 1,000", "under 2", f"{ratio:.2f}", verdict(ratio < 2)],
    ]
    for (*_, ring_mib), (flood, took) in zip(_CASES[2:], traces[2:], strict=True):
        lost = flood.counts.source - flood.counts.delivered
        name, measured = f"Budget at 200M, {ring_mib} MiB: lost", f"{amount(lost)}, in {took:.1f} s"
        is_met = lost == 0 and took < seconds + 0.1
        targets.append([name, f"0, in {seconds:g} s", measured, verdict(is_met)])
    return Result([rows, targets])
