"""Budget's marks and its choosing by structure: what they hold, and what they cost the daemon."""

from statistics import median
from time import perf_counter
from typing import NamedTuple

import numpy as np

import asapd
from asap_client import Budget, FixedSize, Package
from asapd._core import Ranker
from asapd.base.text import percent
from asapd.settings import Settings
from asapd.simulation.capacity import events_per_window
from tools.results import Result

from .loads import BUDGET, Linear, run_length, run_loaded, short_time
from .stage import real_recording

_BATCH = 500  # events: about a tick of the recording


class Case(NamedTuple):
    way: str
    of_delivered: Linear
    of_chosen: float


_WAYS = {
    "Random": Budget(BUDGET),
    "Structure": Budget(BUDGET, choose="structure"),
    "Marked": Budget(BUDGET, mark=True),
    "Both": Budget(BUDGET, mark=True, choose="structure"),
}
_CASES = [
    *(Case(way, Linear(100e-6, 20e-9), 5e-6) for way in _WAYS),
    Case("Marked", Linear(20e-6, 3e-9), 2e-6),
    Case("Marked", Linear(1e-3, 200e-9), 10e-6),
]


def _row(source: str, case: Case, seconds: float) -> list[str]:
    policy, (_, of_delivered, of_chosen) = _WAYS[case.way], case
    counts: list[int] = []

    def work(package: Package, now: float) -> None:
        began = perf_counter()
        counts.append(int(np.count_nonzero(package.chosen)))
        end = began + of_delivered(len(package.events)) + of_chosen * counts[-1]
        while perf_counter() < end:
            pass

    trace, daemon_cpu = run_loaded(source, policy, work, seconds)
    windows = events_per_window(Settings(source, loop=True), BUDGET, seconds)
    spare = BUDGET - of_delivered.fixed
    if policy.mark:
        most = (spare - of_delivered.each * windows).clip(0) / of_chosen
    else:
        most = spare / (of_delivered.each + of_chosen)
    shares = [sum(counts) / whole.sum() for whole in (windows, np.minimum(windows, most))]
    row = [case.way, f"{of_delivered} + {short_time(of_chosen)}"]
    row += [f"{trace.latency(0.95) / BUDGET:.2f}", percent(trace.kept)]
    return [*row, *(f"{share:.1%}" for share in shares), f"{daemon_cpu:.0%}"]


def _ranking_time(source: str, passes: int) -> float:
    with asapd.replay(source, FixedSize(_BATCH), speed="max") as stream:
        batches, resolution = [package.events for package in stream], stream.resolution
    times = []
    for _ in range(passes):
        ranking, began = Ranker(*resolution), perf_counter()
        for batch in batches:
            ranking.rank(batch, np.empty_like(batch))
        times.append(perf_counter() - began)
    return median(times) / sum(map(len, batches))


def choosing(scale: float) -> Result:
    source, seconds = str(real_recording()), run_length(scale)
    cases = _CASES if scale == 1 else [case for case in _CASES if case.way == "Both"]
    table = [["Way", "Cost", "p95", "Delivered", "Chosen", "Of the bound", "Daemon's CPU"]]
    table += [_row(source, case, seconds) for case in cases]
    each = short_time(_ranking_time(source, max(round(50 * scale), 1)))
    return Result([table, f"Ranking for structure takes {each} an event, in batches of {_BATCH}."])
