"""The client's three arrays beside numpy, hand-written numba, tonic and evlib, in turns."""

import importlib.util
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

import asap_client
from asap_client._protocol import Records
from asapd.sources.synthetic.scene import RESOLUTION
from tools.results import Result

from . import array_peers
from .array_peers import BINS, Makers
from .stage import scene_events

_ARRAYS = ("histogram", "voxel_grid", "time_surface")
_CASES = [(20_000, RESOLUTION), (500_000, (1280, 720))]  # 33 ms of a DAVIS346, and of an EVK4
_SAME_DEFINITION = ("numpy", "numba")


def _ours(events: Records, size: tuple[int, int]) -> Makers:
    return (
        partial(asap_client.histogram, events, size, BINS, array_peers.empty_histogram(size)),
        partial(asap_client.voxel_grid, events, size, BINS, array_peers.empty_grid(size)),
        partial(asap_client.time_surface, events, size, array_peers.empty_surface(size)),
    )


def _scene(count: int, size: tuple[int, int]) -> Records:
    """The synthetic scene, stretched over a sensor of that size."""
    events, random = scene_events(count, count / 0.033), np.random.default_rng(0)
    for axis, side, own_side in zip("xy", size, RESOLUTION, strict=True):
        events[axis] = (events[axis] + random.random(count)) * (side / own_side)
    return events


def _seconds(make: Callable[[], object]) -> float:
    make()  # so that each finds its own arrays in the cache
    began = time.perf_counter()
    make()
    return time.perf_counter() - began


def arrays(scale: float) -> Result:
    ways = {"asapd": _ours, "numba": array_peers.by_numba, "numpy": array_peers.by_numpy}
    libraries = {"tonic": array_peers.by_tonic, "evlib": array_peers.by_evlib}
    missing = [name for name in libraries if not importlib.util.find_spec(name)]
    ways |= {name: way for name, way in libraries.items() if name not in missing}
    table = [["Million events/s", "Events", "Sensor", *ways]]
    for count, size in _CASES if scale == 1 else _CASES[:1]:
        events = _scene(count, size)
        makers = {name: way(events, size) for name, way in ways.items()}
        for index, array in enumerate(_ARRAYS):
            for name in _SAME_DEFINITION:
                theirs, ours = makers[name][index](), makers["asapd"][index]()
                np.testing.assert_allclose(theirs, ours, atol=1e-3, err_msg=f"{name}'s {array}")
            rounds = [
                [_seconds(each[index]) for each in makers.values()]
                for _ in range(max(round(21 * scale), 1))
            ]
            rates = (count / median(times) / 1e6 for times in zip(*rounds, strict=True))
            figures = (f"{rate:,.{0 if rate >= 10 else 1}f}" for rate in rates)
            table.append([f"`{array}`", f"{count:,}", "{}×{}".format(*size), *figures])
    note = [f"Not installed: {' and '.join(missing)}."] if missing else []
    return Result([table, *note])
