"""Each task's score against the CPU that it is given, under each way of choosing."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from asap_client._protocol import Records
from tools.results import Result

from . import scenes, scoring
from .runs import WAYS, Way, run
from .scenes import Given, Targets, scene_of

_CPUS = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_DRAWS = 5  # of made-up targets: one alone moves a score by several points
_IN_TABLE = (0.5, 0.2, 0.05)
_STYLES = ("o-C0", "s-C1", "o--C0", "s--C1", "^-C2", "v-C3")


class Trial(NamedTuple):
    scene: Given
    windows: Callable[[Given], list[float]]


class Task(NamedTuple):
    name: str
    measure: str
    trials: list[Trial]

    def score(self, way: Way | None = None, cpu: float = 1) -> float:
        """With no way, that of all events."""
        scores = [
            windows(run(scene, way, cpu).given if way else scene) for scene, windows in self.trials
        ]
        return 100 * float(np.median(np.concatenate(scores)))


def _tasks(scale: float) -> Iterator[Task]:
    seconds = max(0.55 * scale, 0.03)  # the flicker lasts no longer
    noise, flicker = scenes.noise(), scenes.flicker()
    board = scene_of(max(scale, seconds), scenes.tag_board())
    corners = partial(scoring.corner_scores, scoring.corner_pixels(board))
    yield Task("Corners", "F1 against all events", [Trial(board, corners)])

    def finding(name: str, draws: list[Targets], layer: Records, most_a_pixel: int | None) -> Task:
        score = partial(scoring.target_scores, most_a_pixel=most_a_pixel)
        trials = [Trial(scene_of(seconds, d.events, layer), partial(score, d)) for d in draws]
        return Task(name, "average precision", trials)

    seeds = range(_DRAWS if scale == 1 else 1)
    discs = [scenes.discs(seconds, seed) for seed in seeds]
    yield finding("Small objects in noise", discs, noise, 1)  # or hot pixels would win
    yield finding("Small objects beside flicker", discs, flicker, 1)

    shapes = scene_of(seconds, scenes.shapes(seconds), noise)
    yield Task("Lines in noise", "share of true edges", [Trial(shapes, scoring.line_scores)])
    stars = [scenes.stars(seconds, seed) for seed in seeds]
    yield finding("Stars beside flicker", stars, flicker, None)
    likeness = partial(scoring.histogram_scores, board)
    yield Task("Histograms", "cosine against all events", [Trial(board, likeness)])

    seconds = min(seconds, 0.5)
    unseen = scene_of(seconds, scenes.held_out())
    corners = partial(scoring.corner_scores, scoring.corner_pixels(unseen))
    yield Task("Held out: corners", "F1 against all events", [Trial(unseen, corners)])
    yield finding("Held out: objects beside clutter", discs, scenes.clutter(), 1)
    likeness = partial(scoring.histogram_scores, unseen)
    yield Task("Held out: histograms", "cosine against all events", [Trial(unseen, likeness)])


def _draw(axes: Axes, task: Task, curves: dict[str, dict[float, float]], whole: float) -> None:
    for (way, curve), style in zip(curves.items(), _STYLES, strict=True):
        fill = "white" if WAYS[way].policy.mark else None
        axes.plot(list(curve), list(curve.values()), style, label=way, ms=4, mfc=fill)
    axes.axhline(whole, color="black", linestyle=":", linewidth=1, label="All events")
    axes.set_title(task.name, fontsize="medium")
    axes.set(ylabel=task.measure, xscale="log", ylim=(-3, 103))
    axes.set_xticks(_CPUS, [f"{100 * cpu:g}" for cpu in _CPUS])
    axes.minorticks_off()
    axes.grid(alpha=0.3)


def scores(scale: float) -> Result:
    cpus = _CPUS if scale == 1 else (0.2,)
    shown = [cpu for cpu in _IN_TABLE if cpu in cpus]
    figure = Figure(figsize=(9, 8.5), layout="constrained")
    figure.set_label("Nine tasks' scores against the CPU given, under six ways of choosing")
    table = [[f"On {' / '.join(f'{cpu:.0%}' for cpu in shown)} of the CPU", "All events", *WAYS]]
    for axes, task in zip(figure.subplots(3, 3).flat, _tasks(scale), strict=True):
        curves = {name: {cpu: task.score(way, cpu) for cpu in cpus} for name, way in WAYS.items()}
        _draw(axes, task, curves, whole := task.score())
        cells = [" / ".join(f"{curve[cpu]:.0f}" for cpu in shown) for curve in curves.values()]
        table.append([task.name, f"{whole:.0f}", *cells])
    figure.supxlabel("CPU given, in % of what all events need", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=7)
    return Result([figure, table], is_timed=False)
