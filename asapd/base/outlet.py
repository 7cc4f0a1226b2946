"""Standard output and error that never keep the writer waiting, whoever has stopped reading."""

import atexit
import contextlib
import io
import logging
import os
import select
import stat
import threading
from collections import deque

log = logging.getLogger(__name__)

_MOST_WAITING = 2**16  # bytes
_PATIENCE_AT_EXIT = 1.0


class Outlet(io.TextIOBase):
    """What cannot be written at once waits for a thread. What cannot wait is counted."""

    def __init__(self, descriptor: int, encoding: str, name: str, *, waits_for_disk: bool) -> None:
        self.lines_left_out = 0
        self._descriptor = descriptor
        self._encoding = encoding
        self._name = name
        is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
        self._tries_first = waits_for_disk if is_file else _stop_blocking(descriptor)
        self._changed = threading.Condition()
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes = 0
        self._is_leaving_out = self._is_mid_line = False
        self._lines_told = 0
        threading.Thread(target=self._drain, name=name, daemon=True).start()
        atexit.register(self._wait_for_the_rest)

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._encoding

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        data = text.encode(self._encoding, "backslashreplace")
        with self._changed:
            room = _MOST_WAITING * (2 if self._is_mid_line else 1)  # to finish a line
            if self._is_leaving_out or self._waiting_bytes >= room:
                self._is_leaving_out = True  # until all is drained, so that the hole is one piece
                self.lines_left_out += text.count("\n")
                return len(text)
            if data:
                self._is_mid_line = not data.endswith(b"\n")
            if self._tries_first and not self._waiting:
                data = self._write_some(data)
            if data:
                self._queue(data)
        return len(text)

    def _queue(self, data: bytes) -> None:
        self._waiting.append(data)
        self._waiting_bytes += len(data)
        self._changed.notify_all()

    def _write_some(self, data: bytes) -> bytes:
        """Returns what is still to be written."""
        try:
            return data[os.write(self._descriptor, data) :]
        except BlockingIOError:
            return data
        except OSError:  # nobody will ever read it, or the disk is full
            self.lines_left_out += data.count(b"\n")
            return b""

    def _drain(self) -> None:
        writable = select.poll()
        writable.register(self._descriptor, select.POLLOUT)
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                pieces = len(self._waiting)
                rest = data = b"".join(self._waiting)
            while rest := self._write_some(rest):
                writable.poll()
            with self._changed:
                for _ in range(pieces):
                    self._waiting.popleft()
                self._waiting_bytes -= len(data)
                has_caught_up = self._is_leaving_out and not self._waiting
                if has_caught_up and self._is_mid_line:
                    self._queue(b"\n")
                self._is_leaving_out &= not has_caught_up
                self._changed.notify_all()
            if has_caught_up and (count := self.lines_left_out - self._lines_told):
                self._lines_told += count
                log.warning("%d lines were left out, as %s was not being read", count, self._name)

    def _wait_for_the_rest(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting, _PATIENCE_AT_EXIT)


def is_journal(descriptor: int) -> bool:
    try:
        status = os.fstat(descriptor)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def _stop_blocking(descriptor: int) -> bool:
    """Returns whether it could. It also holds for C libraries, which write past Python."""
    if is_journal(descriptor):  # this service's own socket
        os.set_blocking(descriptor, False)
    elif os.get_blocking(descriptor):
        # Opened anew, because a shell that shares the pipe or terminal would share the mode too.
        with contextlib.suppress(OSError):
            flags = os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY
            own = os.open(f"/proc/self/fd/{descriptor}", flags)
            os.dup2(own, descriptor)
            os.close(own)
    return not os.get_blocking(descriptor)
