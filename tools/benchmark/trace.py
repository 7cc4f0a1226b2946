"""What `connect(trace=...)` adds to a client's time, at a million events a second."""

import time
from statistics import median

from asap_client import Budget, FixedTime, Policy
from asap_client._protocol import describe_policy
from tools.results import Result

from .stage import Stage


def _share_of_core(stage: Stage, policy: Policy, seconds: float, *, is_traced: bool) -> float:
    """Of all the client's threads, with an algorithm that takes no time."""
    path = stage.folder / "benchmark.trace"
    with stage.connect(policy, trace=path if is_traced else None) as stream:
        began, used = time.monotonic(), time.process_time()
        while time.monotonic() - began < seconds:
            stream.receive()
    share = (time.process_time() - used) / (time.monotonic() - began)
    path.unlink(missing_ok=True)
    return share


def trace(scale: float) -> Result:
    rows = [["Policy", "CPU without a trace", "With one", "Added, of a core"]]
    with Stage() as stage:
        stage.daemon("synthetic:rate=1e6")
        for policy in (Budget(0.005), FixedTime(0.01)):
            pairs = [
                [_share_of_core(stage, policy, 2 * scale, is_traced=each) for each in (False, True)]
                for _ in range(max(round(5 * scale), 1))
            ]
            plain, traced = map(median, zip(*pairs, strict=True))
            shares = (f"{share:.1%}" for share in (plain, traced, traced - plain))
            rows.append([f"`{describe_policy(policy)}`", *shares])
    return Result([rows])
