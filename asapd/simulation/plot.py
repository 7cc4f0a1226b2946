"""Draws simulated runs, one line a policy."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from asapd.base.errors import UserError
from asapd.simulation.trace import Trace

_BINS = 250


def plot_traces(traces: dict[str, Trace], title: str, path: Path) -> None:
    figure = Figure(figsize=(9, 7), layout="constrained")
    latency, delivered, size = figure.subplots(3, sharex=True)
    end = max(float(trace.packages["start"].max(initial=1e-3)) for trace in traces.values())
    for name, trace in traces.items():
        packages = trace.packages
        bins = (packages["start"] / end * (_BINS - 1)).astype(int)
        events = np.bincount(bins, packages["size"], _BINS)
        ages = np.bincount(bins, packages["size"] * packages["latency"], _BINS)
        used = np.flatnonzero(events)
        times = used * end / (_BINS - 1)
        latency.plot(times, ages[used] / events[used] * 1e3, label=name)
        delivered.plot(times, np.cumsum(events)[used] / max(trace.counts.source, 1) * 100)
        size.plot(times, events[used] / np.bincount(bins, minlength=_BINS)[used])
    latency.set(yscale="log", ylabel="latency (ms)")
    latency.set_title(title, parse_math=False)
    delivered.set(ylabel="delivered so far\n(% of all events)", ylim=(0, 105))
    size.set(yscale="log", ylabel="package size", xlabel="time (s)")
    figure.legend(loc="outside lower center", ncols=4)
    try:
        figure.savefig(path, format=path.suffix[1:] or "png")
    except (OSError, ValueError) as error:
        raise UserError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from error
