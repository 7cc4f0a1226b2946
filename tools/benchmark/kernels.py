"""A lane and each filter on one core, in turns with memcpy. The reader only releases."""

import contextlib
import time
from collections.abc import Callable
from statistics import median

import numpy as np

from asap_client import Asap, FixedSize, Policy
from asap_client._protocol import Records
from asapd._core import Lanes
from asapd.filters.chain import FilterChain
from asapd.lanes.lane import Lane
from asapd.lanes.local_reader import LocalReader
from asapd.lanes.ring import Ring
from asapd.policies.rule import Pacing
from asapd.settings import RateSettings
from asapd.sources.source import Batch
from asapd.sources.synthetic.scene import RESOLUTION
from tools.results import Result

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
}

Step = Callable[[Records], float]  # handles a batch, and gives the seconds that count


def _timed(function: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def _memcpy() -> Step:
    memory = np.ones(_BATCH * 16, np.uint8)
    return lambda events: _timed(np.copyto, memory, events.view(np.uint8))


def _lane(stack: contextlib.ExitStack, policy: Policy) -> Step:
    ring = stack.enter_context(contextlib.closing(Ring(_RING, wakes_daemon=False)))
    filters, rate, lanes = FilterChain(RESOLUTION), RateSettings(), Lanes(_TICK)
    first_highest = 2 * _RATE * rate.window  # so that about half are kept
    filters.measure_load(round(rate.window * 1e6), rate.alpha, first_highest)
    lane = Lane({"events": ring.writer}, filters, None, policy, None, Pacing(_TICK), print)
    lanes.set([lane])
    reader = LocalReader(ring)

    def step(events: Records) -> float:
        now = time.monotonic()
        seconds = _timed(lanes.serve, Batch(events, int(events["t"][-1]), now), False, now)
        while reader.receive(0):
            pass
        assert lane.writer.dropped == 0
        return seconds

    return step


def _filter(name: str) -> Step:
    chain, setting = FilterChain(RESOLUTION), {name: _FILTERS[name]}
    chain.apply(setting, chain.prepare(setting))
    return lambda events: _timed(chain.run, events)


def kernels(scale: float) -> Result:
    events = scene_events(_BATCH, _RATE)
    with contextlib.ExitStack() as stack:
        steps = {
            "memcpy": _memcpy(),
            "Plain lane": _lane(stack, FixedSize(1000)),
            "`Asap` lane": _lane(stack, Asap(size_min=1000)),
            **{f"`{name}`": _filter(name) for name in _FILTERS},
        }
        times: dict[str, list[float]] = {name: [] for name in steps}
        for _ in range(max(round(20 * scale), 1)):
            for name, step in steps.items():
                for _ in range(50):
                    events["t"] += round(_BATCH / _RATE * 1e6)
                    times[name].append(step(events))
    rates = {name: _BATCH / median(seconds) for name, seconds in times.items()}
    table = [
        ["", *rates],
        ["Million events/s", *(f"{rate / 1e6:,.0f}" for rate in rates.values())],
        ["Of memcpy", *(f"{rate / rates['memcpy']:.2f}" for rate in rates.values())],
    ]
    return Result([table])
