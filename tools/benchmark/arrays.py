"""The client's three arrays beside numpy, hand-written numba, tonic and evlib, in turns."""

import importlib.util
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

import asap_client
from asap_client._protocol import Records
from asapd.base.records import Array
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
    return Result([table, _undistortion(scale), *note])


def _undistortion(scale: float) -> list[list[str]]:
    table = [["`undistort`, million events/s", "Sensor", "asapd", "numpy", "Its table, ms"]]
    for count, size in _CASES if scale == 1 else _CASES[:1]:
        events, (width, height) = _scene(count, size), size
        matrix = np.array([[0.7 * width, 0, width / 2], [0, 0.7 * width, height / 2], [0, 0, 1]])
        distortion = np.array([-0.38, 0.19, -0.001, -0.0006, 0])
        lens = (matrix, "plumb_bob", distortion, np.eye(3), matrix @ np.eye(3, 4))
        calibration = asap_client.Calibration(size, *lens)
        began = time.perf_counter()
        calibration.undistort(events[:0])
        making = time.perf_counter() - began
        y, x = np.divmod(np.arange(width * height), width)
        pixels = np.zeros(width * height, asap_client.EVENT_DTYPE)
        pixels["x"], pixels["y"] = x, y
        ways = (
            partial(calibration.undistort, events),
            partial(_by_numpy_table, calibration.undistort(pixels), width, events),
        )
        np.testing.assert_array_equal(ways[0](), ways[1]())
        rounds = [[_seconds(way) for way in ways] for _ in range(max(round(21 * scale), 1))]
        rates = (f"{count / median(times) / 1e6:,.0f}" for times in zip(*rounds, strict=True))
        table.append([f"{count:,} events", f"{width}×{height}", *rates, f"{making * 1e3:.0f}"])
    return table


def _by_numpy_table(table: Array, width: int, events: Records) -> Array:
    """`take` on one index is numpy's quickest form."""
    found: Array = table.take(events["y"].astype(np.intp) * width + events["x"], axis=0)
    return found
