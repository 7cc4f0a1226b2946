"""The corner example under overload, with camera.auto_threshold and without."""

import numba
import numpy as np
import numpy.typing as npt

from asap_client import Budget, Package
from asap_client._protocol import Records
from asapd.lanes.auto_threshold import INTERVAL
from tools.results import Result

from . import scenes, scoring
from .closed_loop import ClosedLoop, contrast_at
from .runs import WAYS, cost_of
from .scenes import Given, Mask

_SETTLING = 3.0


@numba.njit(nogil=True)
def _fires(events: Records, contrast: float, levels: npt.NDArray[np.float64]) -> Mask:
    """An ideal pixel adds up the recorded changes, and fires each time they reach its contrast."""
    fires = np.zeros(len(events), np.bool_)
    for index, event in enumerate(events):
        sign = 1 if event["p"] > 0 else -1
        levels[event["y"], event["x"]] += sign
        fires[index] = sign * levels[event["y"], event["x"]] >= contrast
        levels[event["y"], event["x"]] -= sign * contrast * fires[index]
    return fires


def _run(scene: Given, policy: Budget, cpu: float, *, is_on: bool) -> tuple[Given, float]:
    """The scene repeats until the step has settled. Returns the next pass, and its mean step."""
    period, levels = round(scene.seconds * 1e6), np.zeros((scenes.HEIGHT, scenes.WIDTH))
    times, packages = scene.events["t"].copy(), list[Package]()

    def pixels(start: int, end: int, step: int) -> Records:
        origin = start // period * period
        events = scene.events[slice(*np.searchsorted(times, [start - origin, end - origin]))]
        events = events[_fires(events, contrast_at(step), levels) | (step == 0)]
        events["t"] += origin
        return events

    def work(package: Package) -> float:
        packages.append(package)
        return cost_of(package, scene, cpu)

    passes = round(_SETTLING / max(scene.seconds, 0.5))  # a quick run does not settle
    with ClosedLoop(pixels, is_on=is_on) as loop:
        loop.connect(policy, work)
        loop.run(passes * scene.seconds)
        steps = loop.run(max(scene.seconds, INTERVAL) + 0.01)
    last = [each for each in packages if each.end > passes * period]
    events = np.concatenate([each.events for each in last])
    events["t"] -= passes * period
    given = Given(events, np.concatenate([each.chosen for each in last]), scene.seconds)
    return given, float(np.mean(steps))


def thresholds(scale: float) -> Result:
    table = [["Scene", "CPU", "Random", "With it", "Step", "Marked", "With it", "Step"]]
    seconds = max(scale, 0.03)
    for name, scene in (
        ("Tag board", scenes.scene_of(seconds, scenes.tag_board())),
        ("Held out", scenes.scene_of(min(seconds, 0.5), scenes.held_out())),
    ):
        wanted = scoring.corner_pixels(scene)
        for cpu in (0.5, 0.2, 0.05) if scale == 1 else (0.2,):
            row = [name, f"{cpu:.0%}"]
            for way in ("Random", "Marked"):
                for is_on in (False, True):
                    given, step = _run(scene, WAYS[way].policy, cpu, is_on=is_on)
                    row.append(f"{100 * np.median(scoring.corner_scores(wanted, given)):.0f}")
                row.append(f"{step:.1f}")
            table.append(row)
    return Result([table], is_timed=False)
