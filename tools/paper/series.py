"""Turns a run's many packages into curves that can be drawn, and into cells of a table."""

import numpy as np
import numpy.typing as npt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from asap_client import Asap, Budget, Policy
from asapd.base.text import duration
from asapd.simulation.trace import Trace
from asapd.sources.synthetic import parse_options

Floats = npt.NDArray[np.float64]
Curve = tuple[Floats, Floats]

DELIVERY_HEADINGS = ("τ p50", "τ p99", "τ max")
FLIGHT_TAU = 3.6e-3  # what the paper stays under on both of its robots

PURE = Asap(max_wait=None)  # the paper's laws, with no guard against a backlog
ADAPTIVE: dict[str, Policy] = {
    "Asap, pure": PURE,
    "Asap, guarded": Asap(),
    "Budget, 5 ms": Budget(0.005),
}

_BINS = 400
_AXES = {  # a field's label, the factor to its unit, and its scale
    "processing_time": ("t (ms)", 1e3, "log"),
    "size": ("s (events)", 1, "log"),
    "delivery_time": ("longest τ (ms)", 1e3, "log"),
    "building_time": ("π (ms)", 1e3, "log"),
    "latency": ("latency (ms)", 1e3, "log"),
    "gamma": ("γ", 1, "linear"),
}


def new_figure(description: str, height: float) -> Figure:
    figure = Figure(figsize=(9, height), layout="constrained")
    figure.set_label(description)
    return figure


def birth_times(trace: Trace) -> Floats:
    """Of each package's oldest event."""
    return np.array(trace.packages["start"] - trace.packages["latency"], float)


def curve(trace: Trace, field: str) -> Curve:
    """By the events' own time: the mean in each slice, or for τ the most, to hide no overflow."""
    born, values = birth_times(trace), trace.packages[field].astype(float)
    bins = (born / born.max() * (_BINS - 1)).astype(int)
    firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    if field == "delivery_time":
        return born[firsts], np.maximum.reduceat(values, firsts)
    return born[firsts], np.add.reduceat(values, firsts) / np.diff(firsts, append=len(values))


def draw(axes: Axes, trace: Trace, field: str, label: str, colour: str | None = None) -> None:
    name, factor, scale = _AXES[field]
    times, values = curve(trace, field)
    axes.plot(times, values * factor, label=label, color=colour, linewidth=1)
    axes.set(ylabel=name, yscale=scale)


def draw_limit(axes: Axes, seconds: float) -> None:
    label = f"the paper's bound, {duration(seconds)}"
    axes.axhline(seconds * 1e3, color="black", linestyle=":", linewidth=1, label=label)


def input_rates(source: str, times: Floats) -> Floats:
    """Of a synthetic source, in events/ms."""
    options = parse_options(source.partition(":")[2])
    return np.array([options.rate_at(time) / 1e3 for time in times])


def draw_input(axes: Axes, source: str, seconds: float) -> None:
    times = np.linspace(0, seconds, 4 * _BINS)
    axes.plot(times, input_rates(source, times), color="grey", linewidth=1, label="input")
    axes.set(ylabel="r (events/ms)")


def delivery_cells(trace: Trace) -> list[str]:
    """τ over the packages: the median, the 99th percentile and the most."""
    return [duration(time) for time in np.quantile(trace.packages["delivery_time"], (0.5, 0.99, 1))]
