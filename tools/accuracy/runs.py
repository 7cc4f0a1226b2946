"""Replays a scene to a client that has a given share of the CPU that it needs."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import asapd
from asap_client import Budget, Package
from asap_client._protocol import Records

from .scenes import RESOLUTION, Given


class Way(NamedTuple):
    policy: Budget
    filters: dict[str, float] | None = None


BUDGET = 0.005
WAYS = {
    "Random": Way(Budget(BUDGET)),
    "Structure": Way(Budget(BUDGET, choose="structure")),
    "Marked": Way(Budget(BUDGET, mark=True)),
    "Both": Way(Budget(BUDGET, mark=True, choose="structure")),
    "Denoised": Way(Budget(BUDGET), {"background": 0.002}),
    "Threshold": Way(Budget(BUDGET), {"threshold": 2}),
}

# Beside the work on a chosen event, in about the proportions of corners.py.
_PACKAGE_COST = 3
_DELIVERED_COST = 1 / 200


class Run(NamedTuple):
    given: Given
    age: float  # the p95 of a package's oldest event, weighted by the package's events


def cost_of(package: Package, scene: Given, cpu: float) -> float:
    """With a `cpu` of 1, working on every event would take as long as the scene lasts."""
    unit = scene.seconds / cpu / (len(scene.events) * (1 + _DELIVERED_COST))
    work = _PACKAGE_COST + _DELIVERED_COST * len(package.events) + package.chosen.sum()
    return float(unit * work)


def run(scene: Given, way: Way, cpu: float) -> Run:
    events: list[Records] = []
    marks, ages = [], []
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "scene.npy"), scene.events)
        with asapd.replay(
            path, way.policy, filters=way.filters, resolution=RESOLUTION, time_unit="us"
        ) as stream:
            for package in stream:
                events.append(package.events)
                marks.append(package.chosen)
                ages.append(np.full(len(package.events), package.latency))
                stream.report(cost_of(package, scene, cpu))
    given = Given(np.concatenate(events), np.concatenate(marks), scene.seconds)
    return Run(given, float(np.quantile(np.concatenate(ages), 0.95)))
