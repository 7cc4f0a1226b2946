"""Waiting on descriptors to the microsecond, and a thread for slow jobs."""

import contextlib
import logging
import os
import queue
import select
import signal
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

from asapd._core import Intake, Lanes, wait_and_serve
from asapd.base.errors import UserError

log = logging.getLogger(__name__)

Result = TypeVar("Result")


def log_unexpected(error: BaseException) -> None:
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        place = f", at {frame.f_code.co_filename}:{line}"
    log.error("unexpected %.300r%s; the daemon goes on", error, place)


def _run_guarded(function: Callable[[], object]) -> None:
    try:
        function()
    except UserError:  # the source has failed for good, which ends the daemon
        raise
    except BaseException as error:  # a plug-in's sys.exit() and a driver's panic too
        log_unexpected(error)


def _start_worker(name: str) -> "queue.SimpleQueue[Callable[[], None]]":
    def work() -> None:
        while True:
            jobs.get()()

    jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
    threading.Thread(target=work, name=name, daemon=True).start()
    return jobs


class EventLoop:
    """Not asyncio: that rounds every wait up to a millisecond, which is two ticks.

    A handler or a job that raises is logged, and stops nothing else.
    """

    def __init__(self) -> None:
        self._epoll = select.epoll()
        self._selected = (self._epoll.fileno(),)  # readable when a handler is due
        self._handlers: dict[int, Callable[[], None]] = {}
        self._ready: deque[Callable[[], None]] = deque()
        self._wake_reader, self._wake_writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self.watch(self._wake_reader, self._run_ready)
        self._jobs, self._source_jobs = _start_worker("worker"), _start_worker("settings")

    def watch(self, descriptor: int, handler: Callable[[], None], *, writing: bool = False) -> None:
        events = select.EPOLLOUT if writing else select.EPOLLIN
        if descriptor in self._handlers:
            self._epoll.modify(descriptor, events)
        else:
            self._epoll.register(descriptor, events)
        self._handlers[descriptor] = handler

    def unwatch(self, descriptor: int) -> None:
        if self._handlers.pop(descriptor, None):
            self._epoll.unregister(descriptor)

    def on_signal(self, number: int, handler: Callable[[], None]) -> None:
        """The handler runs between turns, never inside one."""
        signal.set_wakeup_fd(self._wake_writer, warn_on_full_buffer=False)
        signal.signal(number, lambda *_: self.call_soon(handler))

    def call_soon(self, function: Callable[[], None]) -> None:
        """From any thread."""
        self._ready.append(function)
        with contextlib.suppress(BlockingIOError):
            os.write(self._wake_writer, b"\0")

    def every(
        self, interval: float, function: Callable[[], None], start: threading.Event | None = None
    ) -> None:
        """A thread keeps the time, and the loop's own thread calls `function`."""

        def keep_time() -> None:
            if start:
                start.wait()
            while True:
                time.sleep(interval)
                self.call_soon(call)
                has_run.acquire()  # or calls would pile up in a stall

        def call() -> None:
            has_run.release()
            function()

        has_run = threading.Semaphore(0)
        threading.Thread(target=keep_time, name="timer", daemon=True).start()

    def in_background(
        self, job: Callable[[], Result], then: "Callable[[Future[Result]], None] | None" = None
    ) -> None:
        """Jobs run one at a time, in order. `then` runs on the loop's own thread."""
        self._jobs.put(partial(self._run_job, job, then))

    def ask_source(
        self, job: Callable[[], Result], then: "Callable[[Future[Result]], None]"
    ) -> None:
        """As `in_background`, but on a thread of its own: a camera may not answer for seconds."""
        self._source_jobs.put(partial(self._run_job, job, then))

    def wait(
        self,
        timeout: float,
        doorbells: tuple[int, ...] = (),
        intakes: tuple[tuple[Lanes, Intake], ...] = (),
    ) -> list[int]:
        """Runs the handlers of what is ready, or becomes so in that time.

        Returns those of `doorbells` that are readable, which also ends the wait. What reaches the
        intakes meanwhile is served to their lanes.
        """
        watched = self._selected + doorbells
        ready = wait_and_serve(timeout, watched, intakes)  # epoll's own timeout is in milliseconds
        if ready and ready[0] == watched[0]:
            del ready[0]
            for descriptor, _ in self._epoll.poll(0, 16):
                if handler := self._handlers.get(descriptor):
                    _run_guarded(handler)
        return ready

    def _run_ready(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.read(self._wake_reader, 4096)
        while self._ready:
            _run_guarded(self._ready.popleft())

    def _run_job(
        self, job: Callable[[], Any], then: "Callable[[Future[Any]], None] | None"
    ) -> None:
        future: Future[Any] = Future()
        try:
            future.set_result(job())
        except BaseException as error:  # or this thread would end, and no job would run again
            future.set_exception(error)
        self.call_soon(partial(then, future) if then else future.result)
