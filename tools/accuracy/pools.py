"""The corner detector's score as a pool of one, two and four members."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from corners import CornerDetector

from asap_client import Budget, Package
from asap_client._protocol import Records
from asapd.base.arrays import join_events
from asapd.settings import Settings
from asapd.simulation import Cost, simulate
from tools.results import Result

from . import scenes, scoring
from .runs import WAYS, cost_of

_MEMBERS = (1, 2, 4)


def _corners(scene: scenes.Given, policy: Budget, cpu: float, members: int) -> tuple[Records, int]:
    """All the members' corners, and how many events they scored."""
    packages: list[Package] = []
    found: list[Records] = []

    def member() -> Cost:
        detector = CornerDetector(scenes.RESOLUTION)

        def work(size: int, now: float) -> float:
            found.append(detector.detect(packages[-1].events, packages[-1].chosen))
            return cost_of(packages[-1], scene, cpu)

        return work

    reading = replace(Settings().reading, resolution=scenes.RESOLUTION, time_unit="us")
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "scene.npy"), scene.events)
        settings = Settings(str(path), reading=reading)
        simulate(settings, policy, [member() for _ in range(members)], on_package=packages.append)
    return join_events(found), sum(int(package.chosen.sum()) for package in packages)


def pools(scale: float) -> Result:
    scene = scenes.scene_of(max(scale, 0.03), scenes.tag_board())
    wanted = scoring.corner_pixels(scene)

    def cell(policy: Budget, cpu: float, members: int) -> str:
        corners, scored = _corners(scene, policy, cpu, members)
        windows = zip(scenes.scene_of(scene.seconds, corners).windows(), wanted, strict=True)
        scores = [
            scoring.f1(np.unique(events["x"] + 1j * events["y"]), true)
            for (_, events, _), true in windows
            if len(true)
        ]
        return f"{100 * np.median(scores):.0f} ({scored / len(scene.events):.0%})"

    table = [["F1 (and events scored)", "One member's CPU", "1 member", "2", "4"]]
    for name, way in (("With marks", "Marked"), ("Without", "Random")):
        for cpu in (0.1, 0.2):
            table.append([name, f"{cpu:.0%}", *(cell(WAYS[way].policy, cpu, n) for n in _MEMBERS)])
    return Result([table], is_timed=False)
