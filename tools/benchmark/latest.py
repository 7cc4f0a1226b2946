"""How fresh the windows of a client are, if it takes longer than their period."""

import time
import warnings

import numpy as np

from asap_client import FixedTime, Latest, Policy
from asap_client._protocol import describe_policy
from asapd.base.text import duration, percent
from tools.results import Result

from .loads import run_length
from .stage import Stage, real_recording

_PERIOD = 0.033
_COST = 0.05


def _cells(policy: Policy, seconds: float) -> list[str]:
    ages = []
    with Stage() as stage, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it cannot keep up
        stage.daemon(real_recording(), "--loop", "--wait-for", 1)
        stream = stage.connect(policy)
        for package in stream:
            now = time.monotonic()
            if len(package.events):
                ages.append(now - stream.host_time(package.events["t"][-1]))
            if len(ages) * _COST >= seconds:
                break
            while time.monotonic() < now + _COST:
                pass
        kept = stream.counts.delivered / stream.counts.source
    return [*(duration(age) for age in np.quantile(ages, (0.5, 0.95))), percent(kept)]


def latest(scale: float) -> Result:
    table = [["Policy", "Age of the newest event: median", "p95", "Kept"]]
    for policy in (Latest(_PERIOD), FixedTime(_PERIOD)):
        table.append([f"`{describe_policy(policy)}`", *_cells(policy, run_length(scale))])
    return Result([table])
