"""Does `asapd.replay` match a daemon? One loop with one cost runs under both."""

import warnings

import asapd
from asap_client import Asap, Budget, FixedSize, FixedTime, Latest, Policy, Stream
from tools.results import Result
from tools.runs import Work, spend, trace_of

from .figures import few, named, share, span
from .stage import Linear, Stage

_SCENE = "synthetic:rate=4e5,profile=burst,peak=2e6,period=1"
_SLOWDOWN = 4
_CASES: list[tuple[Policy, Linear]] = [
    (Budget(0.005), Linear(100e-6, 2e-6)),
    (Budget(0.02), Linear(2e-3, 5e-6)),
    (Asap(), Linear(100e-6, 2e-6)),
    (FixedSize(5000), Linear(100e-6, 2e-6)),
    (FixedTime(0.01), Linear(1e-3, 200e-9)),
    (Latest(0.033), Linear(50e-3, 0)),
]


def _cell(stream: Stream, work: Work, seconds: float) -> str:
    with stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it cannot keep up
        trace = trace_of(stream, work, seconds)
    return f"{span(trace.latency(0.5))} / {span(trace.latency(0.95))} / {share(trace.kept)}"


def _row(policy: Policy, cost: Linear, seconds: float) -> list[str]:
    with Stage() as stage:
        stage.daemon(_SCENE, "--wait-for", 1)
        real = _cell(stage.connect(policy), spend(cost), seconds)
    reported = _cell(asapd.replay(_SCENE, policy), lambda got, _: cost(len(got.events)), seconds)
    faster = spend(lambda size, _: cost(size) / _SLOWDOWN)
    slowed = _cell(asapd.replay(_SCENE, policy, slowdown=_SLOWDOWN), faster, seconds)
    return [named(policy), str(cost), real, reported, slowed]


def measure(scale: float) -> Result:
    heading = ["Policy", "Cost", "Daemon", "Replay with `report`", f"With `slowdown={_SLOWDOWN}`"]
    return Result([[heading, *(_row(*case, 4 * scale) for case in few(_CASES, scale))]])
