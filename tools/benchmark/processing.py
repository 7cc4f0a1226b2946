"""How fast are the filters and the arrays? Everything runs in this process, in turns."""

import contextlib
import importlib.util
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import asap_client
from asap_client import Asap, FixedSize, Policy
from asap_client._protocol import Records
from asapd._core import Lanes, Ranker
from asapd.filters.chain import FilterChain
from asapd.lanes.lane import Lane
from asapd.lanes.local_reader import LocalReader
from asapd.lanes.ring import Ring
from asapd.policies.phi import Phi, atan_phi, taylor_phi
from asapd.policies.rule import Pacing
from asapd.settings import RateSettings
from asapd.sources.source import Batch
from asapd.sources.synthetic.scene import RESOLUTION
from tools.results import Result, Table

from . import array_peers
from .array_peers import BINS, Makers
from .figures import few, medians, rate, ratio, rounds, span, timed
from .stage import scene_events

_RATE = 1e8
_BATCH = 50_000  # a tick at that rate
_TICK = 0.0005
_RING = 2**20
_FILTERS = {
    "roi": [50, 50, 200, 150],
    "polarity": "on",
    "refractory": 0.001,
    "background": 0.002,
    "hot_pixels": 1000,
    "flicker": 100,
    "downsample": 2,
    "threshold": 2,
}
_SET = ("flicker", "background", "threshold")

_ARRAYS = ("histogram", "voxel_grid", "time_surface")
_CASES = [(20_000, RESOLUTION), (500_000, (1280, 720))]  # 33 ms of a DAVIS346, and of an EVK4
_PAPER = {3: ("1.1e-06", "0.31"), 5: ("2.0e-09", "0.40")}  # by order: the error of Φ, and its cost

Step = Callable[[Records], float]  # handles a batch, and gives the seconds that count


def _lanes(
    stack: contextlib.ExitStack, policy: Policy, clients: int = 1, names: tuple[str, ...] = ()
) -> Step:
    """The clients have the named filters as their own."""
    filters = FilterChain(RESOLUTION).followed_by({name: _FILTERS[name] for name in names})
    rates, turn = RateSettings(), Lanes(_TICK)
    first_highest = 2 * _RATE * rates.window  # so that about half are kept
    filters.measure_load(round(rates.window * 1e6), rates.alpha, first_highest)
    rings = [
        stack.enter_context(contextlib.closing(Ring(_RING, wakes_daemon=False)))
        for _ in range(clients)
    ]
    lanes = [
        Lane({"events": ring.writer}, filters, None, policy, None, Pacing(_TICK), print)
        for ring in rings
    ]
    turn.set(lanes)
    readers = [LocalReader(ring) for ring in rings]

    def step(events: Records) -> float:
        now = time.monotonic()
        seconds = timed(turn.serve, Batch(events, int(events["t"][-1]), now), False, now)
        for lane, reader in zip(lanes, readers, strict=True):
            while reader.receive(0):
                pass
            assert lane.writer.dropped == 0 < lane.writer.packages
        return seconds

    return step


def _filter(name: str) -> Step:
    chain = FilterChain(RESOLUTION).followed_by({name: _FILTERS[name]})
    return lambda events: timed(chain.run, events)


def _filters(scale: float) -> Table:
    events, ranker = scene_events(_BATCH, _RATE), Ranker(*RESOLUTION)
    memory = events.copy()
    with contextlib.ExitStack() as stack:
        steps: dict[str, Step] = {
            "memcpy": lambda batch: timed(np.copyto, memory.view(np.uint8), batch.view(np.uint8)),
            "Packaging under `FixedSize`": _lanes(stack, FixedSize(1000)),
            "Packaging and thinning under `Asap`": _lanes(stack, Asap(size_min=1000)),
            'Ranking for `choose="structure"`': lambda batch: timed(ranker.rank, batch, memory),
            **{f"`{name}`": _filter(name) for name in _FILTERS},
            "Three filters on one client": _lanes(stack, FixedSize(1000), 1, _SET),
            "The same three on eight clients": _lanes(stack, FixedSize(1000), 8, _SET),
        }

        def turn(step: Step) -> float:
            times = []
            for _ in range(50):
                events["t"] += round(_BATCH / _RATE * 1e6)
                times.append(step(events))
            return float(np.median(times)) / _BATCH

        costs = medians(
            {name: turn(step) for name, step in steps.items()} for _ in rounds(20, scale)
        )
    return [["Work", "For each event"], *([name, span(cost)] for name, cost in costs.items())]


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


def _undistorters(events: Records, size: tuple[int, int]) -> dict[str, Callable[[], Any]]:
    width, height = size
    matrix = np.array([[0.7 * width, 0, width / 2], [0, 0.7 * width, height / 2], [0, 0, 1]])
    distortion = np.array([-0.38, 0.19, -0.001, -0.0006, 0])
    lens = (matrix, "plumb_bob", distortion, np.eye(3), matrix @ np.eye(3, 4))
    undistort = asap_client.Calibration(size, *lens).undistort
    pixels = np.zeros(width * height, asap_client.EVENT_DTYPE)
    pixels["y"], pixels["x"] = np.divmod(np.arange(width * height), width)
    by_numpy = partial(array_peers.undistort_by_numpy, undistort(pixels), width, events)
    return {"asapd": partial(undistort, events), "numpy": by_numpy}


def _warm_seconds(make: Callable[[], object]) -> float:
    make()  # so that each finds its own arrays in the cache
    return timed(make)


def _arrays(scale: float) -> Table:
    ways = {"asapd": _ours, "numba": array_peers.by_numba, "numpy": array_peers.by_numpy}
    libraries = {"tonic": array_peers.by_tonic, "evlib": array_peers.by_evlib}
    ways |= {name: way for name, way in libraries.items() if importlib.util.find_spec(name)}
    table = [["Events/s", "Events", "Sensor", *ways]]
    for count, size in few(_CASES, scale):
        events = _scene(count, size)
        by_way = {name: way(events, size) for name, way in ways.items()}
        arrays: dict[str, dict[str, Callable[[], Any]]] = {
            array: {name: makers[index] for name, makers in by_way.items()}
            for index, array in enumerate(_ARRAYS)
        }
        for array, makers in {**arrays, "undistort": _undistorters(events, size)}.items():
            for name in makers.keys() & {"numpy", "numba"}:  # the others define them differently
                theirs, ours = makers[name](), makers["asapd"]()
                np.testing.assert_allclose(theirs, ours, atol=1e-3, err_msg=f"{name}'s {array}")
            times = medians(
                {name: _warm_seconds(make) for name, make in makers.items()}
                for _ in rounds(21, scale)
            )
            rates = (rate(count / times[name]) if name in times else "" for name in ways)
            table.append([f"`{array}`", f"{count:,}", "{}×{}".format(*size), *rates])
    return table


def _taylor(scale: float) -> Table:
    policy = Asap()
    times = np.geomspace(policy.time_min, policy.time_max, round(100_000 * scale)).tolist()

    def cost(phi: Phi) -> float:
        return min(timed(list, map(phi, times)) for _ in range(7))

    table = [["Order", "Worst error of Φ", "The paper's", "Cost ÷ atan's", "The paper's"]]
    for order, (paper_error, paper_cost) in _PAPER.items():
        exact, series = atan_phi(policy), taylor_phi(policy, order)
        error = max(abs(series(each) - exact(each)) for each in times)
        slowdown = ratio(cost(series) / cost(exact))
        table.append([str(order), f"{error:.1e}", paper_error, slowdown, paper_cost])
    return table


def measure(scale: float) -> Result:
    return Result([_filters(scale), _arrays(scale), _taylor(scale)])
