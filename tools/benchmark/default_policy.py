"""What a plain `connect()` gives clients of several costs."""

import numpy as np

from asap_client import Asap, Package
from asapd.base.text import duration, percent
from asapd.settings import Settings
from asapd.simulation.capacity import capacity_bound, events_per_window
from tools.results import Result
from tools.runs import Work, spend

from .loads import Linear, run_length, run_loaded
from .stage import real_recording

_POLICY = Asap()
_WINDOW = 0.01  # its max_wait
_FLOOD = "synthetic:rate=5e6"
_COSTS = [
    Linear(200e-6, 100e-9),
    Linear(1e-3, 50e-9),
    Linear(1e-3, 1e-6),
    Linear(20e-6, 2e-6),
    Linear(20e-6, 3.5e-6),
    Linear(1e-3, 3.5e-6),
    Linear(100e-6, 5e-6),
]


def _take_the_mean(package: Package, now: float) -> None:
    package.events["x"].mean()


def _cells(source: str, work: Work, cost: Linear, seconds: float) -> list[str]:
    trace = run_loaded(source, _POLICY, work, seconds).trace
    windows = events_per_window(Settings(source, loop=True), _WINDOW, seconds)
    full = _POLICY.size_max
    in_full_packages = np.minimum(windows, _WINDOW * full / cost(full)).sum()
    bounds = in_full_packages, capacity_bound(windows, _WINDOW, cost)
    shares = [trace.kept, *(trace.packages["size"].sum() / bound for bound in bounds)]
    dropped = percent(trace.counts.dropped / trace.counts.source)
    return [duration(trace.latency(0.95)), *(f"{share:.0%}" for share in shares), dropped]


def default_policy(scale: float) -> Result:
    seconds, recording = run_length(scale), str(real_recording())
    table = [["Cost", "p95", "Kept", "Of the bound at `size_max`", "At any size", "Dropped"]]
    for cost in _COSTS if scale == 1 else _COSTS[:1]:
        table.append([str(cost), *_cells(recording, spend(cost), cost, seconds)])
    light = _cells(_FLOOD, _take_the_mean, Linear(10e-6, 0), seconds)
    return Result([[*table, ["A `mean()`, at 5M synthetic events/s", *light]]])
