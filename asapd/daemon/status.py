"""The daemon's answer to a status request. Totals only: who asks twice can work out the rates."""

import os
import time
from collections.abc import Iterable
from statistics import median
from typing import Any

import psutil

from asap_client._protocol import VERSION, Message, describe_policy, encode_policy
from asapd.base.logs import lines_left_out
from asapd.daemon.client import Client
from asapd.lanes.dispatcher import Dispatcher
from asapd.policies.advice import better_policy


def snapshot(dispatcher: Dispatcher, clients: Iterable[Client]) -> Message:
    """What must be read between turns. `add_process_figures` does the slow rest."""
    source, now = dispatcher.source, time.monotonic()
    trouble = source.trouble
    if awaited := dispatcher.awaited_clients:
        trouble = f"waiting for {awaited} client{'s' * (awaited > 1)}"
    return {
        "type": "status",
        "time": now,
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
            "events": dispatcher.source_events + source.unwanted_events,
            "out_of_order": source.out_of_order,
            **source.facts(),
        },
        "clients": [_client_status(client, now) for client in clients],
    }


def _client_status(client: Client, now: float) -> Message:
    lane, writer = client.lane, client.lane.writer
    writer.begin(now)
    samples = writer.recent_samples()
    events = sum(size for size, *_ in samples)
    chosen_share = sum(sample[3] for sample in samples) / events if samples else 1.0
    return {
        "id": client.number,
        "name": client.name,
        "pid": client.connection.pid or None,
        "policy": describe_policy(lane.policy),
        "policy_fields": encode_policy(lane.policy),
        "ring_bytes": sum(ring.bytes for ring in client.rings),
        "size": events / len(samples) if samples else None,
        "gamma": writer.gamma * chosen_share,
        "chosen": chosen_share,
        "advice": better_policy(lane.policy, samples),
        "processing_time": median(time for _, time, *_ in samples) if samples else None,
        "latency": sum(size * age for size, _, age, _ in samples) / events if samples else None,
        "busy_for": now - writer.busy_since if writer.busy_size else 0.0,
        "waiting": writer.waiting,
        "counts": {
            "source": writer.source,
            "filtered": writer.filtered,
            "thinned": writer.thinned,
            "dropped": min(writer.dropped + writer.skipped, writer.source),
            "delivered": min(writer.delivered, writer.source),
        },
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
