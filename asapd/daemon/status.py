"""The daemon's answer to a status request. Totals only: who asks twice can work out the rates."""

import os
import time
from collections.abc import Collection
from statistics import median
from typing import Any

import psutil

from asap_client._protocol import VERSION, Message, describe_policy, encode_policy
from asapd.base.logs import lines_left_out
from asapd.base.text import counted
from asapd.daemon.client import Client
from asapd.filters.chain import FilterChain
from asapd.lanes.dispatcher import Dispatcher
from asapd.policies.advice import better_policy


def snapshot(dispatcher: Dispatcher, clients: Collection[Client], *, takes_worst: bool) -> Message:
    """What must be read between turns. `summarise` and `add_process_figures` do the slow rest.

    Taking the worst times starts them afresh, so only the history does that.
    """
    source, now = dispatcher.source, time.monotonic()
    trouble, thresholds = source.trouble, source.thresholds
    if awaited := dispatcher.awaited_clients:
        trouble = f"waiting for {awaited} client{'s' * (awaited > 1)}"
    facts, is_overloaded = source.facts(), dispatcher.shedder.is_overloaded(now)
    facts["warnings"] = [
        *facts["warnings"],
        *[source.overload_warning()] * is_overloaded,
        *dispatcher.filters.failures.values(),
        *filter(None, [thresholds and thresholds.failure]),
    ]
    return {
        "type": "status",
        "time": now,
        "unix_time": time.time(),
        "lossless": dispatcher.pacing.lossless,
        "daemon": {
            "version": VERSION,
            "pid": os.getpid(),
            "tick": dispatcher.pacing.tick,
            "log_lines_left_out": lines_left_out(),
        },
        "source": {
            "name": source.description,
            "state": trouble or "streaming",
            "resolution": source.resolution,
            "streams": source.streams,
            "events": dispatcher.core.events + source.unwanted_events,
            "out_of_order": source.out_of_order,
            "overloaded": is_overloaded,
            "threshold_step": thresholds.step if thresholds and thresholds.is_on else None,
            **facts,
        },
        "clients": [_read(client, now, takes_worst) for client in clients],
        "pools": _read_pools(clients),
    }


def _read_pools(clients: Collection[Client]) -> list[Message]:
    """After `_read`, which has looked at how far each member is."""
    users = {client.lane.pool: client.connection.uid for client in clients if client.lane.pool}
    return [
        {
            "id": pool.number,
            "name": pool.name,
            "user": user,
            "members": [client.number for client in clients if client.lane.pool is pool],
            "waiting": sum(lane.writer.waiting for lane in (pool.lane, *pool.members)),
            "counts": pool.counts(),
        }
        for pool, user in users.items()
    ]


def how_it_left(client: Client) -> tuple[str, str]:
    """A word, and a sentence."""
    if reason := client.connection.dismissal:
        return "dismissed", f"the daemon ended its stream: {reason}"
    if client.connection.said_goodbye:
        return "closed", "it closed its stream"
    if client.says_goodbye:
        return "died", "it ended without closing its stream, as when it is killed or crashes"
    return "disconnected", "it disconnected, and its library is too old to say why"


def last_reading(client: Client) -> Message:
    return _read(client, time.monotonic(), True) | {"left": how_it_left(client)}


def _read(client: Client, now: float, takes_worst: bool) -> Message:
    lane, writer = client.lane, client.lane.writer
    writer.begin(now)
    return {
        "id": client.number,
        "name": client.name,
        "pid": client.connection.pid or None,
        "policy": lane.policy,
        "filters": _own_filters(lane.filters),
        "source": client.source,
        "ring_bytes": sum(ring.bytes for ring in client.rings),
        "samples": writer.recent_samples(),
        "histograms": lane.histograms(),
        **({"worst": lane.take_worst()} if takes_worst else {}),
        "gamma": writer.gamma,
        "busy_for": now - writer.busy_since if writer.busy_size else 0.0,
        "waiting": writer.waiting,
        "counts": lane.counts(),
        "pool": lane.pool and lane.pool.name,
    }


def _own_filters(chain: FilterChain) -> Message:
    """A list of pixels may be long, so it is only counted."""
    values = dict(chain.values) if chain.parent else {}
    if isinstance(pixels := values.get("hot_pixels"), list):
        numbers = sum(len(item) if isinstance(item, list) else 1 for item in pixels)
        values["hot_pixels"] = counted(numbers // 2, "pixel")
    return values


def summarise(status: Message) -> Message:
    return status | {"clients": [summarise_client(reading) for reading in status["clients"]]}


def summarise_client(reading: Message) -> Message:
    policy, samples = reading["policy"], reading.pop("samples")
    events = sum(size for size, *_ in samples)
    chosen_share = sum(sample[3] for sample in samples) / events if samples else 1.0
    return reading | {
        "policy": describe_policy(policy),
        "policy_fields": encode_policy(policy),
        "size": events / len(samples) if samples else None,
        "gamma": reading["gamma"] * chosen_share,
        "chosen": chosen_share,
        "advice": better_policy(policy, samples, is_pool=bool(reading.get("pool"))),
        "processing_time": median(time for _, time, *_ in samples) if samples else None,
        "latency": sum(size * age for size, _, age, _ in samples) / events if samples else None,
        "worst_processing_time": max((sample[1] for sample in samples), default=None),
        "worst_latency": max((sample[2] for sample in samples), default=None),
    }


def add_process_figures(status: Message) -> Message:
    for entry in (status["daemon"], *status["clients"]):
        entry.update(_process_figures(entry["pid"]))
    return status


def _process_figures(pid: int | None) -> dict[str, Any]:
    figures: dict[str, Any] = dict.fromkeys(("core", "pinned", "cpu_seconds", "memory_bytes"))
    if pid is None:
        return figures
    try:
        process = psutil.Process(pid)
        with process.oneshot():
            figures["core"] = process.cpu_num()
            figures["pinned"] = len(process.cpu_affinity()) == 1
            figures["cpu_seconds"] = sum(process.cpu_times()[:2])
            figures["memory_bytes"] = process.memory_info().rss
    except (psutil.Error, OSError):  # it has gone, /proc hides it, or descriptors have run out
        return figures
    return figures
