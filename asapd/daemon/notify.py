"""The daemon's side of sd_notify(3). Outside systemd it does nothing."""

import contextlib
import os
import socket
import time
from collections.abc import Callable
from functools import partial

from asapd.base.text import printable
from asapd.daemon.event_loop import EventLoop

_STATUS_INTERVAL = 1.0
_LONGEST_STATUS = 500
_START_EXTENSION = 30_000_000  # microseconds


class Notifier:
    def __init__(self) -> None:
        # Taken out of the environment, so that no child speaks for the daemon.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        microseconds = os.environ.pop("WATCHDOG_USEC", "")
        is_ours = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._watchdog = int(microseconds) / 1e6 if microseconds.isdecimal() and is_ours else 0
        self._address = "\0" + address[1:] if address.startswith("@") else address
        # Made now: later, clients may have taken every descriptor.
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) if address else None
        self._last_status = ""

    def keep_reporting(self, loop: EventLoop, status: Callable[[], str]) -> None:
        """The loop itself sends, so a stuck loop feeds no watchdog."""
        if not self._address:
            return
        interval = min(self._watchdog / 4 or _STATUS_INTERVAL, _STATUS_INTERVAL)
        loop.every(interval, partial(self._report, status))

    def still_starting(self, status: str) -> None:
        self._send(f"EXTEND_TIMEOUT_USEC={_START_EXTENSION}", status=status)

    def ready(self, status: str) -> None:
        self._send("READY=1", status=status)

    def reloading(self) -> None:
        self._send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self, status: str) -> None:
        self._send("STOPPING=1", status=status)

    def _report(self, status: Callable[[], str]) -> None:
        self._send(*["WATCHDOG=1"] if self._watchdog else [], status=status())

    def _send(self, *lines: str, status: str | None = None) -> None:
        if status is not None and status != self._last_status:
            lines += (f"STATUS={printable(status[:_LONGEST_STATUS])}",)
        if self._socket is None or not lines:
            return
        with contextlib.suppress(OSError):
            # Only the messages that repeat may be lost to a full queue.
            self._socket.settimeout(0 if lines[0].startswith(("WATCHDOG", "STATUS")) else 1)
            self._socket.connect(self._address)  # anew, in case systemd has re-executed itself
            self._socket.send("\n".join(lines).encode())
            self._last_status = status or self._last_status
