"""The size law by itself: its curves, and where it settles. Nothing here is timed."""

import math

import numpy as np
from matplotlib.colors import LogNorm

from asap_client import Asap
from asapd.base.text import amount, duration
from asapd.policies.asap import SizeLaw
from asapd.policies.phi import inflection_point
from tools.results import Result

from .series import new_figure


def approach(law: SizeLaw, fixed_cost: float, event_cost: float, size: int) -> list[int]:
    """The sizes that follow one another, from `size` to the one that repeats."""
    sizes = [size]
    while (size := law.size(fixed_cost + event_cost * size)) != sizes[-1]:
        sizes.append(size)
    return sizes


def phi_curves(scale: float) -> Result:
    figure = new_figure("Package size against processing time, for κ from 1 to 11", 3.6)
    linear, logarithmic = figure.subplots(1, 2, sharey=True)
    times = np.union1d(np.geomspace(1e-6, 1, 200), np.linspace(1e-6, 1, 200))
    rows = [["κ", "A", "B", "inflection point", "s at 1 ms"]]
    for kappa in range(1, 12, 2):
        law = SizeLaw(Asap(kappa=kappa, size_max=10_000, time_max=1))
        sizes, bend = [law.exact(time) for time in times], inflection_point(kappa)
        (line,) = linear.plot(times, sizes, label=f"κ = {kappa}")
        linear.plot(bend, law.exact(bend), "o", color=line.get_color(), markersize=4)
        logarithmic.semilogx(times, sizes)
        rows.append([str(kappa), f"{law.scale:.0f}", f"{law.offset:.0f}", duration(bend)])
        rows[-1].append(str(law.size(1e-3)))
    rows.append(["The paper", "6395", "10000", "", ""])
    linear.set(xlabel="t (s); a dot marks the inflection point", ylabel="s (events)")
    linear.legend()
    logarithmic.set(xlabel="t (s)")
    return Result([figure, rows], is_timed=False)


def fixed_points(scale: float) -> Result:
    policy = Asap()
    law = SizeLaw(policy)
    points = math.ceil(140 * scale)
    fixed, per_event = np.meshgrid(np.geomspace(1e-6, 0.1, points), np.geomspace(1e-9, 0.1, points))
    costs = list(zip(fixed.flat, per_event.flat, strict=True))
    rising = [approach(law, *cost, policy.size_min) for cost in costs]
    falling = [approach(law, *cost, policy.size_max) for cost in costs]
    sizes = np.reshape([path[-1] for path in rising], fixed.shape)
    rates = sizes / (fixed + per_event * sizes) / 1e3

    figure = new_figure("The size that the law settles on, and the rate that it can carry", 3.8)
    left, right = figure.subplots(1, 2, sharey=True)
    figure.colorbar(left.pcolormesh(fixed, per_event, sizes))
    figure.colorbar(right.pcolormesh(fixed, per_event, rates, norm=LogNorm()))
    for axes, title in ((left, "settled size s (events)"), (right, "s / t (events/ms)")):
        axes.set(title=title, xscale="log", yscale="log", xlabel="β₀ (s a package)")
    left.set(ylabel="β₁ (s an event)")
    levels = right.contour(fixed, per_event, rates, [70, 400, 2500], colors="black", linewidths=1)
    right.clabel(levels, fmt="%d")

    gap = max(down[-1] - up[-1] for up, down in zip(rising, falling, strict=True))
    rows = [
        ["", "Ours"],
        ["Pairs of costs, each run from both bounds of s", amount(len(costs))],
        ["Most steps until the size repeats", str(max(map(len, rising + falling)) - 1)],
        ["Widest gap between the two sizes reached, in events", str(gap)],
    ]
    return Result([figure, rows], is_timed=False)
