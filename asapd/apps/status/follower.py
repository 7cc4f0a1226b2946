"""Reports on a daemon again and again, through its restarts."""

import time
from collections import deque

from asap_client._protocol import Message
from asapd.apps.status.report import fetch_snapshot, is_same_daemon, make_report

INTERVAL = 0.5

_WINDOW = 1.2  # seconds that a report may look back, so that a state does not flicker


class Follower:
    def __init__(self, paths: list[str]) -> None:
        self._paths = paths
        self._snapshots: deque[Message] = deque()

    def report(self) -> Message:
        """Rates need two looks, so the first call takes INTERVAL. Raises ConnectionError."""
        snapshots = self._snapshots
        latest = fetch_snapshot(self._paths)
        while snapshots and (
            latest["time"] - snapshots[0]["time"] > _WINDOW
            or not is_same_daemon(snapshots[0], latest)
        ):
            snapshots.popleft()
        if not snapshots:
            snapshots.append(latest)
            time.sleep(INTERVAL)
            latest = fetch_snapshot(self._paths)
        snapshots.append(latest)
        return make_report(snapshots[0], latest)
