"""A stream's life: joining a daemon, losing it, closing. Receiving itself is in _native.c."""

import contextlib
import math
import os
import time
import warnings
import weakref
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
import numpy.typing as npt

from . import _native
from ._calibration import Calibration
from ._checks import check_resolution, check_stream_name
from ._errors import DaemonLostError, NoDaemonError, RefusedError, refuse_lacking
from ._other_streams import OtherStreams
from ._output import Output
from ._policies import Policy
from ._protocol.calibration import decode_calibration
from ._protocol.control import Control, dial
from ._protocol.policies import encode_policy, features_of
from ._protocol.wire import Message
from ._records import EVENT_DTYPE
from ._watch import Watch

_RETRY_INTERVAL = 0.02
_TIME_TO_ANSWER = 5.0

_native.set_event_dtype(EVENT_DTYPE)


@dataclass(frozen=True)
class Counts:
    """Events since `connect`. What `source` has beyond the other events is still in flight."""

    source: int = 0
    filtered: int = 0
    thinned: int = 0
    dropped: int = 0
    delivered: int = 0
    dropped_imu: int = 0
    dropped_frames: int = 0
    dropped_triggers: int = 0
    shared: int = 0  # with the other members of a pool


class _ClosedError(ValueError, EOFError):
    """A ValueError as from a closed file, and an EOFError so that closing ends a loop."""


class Stream(_native.Reader):
    """The packages of one camera, for one algorithm. `connect` makes it."""

    def __init__(self, paths: list[str], hello: Message, *, reconnect: bool) -> None:
        self._paths = paths
        self._hello = hello
        self._reconnect = reconnect
        self._control: Control | None = None
        self._watch: Watch | None = None
        self._end: tuple[type[Exception], str] | None = None
        self._has_attached = False
        self._earlier_counts: tuple[int, ...] = (0, 0, 0, 0, 0)
        self._earlier_shared = self._untold_losses = 0
        self._last_resolution = (0, 0)
        self._calibration: Calibration | None = None
        self._daemon_features: list[str] = []
        self._last_clock = (0, math.nan, math.nan)
        self._ended_in_gap = False
        self._dismissal: str | None = None  # why the daemon has ended this stream alone
        self._is_awaited = self._awaits_source = False
        self._outputs: dict[_native.Sender, Message] = {}  # each with its request
        self._other_streams = OtherStreams(hello["streams"])
        if hello["streams"]:
            self._add_other_streams = self._other_streams.due_by
        _open_streams.add(self)

    @property
    def resolution(self) -> tuple[int, int]:
        """The events' width and height, or (0, 0) until the daemon has found a camera."""
        snapshot = self._snapshot()
        return snapshot[1] if snapshot and all(snapshot[1]) else self._last_resolution

    @property
    def calibration(self) -> Calibration | None:
        """The camera's calibration, if the daemon was given one or its source has one."""
        if self._calibration and not all(self._calibration.resolution):  # sent with no camera yet
            self._calibration = replace(self._calibration, resolution=self.resolution)
        return self._calibration

    @property
    def counts(self) -> Counts:
        earlier = self._earlier_counts
        since = snapshot[0] if (snapshot := self._snapshot()) else (0,) * len(earlier)
        others = {f"dropped_{name}": count for name, count in self._other_streams.dropped().items()}
        others["shared"] = self._earlier_shared + (snapshot[4] if snapshot else 0)
        return Counts(*map(sum, zip(earlier, since, strict=True)), **others)

    @overload
    def host_time(self, t: float | np.integer[Any]) -> float: ...
    @overload
    def host_time(self, t: npt.NDArray[Any] | list[int]) -> npt.NDArray[np.float64]: ...
    def host_time(self, t: Any) -> Any:
        """When the source's clock read `t`, on time.monotonic(). NaN until the daemon knows."""
        if (line := self._clock_line()) is None and "host_time" not in self._daemon_features:
            refuse_lacking("host_time")
        source_time, host_time, pace = line or self._last_clock
        # Floats hold every microsecond up to the year 2255, and no type of `t` overflows them.
        times = host_time + (np.asarray(t, np.float64) - source_time) * pace
        return times if times.ndim else float(times)

    def set_policy(self, policy: Policy) -> None:
        """Packages already in the ring stay as they are. If it is refused, the old policy holds."""
        fields = encode_policy(policy)
        if self._end and self._end[0] is not EOFError:
            raise self._end[0](self._end[1])
        if (control := self._control) and self._snapshot():
            if lacking := [
                name for name in features_of(fields) if name not in self._daemon_features
            ]:
                refuse_lacking(*lacking)
            with contextlib.suppress(DaemonLostError):  # `receive` deals with that
                self._ask(control, {"type": "policy", "policy": fields})
        else:
            self._leave_daemon()  # a greeting under way names the old policy
        self._hello["policy"] = fields

    def publish(self, name: str, *, resolution: tuple[int, int] | None = None) -> Output:
        """Opens a stream of events that other clients get with `connect(source=name)`.

        It has this stream's resolution, unless another is given, and ends with this stream.

        Raises:
            RefusedError: the name is taken, or the daemon has reached a limit.
        """
        resolution = check_resolution(resolution)
        request = {"type": "publish", "name": check_stream_name(name), "resolution": resolution}
        if self._end and self._end[0] is not EOFError:
            raise self._end[0](self._end[1])
        sender = _native.Sender(*resolution or (0, 0))
        self._open_output(sender, request)
        self._outputs[sender] = request
        self._set_senders(tuple(self._outputs))
        return Output(self, sender)

    def fileno(self) -> int:
        """Becomes readable when `receive` has something new, once that has returned None."""
        if self._end and self._end[0] is _ClosedError:
            raise ValueError(self._end[1])
        return self._open_watch().fileno()

    def close(self) -> None:
        """Frees the daemon's ring. Another thread or a signal handler may call it to end a loop."""
        self._shut(_ClosedError, "the stream is closed", forked=False)

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __aiter__(self) -> "Stream":
        return self

    async def __anext__(self) -> _native.Package:
        """Nothing is awaited once a package is taken, so a cancellation never loses one."""
        import asyncio  # slow to import, and already loaded by whoever gets here

        if self._is_awaited:
            raise RuntimeError("another task is already receiving from this stream")
        self._finish()  # other tasks' time is not this package's
        self._is_awaited = True
        try:
            await asyncio.sleep(0)  # or a stream that is never empty would starve them
            while (package := self.receive(0)) is None:
                await self._open_watch().readable()
            return package
        except EOFError:
            raise StopAsyncIteration from None
        finally:
            self._is_awaited = False
            if self._end and self._end[0] is _ClosedError:
                self._close_watch()

    def __del__(self) -> None:
        self.close()

    def _ask(self, control: Control, request: Message) -> None:
        self._read_notices(control)
        control.send(request)
        while (message := control.read(_TIME_TO_ANSWER)) and message["type"] == "notice":
            self._hear(message)
        if message is None:
            raise NoDaemonError(f"the daemon at {control.path} does not answer")

    def _open_output(self, sender: _native.Sender, request: Message) -> None:
        """With no daemon, it is opened when one is joined."""
        if (control := self._control) and self._snapshot():
            if "publish" not in self._daemon_features:
                refuse_lacking("publish")
            with contextlib.suppress(DaemonLostError):  # `receive` deals with that
                self._ask(control, request)
                *control.descriptors, memory, pipe, lifeline = control.descriptors
                self._attach_sender(sender, memory, pipe, lifeline)

    def _close_output(self, sender: _native.Sender) -> None:
        if self._outputs.pop(sender, None):
            self._set_senders(tuple(self._outputs))
            self._close_sender(sender)

    def _shut(self, error: type[Exception], message: str, *, forked: bool) -> None:
        self._end = (error, message)
        self._leave_daemon(forked=forked)
        if self._is_awaited and not forked:
            self._update_watch()  # wakes the task, which then closes it
        else:
            self._close_watch()

    def _open_watch(self) -> Watch:
        if self._watch is None:
            self._watch = Watch()
            self._update_watch()
        return self._watch

    def _close_watch(self) -> None:
        if watch := self._watch:
            self._watch = None
            watch.close()

    def _leave_daemon(self, *, forked: bool = False) -> None:
        for sender in list(self._outputs):
            if forked or not self._end:
                sender.detach()
            if self._end:
                self._close_output(sender)
        if self._control is None:
            return
        control, self._control, self._awaits_source = self._control, None, False
        if not forked:
            with contextlib.suppress(OSError):
                control.send({"type": "goodbye"})  # or the daemon takes this for a crash
        if snapshot := self._snapshot():
            self._last_resolution = self.resolution
            self._last_clock = self._clock_line() or self._last_clock
            counts = self.counts
            dropped = counts.source - counts.filtered - counts.thinned - counts.delivered
            dropped, self._earlier_shared = dropped - counts.shared, counts.shared
            self._untold_losses = snapshot[3] + dropped - counts.dropped
            settled = (counts.filtered, counts.thinned, dropped, counts.delivered)
            self._earlier_counts = (counts.source, *settled)
        self._other_streams.detach(forked=forked)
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
                control.send({**self._hello, "features": _features_needed(self._hello)})
            if self._control is None:
                time.sleep(min(left, _RETRY_INTERVAL))
            elif self._take_welcome(self._control, min(left, _RETRY_INTERVAL)):
                return True
            if left == 0:
                break
        return False

    def _take_welcome(self, control: Control, timeout: float) -> bool:
        try:
            while (welcome := control.read(timeout)) and welcome.get("type") == "waiting":
                self._awaits_source = True
            if welcome is None:
                return False
            self._daemon_features = welcome.get("features", [])
            calibration = welcome.get("calibration")
            self._calibration = decode_calibration(calibration) if calibration else None
            doorbell, ring, slot, *others = control.descriptors
            self._other_streams.attach(others)
            self._attach(ring, slot, doorbell, self._has_attached, self._untold_losses)
            for sender, request in list(self._outputs.items()):
                self._open_output(sender, request)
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
            if self._dismissal:
                reason = f"the daemon at {self._control.path} ended this stream: {self._dismissal}"
                self._end = (RefusedError, reason)
            elif snapshot[2] == _native.ENDED:
                self._ended_in_gap = self._ends_in_gap()
                self._end = (EOFError, "the recording has ended")
            elif not self._reconnect:
                fate = "was stopped" if snapshot[2] == _native.STOPPED else "died or hung up"
                whose = (
                    f"the publisher of {name!r} has gone, or "
                    if (name := self._hello.get("source"))
                    else ""
                )
                self._end = (DaemonLostError, f"{whose}the daemon at {self._control.path} {fate}")
            self._leave_daemon()
        try:
            joined = self._join_daemon(timeout)
        finally:
            self._update_watch()
        if self._end:
            raise self._end[0](self._end[1])
        return joined

    def _on_notice(self) -> None:
        if self._control:
            with contextlib.suppress(DaemonLostError):
                self._read_notices(self._control)

    def _read_notices(self, control: Control) -> None:
        with contextlib.suppress(RefusedError):  # the late answer to a request that timed out
            while message := control.read(0):
                self._hear(message)

    def _hear(self, notice: Message) -> None:
        if "dismissal" in notice:
            self._dismissal = notice["dismissal"]
        elif "calibration" in notice:
            self._calibration = decode_calibration(notice["calibration"])
        elif "policy" in notice:  # of its pool
            self._hello["policy"] = notice["policy"]
        elif "warning" in notice:
            warnings.warn(notice["warning"], RuntimeWarning, stacklevel=4)


def _features_needed(hello: Message) -> list[str]:
    asked = [name for name in ("roi", "filters", "pool", "source") if hello.get(name)]
    return [*hello["streams"], *asked, *features_of(hello["policy"])]


_open_streams: "weakref.WeakSet[Stream]" = weakref.WeakSet()


def _disown_streams() -> None:
    # A child that kept the sockets would hide its parent's death from the daemon.
    for stream in list(_open_streams):
        message = "a stream does not survive a fork: call connect() in the child process"
        stream._shut(RuntimeError, message, forked=True)


os.register_at_fork(after_in_child=_disown_streams)
