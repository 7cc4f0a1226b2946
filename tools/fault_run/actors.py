"""The daemon and the clients. Each is forked, which spares it the time to import numpy."""

import ctypes
import logging
import mmap
import os
import signal
import socket as sockets
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import asap_client
from asapd.daemon.process import serve
from asapd.settings import Limits, Settings

from .checker import SCENE, Checker, Claims, Truth, require

_PR_SET_PDEATHSIG = 1


class Tally(ctypes.Structure):
    """In shared memory, so it outlives a process that is killed."""

    _fields_ = tuple(
        (name, ctypes.c_int64) for name in ("events", "dropped", "gaps", "last_event", "failed")
    )


class Actor:
    def __init__(self, name: str, work: Callable[[Tally], None]) -> None:
        self.name = name
        self.tally = Tally.from_buffer(mmap.mmap(-1, ctypes.sizeof(Tally)))
        self.is_frozen = False
        self._status: int | None = None
        self.pid = os.fork()
        if self.pid == 0:
            try:
                ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
                signal.signal(signal.SIGINT, signal.SIG_IGN)
                work(self.tally)
            except BaseException:
                self.tally.failed = True
                traceback.print_exc()
            finally:
                os._exit(self.tally.failed)

    def send(self, number: int) -> None:
        if self._status is None:
            os.kill(self.pid, number)

    def freeze(self) -> None:
        self.send(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        self.is_frozen = True

    def resume(self) -> None:
        self.send(signal.SIGCONT)
        self.is_frozen = False

    def status(self, *, wait: bool = False) -> int | None:
        """Its exit code, minus the signal that ended it, or None while it lives."""
        if self._status is None:
            pid, status = os.waitpid(self.pid, 0 if wait else os.WNOHANG)
            self._status = os.waitstatus_to_exitcode(status) if pid else None
        return self._status

    def kill(self) -> None:
        self.send(signal.SIGKILL)
        status = self.status(wait=True)
        require(status == -signal.SIGKILL, f"{self.name} ended by itself, with status {status}")
        require(not self.tally.failed, f"{self.name} failed")


def run_daemon(socket: str, _: Tally) -> None:
    logging.disable(logging.WARNING)  # about clients that cannot keep up
    # The smallest rings, so that they wrap and fill up often.
    serve(Settings(f"synthetic:{SCENE}", tick=0.002, limits=Limits(ring_mib=1)), [socket])


@dataclass(frozen=True)
class Habits:
    policy: asap_client.Policy
    copy: bool = True
    max_delay: float | None = None
    holds_for: float = 0.0  # seconds, before it looks at a package
    pool: str | None = None


def _daemon_of(stream: asap_client.Stream) -> int:
    """The pid of the one whose ring it reads, which may be dead by now."""
    assert stream._control
    with sockets.socket(fileno=os.dup(stream._control.fileno())) as control:
        return control.getsockopt(sockets.SOL_SOCKET, sockets.SO_PEERCRED)


def run_client(
    socket: str, habits: Habits, truth: Truth, claims: Claims | None, tally: Tally
) -> None:
    warnings.simplefilter("ignore", RuntimeWarning)  # that it cannot keep up
    thins = isinstance(habits.policy, asap_client.Asap | asap_client.Budget)
    checker = Checker(truth, thins=thins, shares=bool(habits.pool))
    daemon = None
    with asap_client.connect(
        habits.policy,
        socket=socket,
        copy=habits.copy,
        max_delay=habits.max_delay,
        timeout=None,
        reconnect=True,
        pool=habits.pool,
    ) as stream:
        for package in stream:  # with no timeout, which would hide a lost wake-up
            if habits.holds_for:
                time.sleep(habits.holds_for)
            earlier, daemon = daemon, _daemon_of(stream)
            checker.check(package, stream.counts, is_new_daemon=earlier not in (None, daemon))
            if claims:
                claims.make(package, daemon)
            tally.dropped += package.dropped
            tally.gaps += package.after_gap
            tally.last_event = checker.last
            tally.events += len(package.events)
