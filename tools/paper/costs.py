"""Adaptive packaging alone, at a steady event rate, while the algorithm's cost jumps."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from asap_client import Asap
from asapd.policies.asap import SizeLaw
from asapd.simulation.trace import Trace
from tools.results import Result
from tools.runs import run_real, run_simulated, spend

from .laws import approach
from .series import DELIVERY_HEADINGS, Floats, delivery_cells, draw, draw_limit, new_figure

_RATE = 70_000
_POLICY = Asap(gamma_min=1, max_wait=None)
_GUARDED = Asap(gamma_min=1)
_FIXED_COST = 10e-6
_DEAREST = 0.5 / _RATE  # seconds an event: the client is then busy half of the time
_PAPER_TAU = 3e-3
_SEQUENCE = (10, 50, 200, 500, 200, 50, 10)
_PAPER_NU = {"n": (5, 6, 8, 5, 4, 3), "n²": (7, 3, 4, 3, 2, 2), "n³": (4, 4, 2, 5, 4, 3)}
_FIELDS = ("processing_time", "size", "delivery_time", "building_time")


def iterations(times: Floats, steady: float) -> str:
    """ν: how many times come before the first that is within 1% of the steady one."""
    close = np.flatnonzero(np.abs(times - steady) <= 0.01 * steady)
    return str(close[0]) if len(close) else "-"


class Stages(NamedTuple):
    """A run in which the cost of an event changes every `seconds`."""

    event_costs: list[float]
    seconds: float
    real: Trace
    simulated: Trace

    def steady_size(self, trace: Trace, stage: int) -> str:
        sizes = self._sizes(trace, stage)
        return f"{np.median(sizes):.0f}" if len(sizes) else "-"

    def settling(self, stage: int) -> list[str]:
        """ν on entering that stage: by the law alone, simulated, and real."""
        law = SizeLaw(_POLICY)
        before, after = self.event_costs[stage - 1 : stage + 1]
        first = approach(law, _FIXED_COST, before, 1)[-1]
        ideal = _FIXED_COST + after * np.array(approach(law, _FIXED_COST, after, first))
        cells = [iterations(ideal, ideal[-1])]
        for trace in (self.simulated, self.real):
            # From the sizes that were sent: timing a few microseconds is not good to 1%.
            times = _FIXED_COST + after * self._sizes(trace, stage)
            cells.append(iterations(times, float(np.median(times))) if len(times) else "-")
        return cells

    def draw(self, column: Sequence[Axes]) -> None:
        for axes, field in zip(column, _FIELDS, strict=False):
            draw(axes, self.real, field, "real")
            draw(axes, self.simulated, field, "simulated")
        draw_limit(column[2], _PAPER_TAU)
        column[-1].set(xlabel="time (s)")

    def _sizes(self, trace: Trace, stage: int) -> Floats:
        packages = trace.packages
        return np.array(packages["size"][packages["start"] // self.seconds == stage], float)


def _run_stages(operations: Sequence[int], seconds: float, policy: Asap = _POLICY) -> Stages:
    event_costs = [_DEAREST * count / max(operations) for count in operations]
    last = len(event_costs) - 1

    def cost(size: int, now: float) -> float:
        return _FIXED_COST + event_costs[min(int(now // seconds), last)] * size

    source = f"synthetic:rate={_RATE},duration={seconds * len(event_costs)}"
    real = run_real(source, policy, spend(cost))
    return Stages(event_costs, seconds, real, run_simulated(source, policy, cost))


def step(scale: float) -> Result:
    stages = _run_stages((1, 25), 0.75 * scale)
    guarded = _run_stages((1, 25), 0.75 * scale, _GUARDED)
    figure = new_figure("t, s and τ when the cost of an event rises 25-fold", 5)
    column = figure.subplots(3, sharex=True)
    stages.draw(column)
    figure.legend(*column[2].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    law, simulated, real = stages.settling(1)
    sizes = [approach(SizeLaw(_POLICY), _FIXED_COST, cost, 1)[-1] for cost in stages.event_costs]
    rows = [
        ["", "s before", "s after", "ν", *DELIVERY_HEADINGS],
        ["The paper", "about 1", "", "5", "", "", "under 3 ms"],
        ["The law alone", *map(str, sizes), law, "", "", ""],
    ]
    for name, trace, nu in (
        ("Pure, simulated", stages.simulated, simulated),
        ("Pure, real", stages.real, real),
        ("Guarded, real", guarded.real, guarded.settling(1)[-1]),
    ):
        before, after = stages.steady_size(trace, 0), stages.steady_size(trace, 1)
        rows.append([name, before, after, nu, *delivery_cells(trace)])
    return Result([figure, rows])


def sequences(scale: float) -> Result:
    runs = {
        order: _run_stages([n**power for n in _SEQUENCE], 2 * scale)
        for power, order in enumerate(_PAPER_NU, 1)
    }
    figure = new_figure("t, s, τ and π for linear, quadratic and cubic costs", 6.5)
    grid = figure.subplots(4, 3, sharex=True, sharey="row")
    for column, (order, stages) in zip(grid.T, runs.items(), strict=True):
        stages.draw(column)
        column[0].set_title(f"O({order})")
    for axes in grid.flat:
        axes.label_outer()
    figure.legend(*grid[2, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)

    settling = [["n"], *([f"{before} → {after}"] for before, after in pairwise(_SEQUENCE))]
    delivery = [["Cost", *DELIVERY_HEADINGS, "τ max, simulated"]]
    delivery.append(["The paper, all three", "", "", "under 3 ms", ""])
    for order, stages in runs.items():
        settling[0] += [f"O({order}): ν", "s"]
        for stage, papers in enumerate(_PAPER_NU[order], 1):
            nu = " / ".join([str(papers), *stages.settling(stage)])
            settling[stage] += [nu, stages.steady_size(stages.real, stage)]
        simulated = delivery_cells(stages.simulated)[-1]
        delivery.append([f"O({order})", *delivery_cells(stages.real), simulated])
    return Result([figure, settling, delivery])
