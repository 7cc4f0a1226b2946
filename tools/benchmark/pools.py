"""How much do pools help, and what does a member that fails or joins cost the others?"""

import contextlib
import signal
import struct
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import asap_client
from asap_client import Budget, FixedTime, Latest, Policy
from asap_client._protocol import Records
from asapd.apps.status.report import fetch_snapshot
from asapd.base.records import Array
from asapd.simulation.trace import weighted_quantile
from tools.results import Result, Table

from .figures import few, named, share, share_of_most, span
from .stage import (
    PATIENCE,
    Linear,
    Process,
    Stage,
    cpu_share,
    result_of,
    spin_until,
    tell,
    wait_until,
)

_RATE = 1e6
_BUDGET = 0.005
_PERIOD = 0.01
_COLUMNS = ("taken", "start", "end", "size", "chosen", "latency")  # the first is a host time
_PACKAGE = np.dtype([(name, float) for name in _COLUMNS])


class _Member(NamedTuple):
    cost: Linear = Linear(1e-4, 2e-5)  # of its chosen events
    computes: bool = False  # or it sleeps


def _work(socket: str, policy: Policy, member: _Member, pool: str | None, log: Path) -> None:
    warnings.simplefilter("ignore")  # that it cannot keep up
    began = time.monotonic()
    stream = asap_client.connect(policy, socket=socket, pool=pool, copy=False, timeout=PATIENCE)
    with stream, log.open("wb", 0) as file, contextlib.suppress(asap_client.DaemonLostError):
        tell(began)
        for package in stream:
            now, chosen = time.monotonic(), int(np.count_nonzero(package.chosen))
            edges = package.start / 1e6, package.end / 1e6
            file.write(struct.pack("6d", now, *edges, len(package.events), chosen, package.latency))
            if not member.computes:
                time.sleep(member.cost(chosen))
            spin_until(now + member.cost(chosen))


class _Team(Stage):
    """A daemon and its clients. They are past their first packages once `start` has returned."""

    def __init__(self, policy: Policy, pool: str | None = "team") -> None:
        super().__init__()
        self._policy, self._pool = policy, pool
        self.members: dict[Process, Path] = {}  # with the log of each

    def start(self, members: Sequence[_Member]) -> Process:
        daemon = self.daemon(f"synthetic:rate={_RATE}", "--wait-for", len(members))
        for process in [self.add(member) for member in members]:
            result_of(process)
        time.sleep(0.3)
        self.began = time.monotonic()
        return daemon

    def add(self, member: _Member) -> Process:
        log = self.folder / f"{len(self.members)}.log"
        process = self.call(None, _work, self.socket, self._policy, member, self._pool, log)
        self.members[process] = log
        return process

    def dropped(self) -> int:
        return int(fetch_snapshot([self.socket])["pools"][0]["counts"]["dropped"])

    def packages(self, seconds: float, *logs: Path) -> Records:
        """Waits, and gives those that were taken since `began` in the order of their spans."""
        time.sleep(seconds)

        def read() -> list[Records]:
            self.ended = time.monotonic()
            each = [np.fromfile(log, _PACKAGE) for log in logs or self.members.values()]
            rows = np.sort(np.concatenate(each), order="start")
            rows = rows[(self.began <= rows["taken"]) & (rows["taken"] < self.ended)]
            return [rows] if rows["chosen"].any() else []

        return wait_until(read, "the pool to work")[0]


def _holes(packages: Records) -> Array:
    """Before each package but the first. An overlap is below 0."""
    holes: Array = packages["start"][1:] - packages["end"][:-1]
    return holes


def _run(policy: Policy, members: Sequence[_Member], seconds: float) -> tuple[float, float, float]:
    """The chosen events a second, the p95 latency, and the average member's share of the source."""
    with _Team(policy, "team" if len(members) > 1 else None) as team:
        team.start(members)
        packages = team.packages(seconds)
    chosen, size = (packages[name].sum() / (team.ended - team.began) for name in ("chosen", "size"))
    p95 = weighted_quantile(packages["latency"], packages["size"], 0.95)
    return chosen, p95, size / _RATE / len(members)


def _scaling(scale: float, seconds: float) -> Table:
    sleeper, slow = _Member(), _Member(Linear(3e-4, 6e-5))
    teams = {
        "2 that compute": [_Member(computes=True)] * 2,
        "4 that sleep": [sleeper] * 4,
        "8 that sleep": [sleeper] * 8,
        "4 that sleep, of which 2 are three times slower": [sleeper, slow] * 2,
    }
    table = [["Policy", "Members", "Of the sum of what each does alone", "p95 ÷ budget"]]
    table[0].append("Events that a member sees")
    for policy in few([Budget(_BUDGET), Budget(_BUDGET, mark=True)], scale):
        alone: dict[_Member, float] = {}
        for name, members in few(list(teams.items()), scale):
            for member in set(members) - set(alone):
                alone[member] = _run(policy, [member], seconds)[0]
            together, p95, seen = _run(policy, members, seconds)
            part = share_of_most(together / sum(alone[member] for member in members), noise=0.03)
            table.append([named(policy), name, part, f"{p95 / _BUDGET:.2f}"])
            table[-1].append(share_of_most(seen, noise=0.01))
    return table


def _windows(seconds: float) -> list[str]:
    with _Team(Latest(_PERIOD)) as team:
        team.start([_Member(Linear(3.5 * _PERIOD, 0))] * 4)
        packages = team.packages(seconds)
    holes = _holes(packages)
    covered = 1 - holes.clip(0).sum() / (packages["end"][-1] - packages["start"][0])
    return [
        f"{named(Latest(_PERIOD))}, 4 members that each take 3.5 periods",
        f"The windows cover {share(covered)} of the time, and {np.sum(holes < 0)} overlap.",
    ]


def _failure(policy: Policy, cost: Linear, fault: int, seconds: float) -> list[str]:
    """Three of the four members are enough, so every hole after the fault is the fourth's."""
    with _Team(policy) as team:
        team.start([_Member(cost)] * 4)
        (victim, _), dropped = team.members.popitem(), team.dropped()
        victim.send_signal(fault)
        struck = time.monotonic()
        time.sleep(seconds / 2)
        victim.kill()  # what a frozen one holds is counted when it has gone
        victim.wait()
        packages = team.packages(0.1)
        dropped = team.dropped() - dropped
    # Under Latest, a smaller hole comes of a late turn. The last holes come of the run's end.
    least = 0.99 * _PERIOD if isinstance(policy, Latest) else 2 / _RATE
    resumed = packages[1:][(_holes(packages) > least) & (packages["taken"][1:] < team.ended - 0.05)]
    took = max(resumed["taken"] - resumed["latency"] - struck, default=0)
    others = f"go on after {span(took)}" if took > 0 else "leave no later hole"
    return [
        f"{named(policy)}, 1 of 4 is {'killed' if fault == signal.SIGKILL else 'frozen'}",
        f"{dropped:,} events are lost, and the others {others}.",
    ]


def _joining(seconds: float) -> list[str]:
    member = _Member(Linear(1.5 * _PERIOD, 0))
    with _Team(FixedTime(_PERIOD)) as team:
        team.start([member] * 2)
        connecting = result_of(joiner := team.add(member))
        first = span(team.packages(seconds / 2, team.members[joiner])["taken"][0] - connecting)
        return [
            "A member joins",
            f"It works after {first}, and {team.dropped():,} events are lost.",
        ]


def _daemon_cpu(seconds: float) -> list[str]:
    shares = []
    for pool in ("team", None):
        with _Team(Budget(_BUDGET), pool) as team:
            shares.append(share(cpu_share(team.start([_Member()] * 4), seconds)))
    return ["The daemon's CPU for 4 Budget clients", "{} as a pool, and {} apart.".format(*shares)]


def measure(scale: float) -> Result:
    seconds = 3 * scale
    light: dict[Policy, Linear] = {
        Budget(_BUDGET): Linear(1e-4, 1.5e-6),
        Latest(_PERIOD): Linear(2.2 * _PERIOD, 0),
    }
    faults = [
        (*case, fault) for case in light.items() for fault in (signal.SIGSTOP, signal.SIGKILL)
    ]
    rows = [_windows(seconds), *(_failure(*case, seconds) for case in few(faults, scale))]
    rows += [_joining(seconds), _daemon_cpu(seconds)]
    return Result([_scaling(scale, seconds), [["Case", "Result"], *rows]])
