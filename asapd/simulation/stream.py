"""The client's own stream, on a clock that the client's work moves on."""

import contextlib
import math
import threading
import warnings
from collections.abc import Iterator
from time import perf_counter

from asap_client import Package, Stream
from asap_client._native import Sender
from asap_client._protocol import Message, encode_policy
from asapd.lanes.subscription import Hello
from asapd.settings import Settings
from asapd.simulation.daemon import SimulatedDaemon

_LONGEST_WORK = 1e6  # seconds: the clock counts nanoseconds in 64 bits


class SimulatedStream(Stream):
    """The packages of one recording, for one algorithm. `asapd.replay` makes it."""

    def __init__(self, settings: Settings, hello: Hello, *, seed: int, slowdown: float) -> None:
        self._in_use = threading.Lock()
        self._wants_closing = False
        super().__init__([], {"streams": hello.streams}, reconnect=False)
        self._hello["policy"] = encode_policy(hello.policy)
        self._tick = settings.tick
        self._slowdown = slowdown
        self._is_measured = False  # whether the last package's time was, for want of a report
        self._left_at = 0.0  # on the real clock, when the caller last had control back
        self._work_began: float | None = None  # on the simulated one, if a package is held
        self._control = self._daemon = SimulatedDaemon(settings, hello, seed)
        self._join_daemon(0)
        self._set_clock()

    def receive(self, timeout: float | None = None) -> Package | None:
        """Returns the next package, or None if none came in that much simulated time."""
        return self._receive(timeout, perf_counter())

    def __next__(self) -> Package:
        try:
            package = self._receive(None, perf_counter())
        except EOFError:
            raise StopIteration from None
        assert package is not None
        return package

    async def __anext__(self) -> Package:
        import asyncio

        with self._running():
            self._end_work(perf_counter())
        self._is_measured = False  # other tasks' time is not this one's
        await asyncio.sleep(0)
        try:
            return next(self)
        except StopIteration:
            raise StopAsyncIteration from None

    def report(self, seconds: float) -> None:
        """Feeds this back as the current package's time, and moves the clock on by exactly it."""
        with self._running():
            if self._work_began is not None and 0 <= seconds < math.inf:
                self._is_measured = False
                self._run_until(self._work_began + min(float(seconds), _LONGEST_WORK))
            super().report(seconds)

    def close(self) -> None:
        """Frees the ring. Another thread or a signal handler may call it to end a loop."""
        self._wants_closing = True
        if self._in_use.acquire(blocking=False):
            try:
                super().close()
            finally:
                self._in_use.release()
        elif self._control:
            self._daemon.stop()  # the ring must outlast the turn that is under way

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        if not self._in_use.acquire(blocking=False):
            raise RuntimeError(
                "another thread is already receiving from this stream: "
                "give each thread a stream of its own"
            )
        try:
            yield
        finally:
            self._in_use.release()
            if self._wants_closing:
                self.close()

    def _receive(self, timeout: float | None, asked_at: float) -> Package | None:
        if timeout is not None and not timeout >= 0:
            raise ValueError(f"timeout must be 0 or more seconds, not {timeout!r}")
        with self._running():
            self._end_work(asked_at)
            package = self._wait(math.inf if timeout is None else float(timeout))
        if package is not None:
            self._work_began, self._is_measured = self._daemon.now, True
        self._left_at = perf_counter()
        return package

    def _end_work(self, asked_at: float) -> None:
        if self._is_measured:
            took = (asked_at - self._left_at) * self._slowdown
            self._left_at = asked_at
            self._run_until(self._daemon.now + min(took, _LONGEST_WORK))
        self._work_began = None
        self._finish()

    def _wait(self, timeout: float) -> Package | None:
        daemon = self._daemon
        # Time must pass even for a caller that only polls.
        deadline = daemon.now + (timeout or self._tick)
        while True:
            if self._wants_closing:
                super().close()
            while daemon.warnings:
                self._warn(daemon.warnings.pop(0))
            if (package := super().receive(0)) is not None:
                return package
            if daemon.is_finished and not self._wants_closing:
                self._end = self._end or daemon.failure
                self._on_hang_up(0)
            if daemon.now >= deadline:
                return None
            daemon.run_until_package(deadline)
            self._set_clock()

    def _open_output(self, sender: Sender, request: Message) -> None:
        """A replay has no other client, so what is published is only checked."""

    def _warn(self, warning: str) -> None:
        warnings.warn(warning, RuntimeWarning, stacklevel=5)

    def _run_until(self, time: float) -> None:
        self._daemon.run_until(time)
        self._set_clock()

    def _set_clock(self) -> None:
        self._fixed_time = round(self._daemon.now * 1e9)

    def _update_watch(self) -> None:
        if self._watch:
            self._watch.wake_after(0)  # nothing happens here until `receive` is called
