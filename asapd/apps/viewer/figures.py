"""What the page shows beside the picture. However many pages ask, the daemon is asked as by one."""

import math
import os
import threading
import time

from asap_client._protocol import Message
from asapd.apps.status.follower import INTERVAL, Follower
from asapd.apps.status.table import client_cells, remark, source_line
from asapd.base.text import printable

_PLOTTED = ("rate", "gamma", "size", "processing_time", "latency")
_STALE_WHEN_STALLED = ("size", "processing_time", "latency")


class Figures:
    def __init__(self, paths: list[str]) -> None:
        self._follower = Follower(paths)
        self._lock = threading.Lock()
        self._latest: Message = {}
        self._made_at = -math.inf

    def latest(self) -> Message:
        with self._lock:
            if time.monotonic() - self._made_at > 0.9 * INTERVAL:
                try:
                    self._latest = _for_page(self._follower.report())
                except OSError as error:
                    self._latest = {"source": printable(str(error)), "well": False, "clients": []}
                self._made_at = time.monotonic()
            return self._latest


def _for_page(report: Message) -> Message:
    return {
        "source": source_line(report),
        "well": report["source"]["state"] == "streaming",
        "rate": report["source"]["rate"],
        "clients": [_client(client, report["daemon"]["pid"]) for client in report["clients"]],
    }


def _client(client: Message, daemon_pid: int) -> Message:
    unknown = _STALE_WHEN_STALLED if client["health"] == "stalled" else ()
    return {
        "key": f"{daemon_pid}/{client['id']}",
        "is_viewer": client["pid"] == os.getpid(),
        "health": client["health"],
        "remark": remark(client),
        "cells": client_cells(client),
        # A client writes its own times, and JSON has no infinity.
        "values": {
            name: client[name]
            for name in _PLOTTED
            if name not in unknown and client[name] is not None and math.isfinite(client[name])
        },
    }
