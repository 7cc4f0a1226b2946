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
    "flicker": 100,
    "downsample": 2,
    "threshold": 2,
}
_SET = ("flicker", "background", "threshold")

Step = Callable[[Records], float]  # handles a batch, and gives the seconds that count


def _timed(function: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def _memcpy() -> Step:
    memory = np.ones(_BATCH * 16, np.uint8)
    return lambda events: _timed(np.copyto, memory, events.view(np.uint8))


def _lanes(
    stack: contextlib.ExitStack, policy: Policy, clients: int = 1, names: tuple[str, ...] = ()
) -> Step:
    """The clients have the named filters as their own."""
    filters = FilterChain(RESOLUTION).followed_by({name: _FILTERS[name] for name in names})
    rate, turn = RateSettings(), Lanes(_TICK)
    first_highest = 2 * _RATE * rate.window  # so that about half are kept
    filters.measure_load(round(rate.window * 1e6), rate.alpha, first_highest)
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
        seconds = _timed(turn.serve, Batch(events, int(events["t"][-1]), now), False, now)
        for lane, reader in zip(lanes, readers, strict=True):
            while reader.receive(0):
                pass
            assert lane.writer.dropped == 0 < lane.writer.packages
        return seconds

    return step


def _filter(name: str) -> Step:
    chain = FilterChain(RESOLUTION).followed_by({name: _FILTERS[name]})
    return lambda events: _timed(chain.run, events)


def kernels(scale: float) -> Result:
    events = scene_events(_BATCH, _RATE)
    with contextlib.ExitStack() as stack:
        steps = {
            "memcpy": _memcpy(),
            "Plain lane": _lanes(stack, FixedSize(1000)),
            "`Asap` lane": _lanes(stack, Asap(size_min=1000)),
            **{f"`{name}`": _filter(name) for name in _FILTERS},
            "One set on one client": _lanes(stack, FixedSize(1000), 1, _SET),
            "One set on eight clients": _lanes(stack, FixedSize(1000), 8, _SET),
        }
        times: dict[str, list[float]] = {name: [] for name in steps}
        for _ in range(max(round(20 * scale), 1)):
            for name, step in steps.items():
                for _ in range(50):
                    events["t"] += round(_BATCH / _RATE * 1e6)
                    times[name].append(step(events))
    costs = {name: median(seconds) / _BATCH for name, seconds in times.items()}
    table = [["", "Million events/s", "ns an event", "Of memcpy's speed"]]
    for name, cost in costs.items():
        share = costs["memcpy"] / cost
        table.append([name, f"{1e-6 / cost:,.0f}", f"{cost * 1e9:.1f}", f"{share:.2f}"])
    return Result([table])
