"""A client that spends a modelled cost in a busy loop, under a real daemon."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import psutil

from asap_client import Policy
from asapd.base.text import duration
from asapd.simulation.trace import Trace
from tools.runs import Work, trace_of

from .stage import Stage

BUDGET = 0.005

_SECONDS = 4


@dataclass(frozen=True)
class Linear:
    fixed: float
    each: float

    def __call__(self, size: int, now: float = 0) -> float:
        return self.fixed + self.each * size

    def __str__(self) -> str:
        return duration(self.fixed) + f" + {short_time(self.each)}" * (self.each > 0)


class Loaded(NamedTuple):
    trace: Trace
    daemon_cpu: float  # of a core


def short_time(seconds: float) -> str:
    return duration(seconds) if seconds >= 1e-6 else f"{seconds * 1e9:.3g} ns"


def run_length(scale: float) -> float:
    return max(_SECONDS * scale, 0.3)


def run_loaded(source: str, policy: Policy, work: Work, seconds: float) -> Loaded:
    with Stage() as stage, warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", RuntimeWarning)
        daemon = psutil.Process(stage.daemon(source, "--loop", "--wait-for", 1).pid)
        stream = stage.connect(policy)
        before = sum(daemon.cpu_times()[:2])
        trace = trace_of(stream, work, seconds)
        trace.warnings.extend(str(each.message) for each in told)
        return Loaded(trace, (sum(daemon.cpu_times()[:2]) - before) / seconds)
