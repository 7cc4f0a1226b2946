"""What a pool's members get done together, and what one that fails or joins costs the others."""

import contextlib
import signal
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

import asap_client
from asap_client import Budget, FixedTime, Latest, Policy
from asap_client._protocol import describe_policy
from asapd.apps.status.report import fetch_snapshot
from asapd.base.text import duration, percent
from asapd.simulation.trace import weighted_quantile
from tools.results import Result

from .loads import BUDGET, Linear
from .stage import PATIENCE, Stage, cpu_shares, result_of, tell

_RATE = 1e6
_PERIOD = 0.01
_COST = Linear(1e-4, 2e-5)
_COLUMNS = ("taken", "start", "end", "size", "chosen", "latency")  # the first is a host time
_PACKAGE = np.dtype([(name, float) for name in _COLUMNS])

_Packages = npt.NDArray[np.void]
_Cases = list[tuple[bool, list[int]]]  # whether members compute, and how many there are


class _Member(NamedTuple):
    cost: Linear  # of its chosen events
    computes: bool = False  # or it sleeps


def _work(socket: str, policy: Policy, member: _Member, pool: str | None) -> None:
    """Until the daemon stops."""
    warnings.simplefilter("ignore")  # that it cannot keep up
    rows, began = [], time.monotonic()
    with asap_client.connect(
        policy, socket=socket, pool=pool, copy=False, timeout=PATIENCE
    ) as stream:
        tell(began)
        with contextlib.suppress(asap_client.DaemonLostError):
            for package in stream:
                now, chosen = time.monotonic(), int(np.count_nonzero(package.chosen))
                span = package.start / 1e6, package.end / 1e6
                rows.append((now, *span, len(package.events), chosen, package.latency))
                if not member.computes:
                    time.sleep(member.cost(chosen))
                while time.monotonic() < now + member.cost(chosen):
                    pass
    tell(rows)


class _Team:
    """Its members are at work, and past their first packages, once it has been made."""

    def __init__(
        self, stage: Stage, policy: Policy, members: Sequence[_Member], pool: str | None = "team"
    ) -> None:
        self._stage, self._policy, self._pool = stage, policy, pool
        self.daemon = stage.daemon(f"synthetic:rate={_RATE}", "--wait-for", len(members))
        self.processes = [self.start(member) for member in members]
        for process in self.processes:
            result_of(process)
        time.sleep(0.3)
        self.began = time.monotonic()

    def start(self, member: _Member) -> Any:
        return self._stage.call(None, _work, self._stage.socket, self._policy, member, self._pool)

    def dropped(self) -> int:
        return int(fetch_snapshot([self._stage.socket])["pools"][0]["counts"]["dropped"])

    def finish(self) -> list[_Packages]:
        """Each member's packages since `began`."""
        self.ended = time.monotonic()
        self.daemon.terminate()
        logs = [np.array(list(map(tuple, result_of(each))), _PACKAGE) for each in self.processes]
        return [log[(self.began <= log["taken"]) & (log["taken"] < self.ended)] for log in logs]


def _run(
    policy: Policy, members: Sequence[_Member], seconds: float
) -> tuple[list[_Packages], float]:
    """Each member's packages, and the chosen events a second of all."""
    with Stage() as stage:
        team = _Team(stage, policy, members, "team" if len(members) > 1 else None)
        time.sleep(seconds)
        logs = team.finish()
    return logs, sum(log["chosen"].sum() for log in logs) / (team.ended - team.began)


def _in_order(logs: list[_Packages]) -> tuple[_Packages, npt.NDArray[np.float64]]:
    """The packages by time, and the hole before each but the first. An overlap is below 0."""
    packages = np.sort(np.concatenate(logs), order="start")
    return packages, packages["start"][1:] - packages["end"][:-1]


def _windows(seconds: float) -> list[str]:
    logs, _ = _run(Latest(_PERIOD), [_Member(Linear(3.5 * _PERIOD, 0))] * 4, seconds)
    packages, holes = _in_order(logs)
    covered = 1 - holes.clip(0).sum() / (packages["end"][-1] - packages["start"][0])
    return [
        "`Latest`, 4 members that each take 3.5 periods",
        f"{covered:.1%} of the time is in a window; {np.sum(holes < 0)} windows overlap",
    ]


def _scaling(policy: Budget, cases: _Cases, seconds: float) -> Iterator[list[str]]:
    for computes, counts in cases:
        member = _Member(_COST, computes)
        _, alone = _run(policy, [member], seconds)
        for count in counts:
            logs, rate = _run(policy, [member] * count, seconds)
            packages = np.concatenate(logs)
            age = weighted_quantile(packages["latency"], packages["size"], 0.95) / BUDGET
            figures = f"{rate / alone / count:.2f} n; p95 {age:.2f} budgets"
            if policy.mark:
                share = min(log["size"].sum() / (log["end"][-1] - log["start"][0]) for log in logs)
                figures += f"; each gets {percent(share / _RATE)} of the events"
            yield [
                f"`{describe_policy(policy)}`, {count} that {'compute' if computes else 'sleep'}",
                figures,
            ]


def _unequal(seconds: float) -> list[str]:
    big, little = _Member(_COST), _Member(Linear(3 * _COST.fixed, 3 * _COST.each))
    alone = sum(_run(Budget(BUDGET), [member], seconds)[1] for member in (big, little))
    _, rate = _run(Budget(BUDGET), [big, little] * 2, seconds)
    return [
        "2 members, and 2 that are 3 times slower",
        f"{percent(rate / 2 / alone)} of the sum of what each does alone",
    ]


def _failure(policy: Policy, cost: Linear, unit: float, fault: int, seconds: float) -> list[str]:
    """Three of the four members are enough, so every hole after the fault is the fourth's."""
    with Stage() as stage:
        team = _Team(stage, policy, [_Member(cost)] * 4)
        victim, dropped = team.processes.pop(), team.dropped()
        victim.send_signal(fault)
        struck = time.monotonic()
        time.sleep(seconds / 2)
        victim.kill()  # what a frozen one holds is counted when it has gone
        victim.wait()
        time.sleep(0.1)
        dropped = team.dropped() - dropped
        packages, holes = _in_order(team.finish())
    # Under Latest, a smaller hole comes of a late turn. The last holes come of the run's end.
    least = 0.99 * unit if isinstance(policy, Latest) else 2 / _RATE
    resumed = packages[1:][(holes > least) & (packages["taken"][1:] < team.ended - 0.05)]
    took = max(resumed["taken"] - resumed["latency"] - struck, default=0)
    name = "budgets" if isinstance(policy, Budget) else "periods"
    fate = "killed" if fault == signal.SIGKILL else "frozen"
    return [
        f"`{describe_policy(policy)}`, 1 of 4 is {fate}",
        f"{dropped:,} events lost; taken over in {max(took, 0) / unit:.1f} {name}",
    ]


def _joining(seconds: float) -> list[str]:
    member = _Member(Linear(1.5 * _PERIOD, 0))
    with Stage() as stage:
        team = _Team(stage, FixedTime(_PERIOD), [member] * 2)
        team.processes.append(team.start(member))
        connecting = result_of(team.processes[-1])
        time.sleep(max(seconds / 2, 0.3))
        dropped, logs = team.dropped(), team.finish()
    first = duration(logs[-1]["taken"][0] - connecting) if len(logs[-1]) else "no package"
    return [
        "A member joins",
        f"at work {first} after `connect`; {dropped} events lost",
    ]


def _daemon_cpu(policy: Policy, seconds: float) -> list[str]:
    shares = []
    for pool in ("team", None):
        with Stage() as stage:
            team = _Team(
                stage,
                policy,
                [_Member(Linear(1e-4, 0) if isinstance(policy, Latest) else _COST)] * 4,
                pool,
            )
            shares.append(cpu_shares(team.daemon, seconds)[0])
            team.finish()
    return [
        f"The daemon's CPU, 4 with `{describe_policy(policy)}`",
        f"{shares[0]:.1%} as a pool, {shares[1]:.1%} apart",
    ]


def pools(scale: float) -> Result:
    seconds, most = (2.0, None) if scale == 1 else (0.2, 1)  # a quick run has one case of each kind
    budgets = Budget(BUDGET, mark=True), Budget(BUDGET)
    cases = [(True, [2]), (False, [4, 8])][:most]
    failures: list[tuple[Policy, Linear, float]] = [
        (Budget(BUDGET), Linear(1e-4, 1.5e-6), BUDGET),
        (Latest(_PERIOD), Linear(2.2 * _PERIOD, 0), _PERIOD),
    ]
    table = [["Case", "Measured"], _windows(seconds)]
    table += (row for policy in budgets[:most] for row in _scaling(policy, cases, seconds))
    table.append(_unequal(seconds))
    for fault in (signal.SIGSTOP, signal.SIGKILL)[:most]:
        table += (_failure(*each, fault, seconds) for each in failures[:most])
    table.append(_joining(seconds))
    policies: list[Policy] = [*budgets, Latest(_PERIOD)]
    table += (_daemon_cpu(policy, seconds) for policy in policies[:most])
    return Result([table])
