"""Connecting, reconnecting and closing. Receiving itself is in _native.c."""

import contextlib
import dataclasses
import math
import os
import sys
import time
import warnings
import weakref
from dataclasses import dataclass

from . import _native
from ._address import socket_paths
from ._checks import positive_number
from ._control import Control, dial, no_daemon
from ._errors import DaemonLostError, NoDaemonError
from ._policies import Asap, Policy, encode_policy
from ._records import EVENT_DTYPE
from ._watch import Watch
from ._wire import Message

_RETRY_INTERVAL = 0.02
_LEAST_TIME_TO_ANSWER = 2.0  # a daemon that is there needs some, even with timeout=0
_LONGEST_NAME = 200

_native.set_event_dtype(EVENT_DTYPE)


@dataclass(frozen=True)
class Counts:
    """Events since `connect`. What `source` has beyond the other four is still in flight."""

    source: int = 0
    filtered: int = 0
    thinned: int = 0
    dropped: int = 0
    delivered: int = 0


class _ClosedError(ValueError, EOFError):
    """A ValueError as from a closed file, and an EOFError so that closing ends a loop."""


class Stream(_native.Reader):
    """The packages of one camera, for one algorithm. `connect` makes it."""

    def __init__(self, paths: list[str], hello: Message, *, copy: bool, reconnect: bool) -> None:
        self._paths = paths
        self._hello = hello
        self._copy = copy
        self._reconnect = reconnect
        self._control: Control | None = None
        self._watch: Watch | None = None
        self._end: tuple[type[Exception], str] | None = None
        self._has_attached = False
        self._earlier_counts = Counts()
        self._untold_losses = 0
        self._last_resolution = (0, 0)
        _open_streams.add(self)

    @property
    def resolution(self) -> tuple[int, int]:
        """The sensor's width and height, or (0, 0) until the daemon has found a camera."""
        snapshot = self._snapshot()
        return snapshot[1] if snapshot and all(snapshot[1]) else self._last_resolution

    @property
    def counts(self) -> Counts:
        if (snapshot := self._snapshot()) is None:
            return self._earlier_counts
        earlier = dataclasses.astuple(self._earlier_counts)
        return Counts(*(before + since for before, since in zip(earlier, snapshot[0], strict=True)))

    def fileno(self) -> int:
        """Becomes readable when `receive` has something new, once that has returned None."""
        if self._end and self._end[0] is _ClosedError:
            raise ValueError(self._end[1])
        if self._watch is None:
            self._watch = Watch()
            self._update_watch()
        return self._watch.fileno()

    def close(self) -> None:
        """Frees the daemon's ring. Another thread or a signal handler may call it to end a loop."""
        self._shut(_ClosedError, "the stream is closed", forked=False)

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()

    def _shut(self, error: type[Exception], message: str, *, forked: bool) -> None:
        self._end = (error, message)
        self._leave_daemon(forked=forked)
        if watch := self._watch:
            self._watch = None
            watch.close()

    def _leave_daemon(self, *, forked: bool = False) -> None:
        if self._control is None:
            return
        control, self._control = self._control, None
        if snapshot := self._snapshot():
            self._last_resolution = self.resolution
            counts = self.counts
            dropped = counts.source - counts.filtered - counts.thinned - counts.delivered
            self._untold_losses = snapshot[3] + dropped - counts.dropped
            self._earlier_counts = dataclasses.replace(counts, dropped=dropped)
        self._detach(forked)
        control.close()

    def _update_watch(self) -> None:
        if self._watch is None:
            return
        if self._control is None:
            self._watch.wake_after(0 if self._end else _RETRY_INTERVAL)
        elif self._snapshot() is None:
            self._watch.follow(self._control.fileno())
        else:
            self._watch.follow(self._control.descriptors[0])

    def _join_daemon(self, timeout: float) -> bool:
        """Goes on with the handshake from where the last call left it."""
        deadline = time.monotonic() + timeout
        while not self._end:
            left = max(deadline - time.monotonic(), 0)
            if self._control is None and (control := dial(self._paths)):
                self._control = control
                control.send(self._hello)
            if self._control is None:
                time.sleep(min(left, _RETRY_INTERVAL))
            elif self._take_welcome(self._control, min(left, _RETRY_INTERVAL)):
                return True
            if left == 0:
                break
        return False

    def _take_welcome(self, control: Control, timeout: float) -> bool:
        try:
            if control.read(timeout) is None:
                return False
            doorbell, ring, slot = control.descriptors[:3]
            self._attach(ring, slot, doorbell, self._has_attached, self._untold_losses)
        except DaemonLostError:
            self._leave_daemon()
            return False
        except (OSError, ValueError):
            self._leave_daemon()
            if self._end:  # closed by another thread, under our feet
                return False
            raise
        self._has_attached = True
        return True

    def _on_hang_up(self, timeout: float) -> bool:
        if not self._end and self._control and (snapshot := self._snapshot()):
            if snapshot[2] == _native.ENDED:
                self._end = (EOFError, "the recording has ended")
            elif not self._reconnect:
                fate = "was stopped" if snapshot[2] == _native.STOPPED else "died or hung up"
                self._end = (DaemonLostError, f"the daemon at {self._control.path} {fate}")
            self._leave_daemon()
        try:
            joined = self._join_daemon(timeout)
        finally:
            self._update_watch()
        if self._end:
            raise self._end[0](self._end[1])
        return joined

    def _on_notice(self) -> None:
        with contextlib.suppress(DaemonLostError):
            if self._control and (notice := self._control.read(0)) and "warning" in notice:
                warnings.warn(notice["warning"], RuntimeWarning, stacklevel=2)


_open_streams: "weakref.WeakSet[Stream]" = weakref.WeakSet()


def _disown_streams() -> None:
    # A child that kept the sockets would hide its parent's death from the daemon.
    for stream in list(_open_streams):
        message = "a stream does not survive a fork: call connect() in the child process"
        stream._shut(RuntimeError, message, forked=True)


os.register_at_fork(after_in_child=_disown_streams)


def _pin_process(core: int) -> None:
    if isinstance(core, bool) or not hasattr(core, "__index__"):
        raise TypeError(f"core must be a whole number, not {core!r}")
    try:
        os.sched_setaffinity(0, {int(core)})
    except (OSError, ValueError, OverflowError):
        usable = sorted(os.sched_getaffinity(0))
        raise ValueError(f"cannot run on core {core}: this process has cores {usable}") from None
    with contextlib.suppress(FileNotFoundError):
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), {int(core)})


def _program_name() -> str:
    name = os.path.basename(sys.argv[0]) if sys.argv else ""
    return "python" if name in ("", "-", "-c") else name


def connect(
    policy: Policy = Asap(),  # noqa: B008 - it is frozen
    *,
    camera: str = "default",
    socket: str | os.PathLike[str] | None = None,
    name: str | None = None,
    core: int | None = None,
    copy: bool = True,
    max_delay: float | None = 0.1,
    timeout: float | None = 5.0,
    reconnect: bool = False,
) -> Stream:
    """Asks a camera's daemon for a stream of packages. Durations are in seconds.

    Args:
        policy: how events are thinned and cut into packages.
        camera: the name that the daemon was started with.
        socket: the daemon's socket, in place of `camera` and of ASAP_SOCKET.
        name: what `asapd status` calls this client. By default, the program's name.
        core: pins this process to that core.
        copy: if False, `events` is a read-only view, valid until the next package is asked for.
        max_delay: a package that has waited this long is dropped if newer events exist.
        timeout: how long to wait for the daemon to appear. None waits for ever.
        reconnect: when the daemon goes, waits for the next one instead of raising.

    Raises:
        NoDaemonError: none appeared in time.
        RefusedError: the daemon or its socket's permissions turned this client away.
    """
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be text, not {name!r}")
    hello = {
        "type": "hello",
        "layout": _native.LAYOUT_VERSION,
        "features": [],
        "policy": encode_policy(policy),
        "name": (name or _program_name())[:_LONGEST_NAME],
        "max_delay": None if max_delay is None else positive_number("max_delay", max_delay),
    }
    if timeout is None or timeout == math.inf:
        timeout = math.inf
    else:
        timeout = positive_number("timeout", timeout, or_zero=True)
    paths = socket_paths(camera, socket)
    if core is not None:
        _pin_process(core)

    stream = Stream(paths, hello, copy=bool(copy), reconnect=bool(reconnect))
    try:
        if stream._join_daemon(timeout):
            return stream
        if (control := stream._control) is None:
            raise no_daemon(paths)
        if stream._join_daemon(max(_LEAST_TIME_TO_ANSWER - timeout, 0)):
            return stream
        raise NoDaemonError(f"the daemon at {control.path} does not answer: is it frozen?")
    except BaseException:
        stream.close()
        raise
