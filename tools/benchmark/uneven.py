"""Budget for costs that are periodic, noisy, heavy-tailed, or constant and over the budget."""

import itertools
import random
from collections.abc import Callable

from asap_client import Budget
from asapd.base.text import percent
from tools.results import Result
from tools.runs import spend

from .loads import BUDGET, Linear, run_length, run_loaded
from .stage import real_recording

Vary = Callable[[float], float]

_USUAL = Linear(100e-6, 5e-6)


def _every(count: int, slower: Vary) -> Vary:
    numbers = itertools.count(1)
    return lambda time: time if next(numbers) % count else slower(time)


def _cases() -> list[tuple[Linear, str, Vary]]:
    draw = random.Random(0)
    return [
        (Linear(8e-3, 0), "no", lambda time: time),
        (Linear(8e-3, 0), "by ±30%", lambda time: time * draw.uniform(0.7, 1.3)),
        (_USUAL, "by ±30%", lambda time: time * draw.uniform(0.7, 1.3)),
        (_USUAL, "× 3, every 5th", _every(5, lambda time: 3 * time)),
        (_USUAL, "+ 3 ms, every 10th", _every(10, lambda time: time + 0.003)),
        (_USUAL, "log-normal, σ = 0.5", lambda time: time * draw.lognormvariate(0, 0.5)),
        (_USUAL, "Pareto, α = 2.5", lambda time: time * draw.paretovariate(2.5)),
        (Linear(2e-3, 2e-6), "× 3, every 5th", _every(5, lambda time: 3 * time)),
    ]


def _cells(cost: Linear, vary: Vary, seconds: float) -> list[str]:
    work = spend(lambda size, _: vary(cost(size)))
    trace = run_loaded(str(real_recording()), Budget(BUDGET), work, seconds).trace
    busy = trace.packages["processing_time"].sum() / seconds
    p95 = trace.latency(0.95) / BUDGET
    return [f"{p95:.2f}", f"{busy:.0%}", percent(trace.kept), str(len(trace.warnings))]


def uneven(scale: float) -> Result:
    table = [["Cost", "Varies", "p95", "Busy", "Kept", "Warnings"]]
    for cost, name, vary in _cases()[: None if scale == 1 else 1]:
        table.append([str(cost), name, *_cells(cost, vary, run_length(scale))])
    return Result([table])
