"""A quadrotor's flight feeding eHarris, under each way of packaging."""

from typing import NamedTuple

import numpy as np
from corners import CornerDetector
from matplotlib.figure import Figure

from asap_client import EVENT_DTYPE, Asap, FixedSize, FixedTime, Package, Policy
from asapd.base.text import duration, percent
from asapd.simulation import Cost
from asapd.simulation.trace import Trace
from asapd.sources.synthetic.scene import RESOLUTION
from tools.results import Result, Table
from tools.runs import run_real, run_simulated

from .scores import detection_rate, match_corners
from .series import (
    ADAPTIVE,
    FLIGHT_TAU,
    PURE,
    birth_times,
    delivery_cells,
    draw,
    draw_input,
    draw_limit,
    new_figure,
)

# Beside each, the paper's detection rates relative to its best, and what it says of τ.
_POLICIES: dict[str, tuple[Policy, str, str]] = {
    **{
        name: (policy, "95–97%", "under 3.6 ms") if policy == PURE else (policy, "", "")
        for name, policy in ADAPTIVE.items()
    },
    "10 events": (FixedSize(10), "84–86%", "grows"),
    "500 events": (FixedSize(500), "91–97%", ""),
    "1,000 events": (FixedSize(1000), "96–99%", ""),
    "50 Hz": (FixedTime(1 / 50), "94–96%", ""),
    "100 Hz": (FixedTime(1 / 100), "100%", ""),
    "500 Hz": (FixedTime(1 / 500), "93–94%", "grows"),
}
_FIRST_MANOEUVRE = 0.35  # as shares of the flight
_MANOEUVRE_LENGTH = 0.05
_IN_TIME = 0.03  # seconds from an event to the end of the work on it
_EVENT_COSTS = (0.2e-6, 0.4e-6, 0.8e-6, 1.6e-6)


class Flown(NamedTuple):
    trace: Trace
    rate: float
    rate_in_time: float
    precision: float


def _source(period: float, seconds: float) -> str:
    return f"synthetic:rate=4e4,peak=5e6,profile=flight,period={period},duration={seconds}"


def _fly(policy: Policy, seconds: float) -> Flown:
    detector = CornerDetector(RESOLUTION)
    parts = [detector.detect(np.empty(0, EVENT_DTYPE)).tobytes()]  # compiles before the flight

    def work(package: Package, now: float) -> None:
        parts.append(detector.detect(package.events).tobytes())

    trace = run_real(_source(seconds, seconds), policy, work)
    found = np.frombuffer(b"".join(parts), EVENT_DTYPE)
    done = trace.packages["start"] + trace.packages["processing_time"]
    done = np.repeat(done, [len(part) // EVENT_DTYPE.itemsize for part in parts[1:]])
    in_time = done - found["t"] / 1e6 <= _IN_TIME
    matches = match_corners(found, seconds)
    return Flown(
        trace,
        detection_rate(found, matches, seconds),
        detection_rate(found[in_time], matches[in_time], seconds),
        np.count_nonzero(matches >= 0) / max(len(found), 1),
    )


def _linear(fixed_cost: float, event_cost: float) -> Cost:
    return lambda size, now: fixed_cost + event_cost * size


def _fit_cost(small: Trace, large: Trace) -> tuple[float, float]:
    """β₀ and β₁, from the typical package of two runs of fixed size."""
    sizes = [np.median(trace.packages["size"]) for trace in (small, large)]
    times = [np.median(trace.packages["processing_time"]) for trace in (small, large)]
    event_cost, fixed_cost = np.polyfit(sizes, times, 1)
    return max(float(fixed_cost), 0.0), float(event_cost)


def _adaptive_figure(flights: dict[str, Flown], seconds: float) -> Figure:
    figure = new_figure("The flight under Asap, pure and guarded, and Budget: r, γ, t, s and τ", 8)
    rates, *column = figure.subplots(5, sharex=True)
    draw_input(rates, _source(seconds, seconds), seconds)
    rates.set(yscale="log")
    fields = ("gamma", "processing_time", "size", "delivery_time")
    for axes, field in zip(column, fields, strict=True):
        for name in ADAPTIVE:
            draw(axes, flights[name].trace, field, name)
    draw_limit(column[-1], FLIGHT_TAU)
    column[-1].set(xlabel="time (s)")
    figure.legend(*column[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _comparison_figure(flights: dict[str, Flown]) -> Figure:
    figure = new_figure("t and τ under fixed sizes and fixed rates, beside Asap and Budget", 5.5)
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    names = list(flights)
    for (times, delays), fixed in zip(grid.T, (names[-6:-3], names[-3:]), strict=True):
        for name in [*fixed, *ADAPTIVE]:
            draw(times, flights[name].trace, "processing_time", name, f"C{names.index(name)}")
            draw(delays, flights[name].trace, "delivery_time", name, f"C{names.index(name)}")
        draw_limit(delays, FLIGHT_TAU)
        delays.set(xlabel="time (s)")
        times.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    for axes in grid.flat:
        axes.label_outer()
    return figure


def _timing_table(flights: dict[str, Flown], seconds: float, cost: Cost) -> Table:
    rows = [["Policy", "τ, the paper", "τ p99 before the first peak", "τ max", "Simulated"]]
    rows[0] += ["Latency p95", "Thinned", "Dropped"]
    for name, (policy, _, paper_tau) in _POLICIES.items():
        trace = flights[name].trace
        calm = trace.packages["delivery_time"][birth_times(trace) < _FIRST_MANOEUVRE * seconds]
        simulated = run_simulated(_source(seconds, seconds), policy, cost)
        row = [name, paper_tau, duration(np.quantile(calm, 0.99) if len(calm) else None)]
        row += [delivery_cells(each)[-1] for each in (trace, simulated)]
        losses = trace.counts.thinned, trace.counts.dropped
        row += [duration(trace.latency(0.95)), *(percent(n / trace.counts.source) for n in losses)]
        rows.append(row)
    return rows


def _detection_table(flights: dict[str, Flown]) -> Table:
    best = max(flown.rate for flown in flights.values()) or 1
    rows = [["Policy", "Of the best, the paper", "Of the best", "Detection rate"]]
    rows[0] += [f"Counting only those within {duration(_IN_TIME)}", "Detections on a true corner"]
    for name, (_, *shares) in flights.items():
        rows.append([name, _POLICIES[name][1], *map(percent, (shares[0] / best, *shares))])
    return rows


def _limits_table(fixed_cost: float, seconds: float) -> Table:
    """Asap's longest τ for other algorithms and shorter peaks, to see when the paper's holds."""
    periods = (seconds, seconds / 10, seconds / 100)
    rows = [["Simulated τ max: pure / guarded"]]
    rows[0] += [f"Peaks of {duration(period * _MANOEUVRE_LENGTH)}" for period in periods]
    for event_cost in _EVENT_COSTS:
        cost = _linear(fixed_cost, event_cost)
        rows.append([f"{duration(event_cost)} an event"])
        for period in periods:
            traces = [run_simulated(_source(period, period), each, cost) for each in (PURE, Asap())]
            rows[-1].append(" / ".join(delivery_cells(trace)[-1] for trace in traces))
    return rows


def flight(scale: float) -> Result:
    seconds = 10 * scale
    flights = {name: _fly(policy, seconds) for name, (policy, *_) in _POLICIES.items()}
    fixed_cost, event_cost = _fit_cost(flights["10 events"].trace, flights["1,000 events"].trace)
    return Result(
        [
            _adaptive_figure(flights, seconds),
            _comparison_figure(flights),
            f"eHarris took {duration(fixed_cost)} a package and {duration(event_cost)} an event, "
            f"so it can do {1e-3 / event_cost:.0f} events/ms. The simulator is given that cost.",
            _timing_table(flights, seconds, _linear(fixed_cost, event_cost)),
            _detection_table(flights),
            _limits_table(fixed_cost, seconds),
        ]
    )
