"""The γ-filter alone. The client reports a processing time, and does not spend it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from asap_client import Package
from asapd.settings import RateSettings, Settings
from asapd.simulation import simulate
from tools.results import Result
from tools.runs import run_real

from .series import PURE, Floats, draw_input, input_rates, new_figure

_LOWEST, _HIGHEST = 500, 8000  # events/ms
_STEADY_TIME = 1e-3
_WAVES = 5
_BINS = 200


class Output:
    """Counts the delivered events by their timestamps, so it trusts no γ that the daemon states."""

    def __init__(self, source: str, seconds: float) -> None:
        self._width = seconds / _BINS
        self._events = [0] * _BINS
        self.times: Floats = (np.arange(_BINS) + 0.5) * self._width
        self.offered = input_rates(source, self.times)

    def count(self, package: Package) -> None:
        middle = package.events.item(0)[0] / 1e6 + package.building_time / 2
        self._events[min(int(middle / self._width), _BINS - 1)] += len(package.events)

    @property
    def rates(self) -> Floats:
        return np.divide(self._events, self._width * 1e3, dtype=float)

    @property
    def kept(self) -> Floats:
        return self.rates / self.offered


class Run(NamedTuple):
    source: str
    seconds: float
    output: Output
    reported: Floats
    ceiling: Floats
    expected: Floats

    def draw(self, shares: Axes, rates: Axes) -> None:
        times = self.output.times
        draw_input(rates, self.source, self.seconds)
        rates.plot(times, self.output.rates, label="output")
        shares.plot(times, self.output.kept, label="share kept")
        shares.plot(times, self.expected, "k:", label="γ by the paper's equations")
        shares.set(ylabel="γ", ylim=(0, 1.05))

    def error_rows(self) -> list[list[str]]:
        errors = np.abs(self.output.kept - self.expected)
        cell = f"{np.median(errors):.3f}, {errors.max():.3f}"
        return [["Distance from the equations: median, most", "", cell]]


def _by_the_equations(times: Floats, offered: Floats, width: float) -> tuple[Floats, Floats]:
    """γ̂ and γ, written out again so that the daemon is not compared with its own code."""
    settings, policy = RateSettings(), PURE
    slowness = (times - policy.time_min) / (policy.time_max - policy.time_min)
    ceiling = policy.gamma_max - slowness * (policy.gamma_max - policy.gamma_min)
    highest, loads = settings.first_max / 1e3, []
    for rate in offered:
        highest = max(rate, highest * settings.alpha ** (rate * width * 1e3))
        loads.append(rate / highest)  # r_min starts near 0, and stays there for so short a run
    return ceiling, ceiling - np.array(loads) * (ceiling - policy.gamma_min)


def _run(period: float, seconds: float, reported_time: Callable[[float], float]) -> Run:
    rates = f"rate={_LOWEST}e3,peak={_HIGHEST}e3"
    source = f"synthetic:{rates},profile=ramp,period={period},duration={seconds}"
    output = Output(source, seconds)

    def work(package: Package, now: float) -> float:
        output.count(package)
        return reported_time(now)

    run_real(source, PURE, work)
    reported = np.array([reported_time(time) for time in output.times])
    return Run(
        source,
        seconds,
        output,
        reported,
        *_by_the_equations(reported, output.offered, seconds / _BINS),
    )


def ramp(scale: float) -> Result:
    seconds = 20 * scale
    run = _run(seconds, seconds, lambda now: _STEADY_TIME)
    naive = Output(run.source, seconds)
    settings = Settings(run.source, rate=RateSettings(first_max=_LOWEST * 1e3))
    simulate(settings, PURE, lambda *_: 1e-5, on_package=naive.count)

    figure = new_figure("Event rates before and after the γ-filter on a ramp, and γ", 5)
    rates, shares = figure.subplots(2, sharex=True)
    run.draw(shares, rates)
    shares.plot(naive.times, naive.kept, label=f"if r_max began at {_LOWEST} (simulated)")
    shares.set(xlabel="time (s)")
    rates.legend()
    shares.legend(loc="upper center")
    kept, busiest = run.output.kept, run.output.rates.argmax()
    rows = [
        ["", "The paper", "Ours"],
        ["Share kept at the start", "", f"{kept[0]:.2f}"],
        ["Share kept at the peak", "0.2, by its law", f"{kept[_BINS // 2]:.2f}"],
        ["Highest output, in events/ms", "", f"{run.output.rates[busiest]:.0f}"],
        ["Input at that moment", "", f"{run.output.offered[busiest]:.0f}"],
    ]
    return Result([figure, rows + run.error_rows()])


def sinusoid(scale: float) -> Result:
    seconds = 10 * scale

    def reported_time(now: float) -> float:
        height = math.sin(math.pi * _WAVES * now / seconds) ** 2
        return PURE.time_min + height * (PURE.time_max - PURE.time_min)

    run = _run(2 * seconds, seconds, reported_time)
    figure = new_figure("The γ-filter with a rising rate and a sinusoidal processing time", 6)
    times, shares, rates = figure.subplots(3, sharex=True)
    times.plot(run.output.times, run.reported * 1e3)
    times.set(ylabel="reported t (ms)")
    shares.plot(run.output.times, run.ceiling, color="silver", label="ceiling γ̂")
    run.draw(shares, rates)
    shares.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    rates.set(xlabel="time (s)")
    rates.legend()
    kept = run.output.kept
    rows = [
        ["", "The paper", "Ours"],
        ["Range of γ", "0.2 to γ̂, at most 1", f"{kept.min():.2f} to {kept.max():.2f}"],
    ]
    return Result([figure, rows + run.error_rows()])
