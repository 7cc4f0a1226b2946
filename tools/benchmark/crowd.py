"""What more clients cost the daemon, and what one that comes or goes costs the others."""

import os
import time

import numpy as np

import asap_client
from asap_client import Budget
from asapd.text import duration
from tools.results import Result, Table, verdict

from .stage import RECEIVING_CORE, Stage, cpu_shares, read_lightly, result_of, tell

_SOURCE = "synthetic:rate=1e6"
_POLICY = Budget(0.005)
_COUNTS = (1, 2, 4, 8, 16, 32)
_SPELL = 0.06  # longer than it takes to make or free a ring


def _growth(counts: tuple[int, ...], seconds: float) -> Table:
    shares: list[float] = []
    with Stage() as stage:
        daemon, clients = stage.daemon(_SOURCE), 0
        for count in counts:
            for _ in range(count - clients):
                result_of(stage.call(RECEIVING_CORE, read_lightly, stage.socket, _POLICY))
            clients = count
            shares.append(cpu_shares(daemon, seconds)[0])
    each = [share / count for share, count in zip(shares, counts, strict=True)]
    return [
        ["Clients", *map(str, counts), "Target: at most linear"],
        ["The daemon's CPU", *(f"{share:.1%}" for share in shares), ""],
        ["For each client", *(f"{share:.1%}" for share in each), verdict(max(each) == each[0])],
    ]


def _come_and_go(socket: str, visits: int) -> None:
    os.nice(19)  # it shares the witness's core, and must not be what delays it
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    starts = []
    for _ in range(visits):
        calm = time.monotonic()
        time.sleep(_SPELL)
        joining = time.monotonic()
        with asap_client.connect(asap_client.FixedTime(1), socket=socket):
            time.sleep(max(joining + _SPELL - time.monotonic(), 0))
            leaving = time.monotonic()
        time.sleep(2 * _SPELL)
        starts.append((calm, joining, leaving))
    tell(starts)


def _disturbance(visits: int) -> Table:
    with Stage() as stage:
        stage.daemon(_SOURCE)
        stream = stage.connect(_POLICY, copy=False)
        visitor = stage.call(RECEIVING_CORE, _come_and_go, stage.socket, visits)
        end = time.monotonic() + 4 * _SPELL * visits + 2
        seen = []
        while (now := time.monotonic()) < end:
            seen.append((now, next(stream).latency))
        starts = np.array(result_of(visitor))
    times, latencies = np.array(seen).T
    starts = starts[starts[:, -1] + _SPELL < end]
    worst = np.array(
        [
            [latencies[(times >= at) & (times < at + _SPELL)].max(initial=0) for at in row]
            for row in starts
        ]
    )
    medians, rare = np.quantile(worst, [0.5, 0.9], axis=0)
    rows = [["A client's worst latency in 60 ms", "Median", "p90", "Added", "Target: under 1 ms"]]
    for index, name in enumerate(("Calm", "As another joins", "As another leaves")):
        added = max(medians[index] - medians[0], 0)
        judged = [duration(added), verdict(added < 0.001)] if index else ["", ""]
        rows.append([name, duration(medians[index]), duration(rare[index]), *judged])
    return rows


def crowd(scale: float) -> Result:
    counts = _COUNTS if scale == 1 else _COUNTS[:2]
    return Result([_growth(counts, 3 * scale), _disturbance(max(round(50 * scale), 1))])
