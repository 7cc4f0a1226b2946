"""What more clients cost the daemon, and what one that comes or goes costs the others."""

import gc
import signal
import threading
import time
from itertools import pairwise

import numpy as np

import asap_client
from asap_client import Budget, FixedSize
from asapd.apps.status.report import fetch_snapshot, make_report
from asapd.base.text import duration, percent
from tools.results import Result, Table

from .stage import RECEIVING_CORE, Stage, cpu_shares, read_lightly, result_of, tell

_RATE = 1e6
_SOURCE = f"synthetic:rate={_RATE}"
_POLICY = Budget(0.005)
_COUNTS = (1, 2, 4, 8, 16, 32)
_SPELL = 0.06  # longer than it takes to make or free a ring


def _join_on_signal(socket: str) -> None:
    has_come = threading.Event()
    signal.signal(signal.SIGUSR1, lambda *_: has_come.set())
    tell("started")
    has_come.wait()
    read_lightly(socket, _POLICY)


def _growth(counts: tuple[int, ...], seconds: float) -> Table:
    shares: list[float] = []
    served = []
    with Stage() as stage:
        daemon = stage.daemon(_SOURCE)
        # All start now: beside many that stream, one more would take long to.
        clients = [
            stage.call(RECEIVING_CORE, _join_on_signal, stage.socket) for _ in range(counts[-1])
        ]
        for client in clients:
            result_of(client)
        for joined, count in pairwise((0, *counts)):
            for client in clients[joined:count]:
                client.send_signal(signal.SIGUSR1)
                result_of(client)
            before = fetch_snapshot([stage.socket])
            shares.append(cpu_shares(daemon, seconds)[0])
            report = make_report(before, fetch_snapshot([stage.socket]))
            served.append(min(np.mean([client["rate"] for client in report["clients"]]) / _RATE, 1))
    # From one count to the next, so that the source's own cost cannot hide a growth.
    added = np.diff(shares) / np.diff(counts)
    return [
        ["Clients", *map(str, counts)],
        ["The daemon's CPU", *(f"{share:.1%}" for share in shares)],
        ["For each one more", "", *(f"{share:.2%}" for share in added)],
        ["Events delivered", *(percent(share) for share in served)],
    ]


def _come_and_go(socket: str, visits: int) -> None:
    gc.disable()  # it shares the witness's core, and a collection is no part of joining
    starts = []
    for _ in range(visits):
        calm = time.monotonic()
        time.sleep(_SPELL)
        joining = time.monotonic()
        with asap_client.connect(FixedSize(100_000), socket=socket):
            time.sleep(max(joining + _SPELL - time.monotonic(), 0))
            leaving = time.monotonic()
        time.sleep(2 * _SPELL)
        starts.append((calm, joining, leaving))
    tell(starts)


def _disturbance(visits: int) -> Table:
    with Stage() as stage:
        stage.daemon(_SOURCE)
        stream = stage.connect(FixedSize(250), copy=False)
        visitor = stage.call(RECEIVING_CORE, _come_and_go, stage.socket, visits)
        end = time.monotonic() + 4 * _SPELL * visits + 2
        seen: list[float] = []
        for package in stream:
            now, latency = time.monotonic(), package.latency
            seen += (now, latency - package.delivery_time, latency)
            if now > end:
                break
        starts = np.array(result_of(visitor))
    rows = np.reshape(seen, (-1, 3))
    times, ages = rows[:, 0], rows[:, 1:]
    worst = [
        # With the first package after the spell, which tells of a stall that outlasts it.
        [ages[times.searchsorted(at) : times.searchsorted(at + _SPELL) + 1].max(0) for at in visit]
        for visit in starts[starts[:, -1] + _SPELL < end]
    ]
    names = ("Calm", "As another joins", "As another leaves")
    spells = zip(names, np.median(worst, axis=0), strict=True)
    heading = ["A client's worst age in 60 ms", "When sent", "When taken"]
    return [heading, *([name, *map(duration, pair)] for name, pair in spells)]


def crowd(scale: float) -> Result:
    counts = _COUNTS if scale == 1 else _COUNTS[:2]
    return Result([_growth(counts, 3 * scale), _disturbance(max(round(50 * scale), 1))])
