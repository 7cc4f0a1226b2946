"""The README's picture: one algorithm's latency through a burst, on the simulated clock."""

import numpy as np
from matplotlib.figure import Figure

from asap_client import Budget, FixedSize, Policy
from asapd.settings.file import load_settings
from asapd.simulation import simulate

SCENE = "synthetic:rate=1e5,peak=1e6,profile=burst,noise=0.3"  # the tutorial's

_BURST = (2, 3)  # seconds
_RUNS: list[tuple[str, Policy, str]] = [
    ("Fixed packages of 1,000 events", FixedSize(1000), "tab:red"),
    ("asapd with a budget of 5 ms", Budget(0.005), "tab:blue"),
]


def draw_burst() -> Figure:
    settings = load_settings(None, {"source": SCENE})
    figure = Figure(figsize=(8.5, 2.7), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(*_BURST, color="0.92")
    axes.text(np.mean(_BURST).item(), 50, "A burst:\nten times the events", ha="center")
    for name, policy, colour in _RUNS:
        trace = simulate(settings, policy, lambda size, _: 100e-6 + 4e-6 * size, duration=4)
        label = f"{name}\n(processes {trace.kept:.0%} of the events)"
        axes.plot(trace.packages["start"], trace.packages["latency"] * 1e3, colour, label=label)
    axes.set(xlabel="time (s)", ylabel="latency (ms)", xlim=(0, 4), ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper left", frameon=False)
    return figure
