"""One loop with one cost: under a real daemon, and under `asapd.replay`."""

import gc
import warnings
from array import array
from time import perf_counter

import numpy as np

import asapd
from asap_client import Asap, Budget, FixedSize, FixedTime, Latest, Policy, Stream
from asap_client._protocol import describe_policy
from asapd.base.text import duration, percent
from asapd.simulation.trace import weighted_quantile
from tools.results import Result

from .stage import Stage

_SECONDS = 4
_SCENE = "synthetic:rate=4e5,profile=burst,peak=2e6,period=1"
_SLOWDOWN = 4
_CASES: list[tuple[Policy, float, float]] = [  # with the seconds a package, and an event
    (Budget(0.005), 100e-6, 2e-6),
    (Budget(0.005), 100e-6, 100e-9),
    (Budget(0.02), 2e-3, 5e-6),
    (Asap(), 100e-6, 2e-6),
    (FixedSize(5000), 100e-6, 2e-6),
    (FixedTime(0.01), 1e-3, 200e-9),
    (Latest(0.033), 50e-3, 0),
]


def _figures(stream: Stream, fixed: float, each: float, *, reports: bool) -> list[float]:
    """The latency at the median and at 95%, and the share kept."""
    latencies, sizes = array("d"), array("d")
    gc.disable()
    try:
        with stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that it cannot keep up
            for package in stream:
                began, size = perf_counter(), len(package.events)
                latencies.append(package.latency)
                sizes.append(size)
                if reports:
                    stream.report(fixed + each * size)
                else:
                    while perf_counter() < began + fixed + each * size:
                        pass
    finally:
        gc.enable()
    kept = stream.counts.delivered / stream.counts.source
    return [*(weighted_quantile(latencies, sizes, share) for share in (0.5, 0.95)), kept]


def replay(scale: float) -> Result:
    scene = f"{_SCENE},duration={max(_SECONDS * scale, 0.15)}"
    heading = ["Policy", "A package + an event", "Daemon: latency p50 / p95 / kept"]
    table = [[*heading, "Replay with `report`", f"Replay with `slowdown={_SLOWDOWN}`"]]
    for policy, fixed, each in _CASES if scale == 1 else _CASES[:1]:
        with Stage() as stage:
            stage.daemon(scene, "--wait-for", 1)
            real = _figures(stage.connect(policy), fixed, each, reports=False)
        reported = _figures(asapd.replay(scene, policy), fixed, each, reports=True)
        slowed = asapd.replay(scene, policy, slowdown=_SLOWDOWN)
        measured = _figures(slowed, fixed / _SLOWDOWN, each / _SLOWDOWN, reports=False)
        table.append(
            [
                f"`{describe_policy(policy)}`",
                f"{duration(fixed)} + {duration(each)}",
                " / ".join([*map(duration, real[:2]), percent(real[2])]),
                *(
                    " / ".join(f"{ratio - 1:+.0%}" for ratio in np.divide(figures, real))
                    for figures in (reported, measured)
                ),
            ]
        )
    return Result([table])
