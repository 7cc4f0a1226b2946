"""The processes of one measurement, which end with it."""

import contextlib
import ctypes
import json
import os
import select
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import asap_client
from asap_client import FixedTime, Policy, Stream
from asap_client._protocol import Records
from asapd.base.arrays import join_events
from asapd.base.children import start_child, stop_child
from asapd.base.chunk import NO_EVENTS
from asapd.base.errors import UserError
from asapd.sources.synthetic import SyntheticOptions, synthetic_feed
from tools.network import Network
from tools.waiting import PATIENCE as PATIENCE
from tools.waiting import wait_until as wait_until

from .figures import span

Process = subprocess.Popen[bytes]

ASAPD = [sys.executable, "-m", "asapd"]
_ALL_CORES = os.sched_getaffinity(0)
SENDING_CORE, RECEIVING_CORE = min(_ALL_CORES), max(_ALL_CORES)
CLIENT_THREAD = "client"
_NOT_COUNTED = ("simulated-usb", CLIENT_THREAD)  # threads that play a camera or a client
_setns = ctypes.CDLL(None, use_errno=True).setns


@dataclass(frozen=True)
class Linear:
    """An algorithm's seconds for a package, and for each of its events."""

    fixed: float
    each: float

    def __call__(self, size: int, now: float = 0) -> float:
        return self.fixed + self.each * size

    def __str__(self) -> str:
        return span(self.fixed) + f" + {span(self.each)}" * (self.each > 0)


class Stage(contextlib.ExitStack[None]):
    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="asapd-bench-")))
        self.socket = str(self.folder / "asapd.sock")
        self._namespaces: list[int] = []

    def isolate_shared_memory(self) -> None:
        """The processes that are started afterwards share a /dev/shm of their own.

        Zenoh, iceoryx2 and dora-rs leave files there when they are killed. The kernel frees this
        one with its last process, however and in whatever order they end.
        """
        as_user = os.geteuid() != 0
        unshare = ["unshare", "--mount", *["--map-root-user"] * as_user]
        script = "mount -t tmpfs tmpfs /dev/shm && echo && exec cat"
        holder = self.run(None, *unshare, "sh", "-c", script, stdin=subprocess.PIPE)
        if not (holder.stdout and holder.stdout.readline()):
            raise UserError("cannot make a mount namespace")
        for kind in ["user"] * as_user + ["mnt"]:
            self._namespaces.append(os.open(f"/proc/{holder.pid}/ns/{kind}", os.O_RDONLY))
            self.callback(os.close, self._namespaces[-1])

    def _enter(self, core: int | None) -> None:
        """Runs in each new process, before its program."""
        os.sched_setaffinity(0, _ALL_CORES if core is None else [core])
        folder = os.getcwd()
        for namespace in self._namespaces:
            if _setns(namespace, 0):
                raise OSError(ctypes.get_errno(), "setns")
        os.chdir(folder)  # entering a mount namespace moves to its root

    def call(
        self, core: int | None, function: Callable[..., object], *arguments: object, **options: Any
    ) -> Process:
        """Calls it in a new process. `result_of` gives what it passes to `tell`."""
        options = {"preexec_fn": lambda: self._enter(core), "bufsize": 0, **options}
        child = start_child(function, *arguments, **options)
        self.callback(stop_child, child)
        return child

    def run(self, core: int | None, *command: object, **options: Any) -> Process:
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "bufsize": 0, **options}
        process: Process = subprocess.Popen(
            list(map(str, command)), preexec_fn=lambda: self._enter(core), **options
        )
        self.callback(stop_child, process, patience=2)
        return process

    def daemon(self, *arguments: object, prefix: Sequence[str] = ()) -> Process:
        command = [*ASAPD, "run", *arguments, "--socket", self.socket, "--core", SENDING_CORE]
        return self.run(None, *prefix, *command)

    def light_clients(
        self, count: int, policy: Policy, core: int | None = RECEIVING_CORE, **options: Any
    ) -> list[Process]:
        """Returns once they all stream. The options are those of `_read_lightly`."""
        read = partial(_read_lightly, **{"socket": self.socket, "policy": policy, **options})
        clients = [self.call(core, read) for _ in range(count)]
        for client in clients:
            result_of(client)
        return clients

    def network(self, beside: Network | None = None) -> Network:
        return Network(lambda command: self.run(None, *command, stdin=subprocess.PIPE), beside)

    def connect(self, policy: Policy, **options: Any) -> Stream:
        """This process becomes a client, on the receiving core."""
        self.callback(os.sched_setaffinity, 0, _ALL_CORES)
        self.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", RuntimeWarning)  # that it cannot keep up
        return self.enter_context(
            asap_client.connect(
                policy, socket=self.socket, core=RECEIVING_CORE, timeout=PATIENCE, **options
            )
        )


def tell(value: object) -> None:
    print(json.dumps(value), flush=True)


def result_of(child: Process) -> Any:
    assert child.stdout
    # The pipe is unbuffered, so no later line is read early and hidden from select.
    if select.select([child.stdout], [], [], PATIENCE)[0] and (line := child.stdout.readline()):
        return json.loads(line)
    raise UserError("a process of the benchmark gave no result")


def spin_until(end: float) -> None:
    while time.monotonic() < end:
        pass


def _read_lightly(
    socket: str, policy: Policy, event_cost: float = 0.0, streams: Sequence[str] = ()
) -> None:
    """A client that takes the mean of x, and spins for so many seconds on each chosen event."""
    options: dict[str, Any] = {"copy": False, "timeout": PATIENCE, "streams": streams}
    with asap_client.connect(policy, socket=socket, **options) as stream:
        stream.receive()
        tell("streaming")
        with contextlib.suppress(asap_client.DaemonLostError):
            for package in stream:
                if len(package.events):
                    package.events["x"].mean()
                if event_cost:
                    spin_until(time.monotonic() + event_cost * np.count_nonzero(package.chosen))


def pass_on(socket: str, period: float, source: str | None, name: str) -> None:
    """A stage of a chain, which publishes the events of each window unchanged."""
    options: dict[str, Any] = {"source": source, "copy": False, "timeout": PATIENCE}
    with asap_client.connect(FixedTime(period), socket=socket, **options) as stream:
        output = stream.publish(name)
        tell("publishing")
        for package in stream:
            output.write(package.events)


def _nanoseconds(process: Process) -> dict[Path, int]:
    """Of each thread, as the scheduler counts them: psutil's times are in steps of 10 ms."""
    parent, used = psutil.Process(process.pid), {}
    for member in (parent, *parent.children(recursive=True)):
        with contextlib.suppress(OSError):  # it has just ended
            for task in Path(f"/proc/{member.pid}/task").iterdir():
                with contextlib.suppress(OSError):
                    if (task / "comm").read_text().strip() not in _NOT_COUNTED:
                        used[task] = int((task / "schedstat").read_text().split()[0])
    return used


def cpu_meter(process: Process) -> Callable[[], float]:
    """Gives the share of one core that the process and its children have used from now on."""
    before, began = _nanoseconds(process), time.monotonic_ns()

    def used() -> int:
        return sum(now - before.get(task, 0) for task, now in _nanoseconds(process).items())

    # On a busy machine, a short run can end before the process has had a turn.
    return lambda: wait_until(used, "a process to run") / (time.monotonic_ns() - began)


def cpu_share(process: Process, seconds: float) -> float:
    """Over so many seconds, once it has had a quarter of that time to settle."""
    time.sleep(seconds / 4)
    meter = cpu_meter(process)
    time.sleep(seconds)
    return meter()


def scene_events(count: int, rate: float = 8e6) -> Records:
    feed, parts = synthetic_feed(SyntheticOptions(rate)), [NO_EVENTS]
    while sum(map(len, parts)) < count and (stretch := feed.take()):
        parts.append(stretch.chunk.events)
    return join_events(parts)[:count]


def real_recording() -> Path:
    path = Path(os.environ.get("ASAP_RECORDINGS", ""), "davis346_emlb.aedat4")
    if not path.is_file():
        raise UserError(f"needs {path.name}: name its folder in ASAP_RECORDINGS")
    return path
