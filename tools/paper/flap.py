"""A flapping flight, with bursts and glides, feeding the line detector."""

from bisect import bisect

import numpy as np
from lines import ROUND, LineDetector

from asap_client import EVENT_DTYPE, Package, Policy
from asapd.base.text import duration, percent
from asapd.simulation.trace import Trace
from tools.results import Result
from tools.runs import run_real

from .scores import WINDOW, edges_found
from .series import (
    ADAPTIVE,
    DELIVERY_HEADINGS,
    FLIGHT_TAU,
    Curve,
    delivery_cells,
    draw,
    draw_input,
    draw_limit,
    new_figure,
)


def _fly(source: str, policy: Policy, seconds: float) -> tuple[Trace, Curve]:
    """Also gives the share of edges found, judged by where they are now, so that lag counts."""
    detector = LineDetector()
    times, estimates = [0.0], [detector.lines()]

    def work(package: Package, now: float) -> None:
        detector.update(package.events)
        if now >= times[-1] + WINDOW / 2:
            times.append(now)
            estimates.append(detector.lines())

    trace = run_real(source, policy, work)
    checks = np.arange(0, seconds, WINDOW, dtype=float)
    found = [edges_found(estimates[bisect(times, time) - 1], time) for time in checks]
    return trace, (checks, np.array(found))


def flap(scale: float) -> Result:
    seconds = 8 * scale
    source = f"synthetic:rate=4e4,peak=5e6,profile=flap,period={seconds / 2},duration={seconds}"
    LineDetector().update(np.zeros(ROUND, EVENT_DTYPE))  # compiles before the flight

    figure = new_figure("The flapping flight: r, s, τ and the share of the edges found", 7)
    rates, sizes, delays, edges = figure.subplots(4, sharex=True)
    draw_input(rates, source, seconds)
    rows = [["Policy", *DELIVERY_HEADINGS, "latency p95", "kept", "t an event", "edges found"]]
    rows.append(["The paper, ASAP", "", "", "under 3.6 ms", "", "", "", ""])
    for name, policy in ADAPTIVE.items():
        trace, (times, found) = _fly(source, policy, seconds)
        draw(sizes, trace, "size", name)
        draw(delays, trace, "delivery_time", name)
        edges.plot(times, found * 100, linewidth=1)
        event_cost = trace.packages["processing_time"].sum() / trace.counts.delivered
        rows.append([name, *delivery_cells(trace), duration(trace.latency(0.95))])
        rows[-1] += [percent(trace.kept), duration(event_cost), percent(float(found.mean()))]
    draw_limit(delays, FLIGHT_TAU)
    edges.set(ylabel="edges found (%)", xlabel="time (s)", ylim=(0, 105))
    figure.legend(*delays.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return Result([figure, rows])
