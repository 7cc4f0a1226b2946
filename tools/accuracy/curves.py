"""Each task's score against the CPU that it is given, under each way of choosing."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tools.results import Result

from . import scenes, scoring
from .runs import WAYS, run
from .scenes import Given, scene_of

_CPUS = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_IN_TABLE = (0.5, 0.2, 0.05)
_STYLES = ("o-C0", "s-C1", "o--C0", "s--C1")


class Task(NamedTuple):
    name: str
    measure: str
    scene: Given
    windows: Callable[[Given], list[float]]

    def score(self, given: Given) -> float:
        return 100 * float(np.median(self.windows(given)))


def _tasks(scale: float) -> Iterator[Task]:
    seconds = max(0.55 * scale, 0.03)  # the flicker lasts no longer
    noise, flicker = scenes.noise(), scenes.flicker()
    board = scene_of(max(scale, seconds), scenes.tag_board())
    corners = partial(scoring.corner_scores, scoring.corner_pixels(board))
    yield Task("Corners", "F1 against all events", board, corners)

    discs, stars = scenes.discs(seconds, seed=0), scenes.stars(seconds, seed=0)
    precision = "average precision"
    found = partial(scoring.target_scores, discs, most_a_pixel=1)  # or hot pixels would win
    yield Task("Small objects in noise", precision, scene_of(seconds, discs.events, noise), found)
    lit = scene_of(seconds, discs.events, flicker)
    yield Task("Small objects beside flicker", precision, lit, found)

    shapes = scene_of(seconds, scenes.shapes(seconds), noise)
    yield Task("Lines in noise", "share of true edges", shapes, scoring.line_scores)
    sky = scene_of(seconds, stars.events, flicker)
    yield Task("Stars beside flicker", precision, sky, partial(scoring.target_scores, stars))
    likeness = partial(scoring.histogram_scores, board)
    yield Task("Histograms", "cosine against all events", board, likeness)


def _draw(axes: Axes, task: Task, curves: dict[str, dict[float, float]], whole: float) -> None:
    for (way, curve), style in zip(curves.items(), _STYLES, strict=True):
        fill = "white" if WAYS[way].mark else None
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
    figure = Figure(figsize=(9, 6), layout="constrained")
    figure.set_label("Six tasks' scores against the CPU given, under four ways of choosing")
    table = [[f"On {' / '.join(f'{cpu:.0%}' for cpu in shown)} of the CPU", "All events", *WAYS]]
    for axes, task in zip(figure.subplots(2, 3).flat, _tasks(scale), strict=True):
        curves = {
            way: {cpu: task.score(run(task.scene, policy, cpu).given) for cpu in cpus}
            for way, policy in WAYS.items()
        }
        _draw(axes, task, curves, whole := task.score(task.scene))
        cells = [" / ".join(f"{curve[cpu]:.0f}" for cpu in shown) for curve in curves.values()]
        table.append([task.name, f"{whole:.0f}", *cells])
    figure.supxlabel("CPU given, in % of what all events need", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return Result([figure, table], is_timed=False)
