"""What each way of choosing picks from a scene, as much noise and as much flicker."""

import numpy as np

from asapd.base.text import duration
from tools.results import Result

from . import scenes
from .runs import WAYS, run

_LAYERS = ("Scene", "Noise", "Flicker")


def _mixture(seconds: float) -> scenes.Given:
    """An event's timestamp, modulo 3, tells its layer."""
    sources = scenes.tag_board(), scenes.noise(), scenes.flicker()
    layers = [scenes.overlay(seconds, source) for source in sources]
    count, random = min(map(len, layers)), np.random.default_rng(0)
    layers = [random.choice(layer, count, replace=False) for layer in layers]
    for number, layer in enumerate(layers):
        layer["t"] += number - layer["t"] % 3
    return scenes.scene_of(seconds, *layers)


def shares(scale: float) -> Result:
    scene = _mixture(max(0.55 * scale, 0.03))
    table = [["CPU", "Way", "Age, p95", "Delivered", "Chosen", *_LAYERS]]
    for cpu in (0.5, 0.2, 0.05):
        for name, way in WAYS.items():
            (events, chosen, _), age = run(scene, way, cpu)
            of_all = np.array([len(events), chosen.sum()]) / len(scene.events)
            of_chosen = np.bincount(events["t"][chosen] % 3, minlength=3) / chosen.sum()
            cells = [f"{share:.1%}" for share in of_all] + [f"{share:.0%}" for share in of_chosen]
            table.append([f"{cpu:.0%}", name, duration(age), *cells])
    return Result([table], is_timed=False)
