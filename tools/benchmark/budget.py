"""Budget between real processes. The client spends its cost in a busy loop."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import asap_client
from asap_client import Budget
from asapd.base.text import duration, percent
from asapd.settings import Settings
from asapd.simulation import Cost
from asapd.simulation.capacity import capacity_bound, events_per_window
from asapd.simulation.trace import Trace
from tools.results import Result, Table
from tools.runs import spend, trace_of

from .loads import BUDGET, Linear, run_length
from .stage import PATIENCE, SENDING_CORE, Stage, real_recording, result_of, tell

_STEADY = "synthetic:rate=6e5"


@dataclass(frozen=True)
class Case:
    name: str
    mean_cost: Callable[[int], float]
    vary: Callable[[float, float], float] = lambda cost, now: cost
    budget: float = BUDGET


def _linear(fixed: float, each: float, budget: float = BUDGET) -> Case:
    cost = Linear(fixed, each)
    return Case(
        f"{cost}" + f", budget {duration(budget)}" * (budget != BUDGET), cost, budget=budget
    )


def _cases(seconds: float) -> list[Case]:
    usual, stalls = _linear(100e-6, 5e-6), [0.05]

    def stall_once(cost: float, now: float) -> float:
        return cost + (stalls.pop() if stalls and now > 0.45 * seconds else 0)

    return [
        _linear(50e-6, 100e-9),
        _linear(20e-6, 1e-6),
        _linear(1e-3, 2e-6),
        _linear(2e-3, 10e-6),
        Case("100 µs + 1 ns × n²", lambda size: 100e-6 + 1e-9 * size**2),
        Case(f"{usual.name}, one 50 ms stall", usual.mean_cost, stall_once),
        _linear(800e-6, 2e-6, 0.002),
        _linear(20e-3, 2e-6, 0.05),
    ]


def _idle(socket: str, budget: float, seconds: float) -> None:
    with asap_client.connect(Budget(budget), socket=socket, timeout=PATIENCE) as stream:
        tell("connected")
        tell(trace_of(stream, lambda *_: None, seconds).latency(0.99))


def _run(source: str, cost: Cost, budget: float, seconds: float) -> tuple[Trace, float]:
    """Also gives the p99 latency of an idle client beside it."""
    with Stage() as stage:
        stage.daemon(source, "--loop", "--tick", budget / 10, "--wait-for", 2)
        idle = stage.call(SENDING_CORE, _idle, stage.socket, budget, seconds)
        result_of(idle)
        trace = trace_of(stage.connect(Budget(budget)), spend(cost), seconds)
        return trace, result_of(idle)


def _cells(source: str, case: Case, seconds: float) -> list[str]:
    budget, mean_cost = case.budget, case.mean_cost
    trace, idle = _run(source, lambda n, now: case.vary(mean_cost(n), now), budget, seconds)
    windows = events_per_window(Settings(source, loop=True), budget, seconds)
    bound = capacity_bound(windows, budget, mean_cost)
    p95, share = trace.latency(0.95) / budget, trace.packages["size"].sum() / bound
    thinned = trace.counts.thinned
    thinning = (
        f"{thinned:,} events" if 0 < thinned < 10_000 else percent(thinned / trace.counts.source)
    )
    latencies = (p95, trace.latency(0.99) / budget, idle / budget)
    return [*(f"{x:.2f}" for x in latencies), f"{share:.1%}", thinning]


def _changes(costs: list[tuple[float, float]], phase: float) -> Table:
    rows = [["Cost, at 600k events/s", "Packages after a rise", "Time after a fall"]]
    for fixed, each in costs:
        case = _linear(fixed, each)

        def cost(size: int, now: float, case: Case = case) -> float:
            return case.mean_cost(size) * (10 if phase < now < 2 * phase else 1)

        packages = _run(_STEADY, cost, BUDGET, 3 * phase)[0].packages
        start, latency = packages["start"], packages["latency"]
        # Back inside: from the first of three in a row that both waited and took no longer.
        risen = packages[start > phase]
        inside = np.maximum(risen["latency"], risen["processing_time"]) <= 1.1 * BUDGET
        rise = int(np.argmax(inside[:-2] & inside[1:-1] & inside[2:]))
        usual = np.median(packages["gamma"][(start > phase / 2) & (start < phase)])
        has_recovered = (start > 2 * phase) & (packages["gamma"] >= 0.95 * usual)
        fall = (start - latency)[has_recovered].min(initial=3 * phase) - 2 * phase
        rows.append([case.name, str(rise) if inside.any() else "never", duration(max(fall, 0))])
    return rows


def budget(scale: float) -> Result:
    seconds, most = run_length(scale), None if scale == 1 else 1
    recording = str(real_recording())
    flight = f"synthetic:rate=4e4,peak=5e6,profile=flight,period={seconds}"
    columns = ["p99", "Idle p99", "Of the bound", "Thinned"]
    table = [["Cost", "Recording: p95", *columns, "Flight: p95", *columns]]
    # The stall happens once, so each source gets cases of its own.
    first, second = (_cases(seconds)[:most] for _ in range(2))
    for case, again in zip(first, second, strict=True):
        table.append(
            [case.name, *_cells(recording, case, seconds), *_cells(flight, again, seconds)]
        )
    changing = [(20e-6, 300e-9), (100e-6, 500e-9), (200e-6, 5e-6)][:most]
    return Result([table, _changes(changing, seconds / 4)])
