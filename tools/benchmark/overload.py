"""What happens when an algorithm is overloaded? The client spends its cost in a busy loop."""

import itertools
import random
import time
from collections.abc import Callable
from time import perf_counter

import numpy as np

from asap_client import Asap, Budget, FixedTime, Latest, Package, Policy
from asapd.settings import Settings
from asapd.simulation import Cost
from asapd.simulation.capacity import capacity_bound, events_per_window
from asapd.simulation.trace import Trace
from tools.results import Result, Table
from tools.runs import Work, spend, trace_of

from .figures import few, named, share, share_of_most, span
from .stage import SENDING_CORE, Linear, Stage, pass_on, real_recording, result_of, spin_until

_BUDGET = 0.005
_ASAP_WINDOW = 0.01  # its max_wait
_USUAL = Linear(100e-6, 5e-6)
_NOISE = 0.02  # also covers the events that a run serves in a later window than the bound does


def _seconds(scale: float) -> float:
    return max(4 * scale, 0.2)


def _run(source: object, policy: Policy, work: Work, seconds: float) -> Trace:
    with Stage() as stage:
        tick = policy.latency / 10 if isinstance(policy, Budget) else Settings.tick
        stage.daemon(source, "--loop", "--tick", tick, "--wait-for", 1)
        return trace_of(stage.connect(policy), work, seconds)


def _in_budgets(trace: Trace, budget: float = _BUDGET, quantile: float = 0.95) -> str:
    return f"{trace.latency(quantile) / budget:.2f}"


def _of_bound(trace: Trace, source: str, window: float, cost: Linear, seconds: float) -> str:
    windows = events_per_window(Settings(source, loop=True), window, seconds)
    return share_of_most(
        trace.packages["size"].sum() / capacity_bound(windows, window, cost), _NOISE
    )


def _default_policy(scale: float) -> Table:
    recording, seconds = str(real_recording()), _seconds(scale)
    costs = [Linear(200e-6, 100e-9), Linear(20e-6, 2e-6), _USUAL, Linear(1e-3, 1e-6)]
    cases = [(str(cost), recording, cost) for cost in costs]
    cases.append(("10 µs, at 5M synthetic events/s", "synthetic:rate=5e6", Linear(10e-6, 0)))
    table = [["Cost", "Latency p95", "Kept", "Of the bound"]]
    for name, source, cost in few(cases, scale):
        trace = _run(source, Asap(), spend(cost), seconds)
        bound = _of_bound(trace, source, _ASAP_WINDOW, cost, seconds)
        table.append([name, span(trace.latency(0.95)), share(trace.kept), bound])
    return table


def _budgets(scale: float) -> Table:
    seconds = _seconds(scale)
    sources = {
        "Recording": str(real_recording()),
        "Flight": f"synthetic:rate=4e4,peak=5e6,profile=flight,period={seconds}",
    }
    cases = [
        (_BUDGET, Linear(50e-6, 100e-9)),
        (_BUDGET, Linear(20e-6, 1e-6)),
        (_BUDGET, Linear(1e-3, 2e-6)),
        (_BUDGET, Linear(2e-3, 10e-6)),
        (0.002, Linear(800e-6, 2e-6)),
        (0.05, Linear(20e-3, 2e-6)),
    ]
    table = [["Cost", "Budget", "Source", "p95 ÷ budget", "p99 ÷ budget", "Kept", "Of the bound"]]
    for (budget, cost), name in few(list(itertools.product(cases, sources)), scale, 2):
        trace = _run(sources[name], Budget(budget), spend(cost), seconds)
        latencies = (_in_budgets(trace, budget, quantile) for quantile in (0.95, 0.99))
        bound = _of_bound(trace, sources[name], budget, cost, seconds)
        table.append([str(cost), span(budget), name, *latencies, share(trace.kept), bound])
    return table


def _uneven(scale: float) -> Table:
    draw = random.Random(0)

    def varied(usual: Linear, vary: Callable[[float, int], float]) -> Cost:
        numbers = itertools.count(1)
        return lambda size, _: vary(usual(size), next(numbers))

    def every_fifth(cost: float, number: int) -> float:
        return cost if number % 5 else 3 * cost

    costs: dict[str, Cost] = {
        f"{_USUAL}, ±30%": varied(_USUAL, lambda cost, _: cost * draw.uniform(0.7, 1.3)),
        f"{_USUAL}, tripled for every fifth package": varied(_USUAL, every_fifth),
        f"{_USUAL}, times a Pareto factor with α = 2.5": varied(
            _USUAL, lambda cost, _: cost * draw.paretovariate(2.5)
        ),
        f"{_USUAL}, with one stall of 50 ms": varied(
            _USUAL, lambda cost, number: cost + 0.05 * (number == 500)
        ),
        "100 µs + 1 ns × n², for n events": lambda size, _: 100e-6 + 1e-9 * size**2,
        "2 ms + 2 µs, tripled for every fifth package": varied(Linear(2e-3, 2e-6), every_fifth),
        "8 ms for any package": Linear(8e-3, 0),
    }
    table = [["Cost", "p95 ÷ budget", "Kept"]]
    for name, cost in few(list(costs.items()), scale):
        trace = _run(real_recording(), Budget(_BUDGET), spend(cost), _seconds(scale))
        table.append([name, _in_budgets(trace), share(trace.kept)])
    return table


def _sudden_change(cost: Linear, phase: float) -> list[str]:
    work = spend(lambda size, now: cost(size) * (10 if phase < now < 2 * phase else 1))
    packages = _run("synthetic:rate=6e5", Budget(_BUDGET), work, 3 * phase).packages
    start, gamma = packages["start"], packages["gamma"]
    risen = packages[(phase < start) & (start < 2 * phase)]
    inside = np.maximum(risen["latency"], risen["processing_time"]) <= 1.1 * _BUDGET
    settled = np.flatnonzero(inside[:-2] & inside[1:-1] & inside[2:])  # three in a row
    calm = gamma[: max(start.searchsorted(phase), 1)]
    back = start[(start > 2 * phase) & (gamma >= 0.95 * np.median(calm[len(calm) // 2 :]))]
    return [
        str(cost),
        str(settled[0]) if len(settled) else "never",
        span(back[0] - 2 * phase) if len(back) else "never",
    ]


def _sudden_changes(scale: float) -> Table:
    costs = few([Linear(20e-6, 300e-9), Linear(100e-6, 500e-9), Linear(200e-6, 5e-6)], scale)
    heading = ["Usual cost", "Late packages after the rise", "Back to its share after the fall"]
    return [heading, *(_sudden_change(cost, _seconds(scale) / 4) for cost in costs)]


def _choosing(policy: Budget, seconds: float) -> list[str]:
    delivering, counts = Linear(_USUAL.fixed, 20e-9), []

    def work(package: Package, now: float) -> None:
        began = perf_counter()
        counts.append(int(np.count_nonzero(package.chosen)))
        end = began + delivering(len(package.events)) + _USUAL.each * counts[-1]
        while perf_counter() < end:
            pass

    trace = _run(real_recording(), policy, work, seconds)
    chosen = trace.kept * sum(counts) / trace.packages["size"].sum()
    return [named(policy), _in_budgets(trace), share(trace.kept), share(chosen)]


def _marks(scale: float) -> Table:
    policies = [
        Budget(_BUDGET, mark=True, choose="structure"),
        Budget(_BUDGET, mark=True),
        Budget(_BUDGET, choose="structure"),
        Budget(_BUDGET),
    ]
    rows = (_choosing(policy, _seconds(scale)) for policy in reversed(few(policies, scale)))
    return [["Policy", "p95 ÷ budget", "Delivered", "Chosen"], *rows]


def _windows(scale: float) -> Table:
    table, cost = [["Policy", "Age of the newest event, median", "p95", "Kept"]], 0.05
    policies: list[Policy] = [Latest(0.033), FixedTime(0.033)]
    for policy in few(policies, scale):
        ages = []
        with Stage() as stage:
            stage.daemon(real_recording(), "--loop", "--wait-for", 1)
            for package in (stream := stage.connect(policy)):
                now = time.monotonic()
                if len(package.events):
                    ages.append(now - stream.host_time(package.events["t"][-1]))
                if len(ages) * cost >= _seconds(scale):
                    break
                spin_until(now + cost)
            kept = stream.counts.delivered / stream.counts.source
        table.append([named(policy), *map(span, np.quantile(ages, (0.5, 0.95))), share(kept)])
    return table


def _chains(scale: float) -> Table:
    table, budget = [["The first stage's windows", "p95 ÷ budget", "Kept"]], 0.01
    for period in few([0.001, 0.006], scale):
        with Stage() as stage:
            stage.daemon("synthetic:rate=1e6")
            result_of(stage.call(SENDING_CORE, pass_on, stage.socket, period, None, "passed"))
            stream = stage.connect(Budget(budget), source="passed")
            trace = trace_of(stream, spend(Linear(0, 5e-6)), _seconds(scale))
        table.append([span(period), _in_budgets(trace, budget), share(trace.kept)])
    return table


def measure(scale: float) -> Result:
    tables = (_default_policy, _budgets, _uneven, _sudden_changes, _marks, _windows, _chains)
    return Result([table(scale) for table in tables])
