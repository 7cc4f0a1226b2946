"""Writes a trace's records on a thread of its own, so that the disk never holds up the client."""

import atexit
import contextlib
import errno
import itertools
import os
import threading
from collections import deque

from ._protocol.trace import TRACE_SIGNATURE

_MOST_WAITING = 64 << 20  # bytes
_INTERVAL = 0.02
_MOST_AT_ONCE = 1024  # Linux's IOV_MAX
_CLOSING_PATIENCE = 5.0  # with a disk that takes nothing


class TraceFile:
    def __init__(self, path: str, header: bytes) -> None:
        self.size = 0  # with what is still waiting
        self.failure: str | None = None
        self._written = 0
        self._waiting: deque[bytes] = deque()
        self._is_closing = False
        self._descriptor = _create(path)
        self._process = os.getpid()
        self._wake = threading.Lock()  # not an Event, whose lock a signal handler could meet
        self._wake.acquire()
        self.add(header)
        if os.path.isfile(path):
            self._write_waiting()  # a client that is killed at once must not leave an empty file
        self._thread = threading.Thread(target=self._run, name="asap trace", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    @property
    def is_behind(self) -> bool:
        return self.size - self._written > _MOST_WAITING

    def add(self, record: bytes) -> None:
        self.size += len(record)
        self._waiting.append(record)

    def finish(self) -> None:
        """The thread writes what is waiting, and ends."""
        if not self._is_closing:
            self._is_closing = True
            self._wake.release()

    def close(self) -> None:
        atexit.unregister(self.close)
        if os.getpid() != self._process:  # the file and the thread are the parent's
            return
        self.finish()
        written, is_own_thread = None, self._thread is threading.current_thread()  # in a GC pass
        while self._thread.is_alive() and not (is_own_thread or self.failure):
            if written == self._written:
                self.failure = "its disk takes nothing"
                return
            written = self._written
            self._thread.join(_CLOSING_PATIENCE)

    def _run(self) -> None:
        is_last = False
        while not (is_last or self.failure):
            is_last = self._wake.acquire(timeout=_INTERVAL)
            self._write_waiting()
        self._waiting.clear()
        with contextlib.suppress(OSError):
            os.close(self._descriptor)

    def _write_waiting(self) -> None:
        """In few calls, since each has to win the GIL back from the algorithm."""
        waiting = self._waiting
        try:
            while count := min(len(waiting), _MOST_AT_ONCE):
                records = [waiting.popleft() for _ in range(count)]
                done = os.writev(self._descriptor, records)
                self._written += done
                if done < sum(map(len, records)):
                    waiting.appendleft(b"".join(records)[done:])
                elif count < _MOST_AT_ONCE and not self._is_closing:
                    return
        except OSError as error:
            self.failure = error.strerror


def _create(path: str) -> int:
    """An earlier trace is moved aside: after a crash and a restart, it is the one that matters."""
    if os.path.isfile(path) and os.path.getsize(path):
        with open(path, "rb") as file:
            if file.read(len(TRACE_SIGNATURE)) != TRACE_SIGNATURE:
                raise FileExistsError(errno.EEXIST, "a file that is no trace has this name", path)
        path = os.path.realpath(path)
        names = (f"{path}.{number}" for number in itertools.count(1))
        os.rename(path, next(name for name in names if not os.path.lexists(name)))
    # O_NONBLOCK, or opening a named pipe would wait for its reader.
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK, 0o666)
    os.set_blocking(descriptor, True)
    return descriptor
