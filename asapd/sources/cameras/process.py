"""A USB camera as the daemon sees it. Its driver runs in a child process.

The drivers keep Python's interpreter lock while they wait for USB, so in the daemon, even on a
thread of its own, one deaf camera would stop everything. A process can be ended.
"""

import contextlib
import os
import socket
import subprocess
import threading
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from asapd.base.children import start_child, stop_child
from asapd.base.chunk import Chunk
from asapd.base.clock_resets import LONG_AGO
from asapd.sources.cameras.conveyor import Receiver, make_conveyor
from asapd.sources.cameras.driver import Driver
from asapd.sources.cameras.pump import DEAF, Line, run_pumps
from asapd.sources.cameras.usb import UsbCamera
from asapd.sources.live.device import Control, Device, DeviceError

_OPENING_PATIENCE = 30.0
_REQUEST_PATIENCE = 3.0
_CLOSING_PATIENCE = 1.5


def start_cameras(
    found: list[UsbCamera], open_drivers: Callable[[], list[Driver]], tick: float
) -> list["CameraProcess"]:
    """In one child. `open_drivers` is pickled, and called there."""
    with contextlib.ExitStack() as if_it_fails:
        with contextlib.ExitStack() as theirs:
            child = _Child(len(found))
            cameras = [CameraProcess(each, child, tick) for each in found]
            lines = [camera.connect(if_it_fails, theirs) for camera in cameras]
            passed = [descriptor for line in lines for descriptor in line[1:]]
            child.process = start_child(run_pumps, lines, open_drivers, tick, pass_fds=passed)
            if_it_fails.callback(stop_child, child.process)
        for camera in cameras:
            camera.await_opening()
        if_it_fails.pop_all()
    return cameras


class _Child:
    process: "subprocess.Popen[bytes]"

    def __init__(self, cameras: int) -> None:
        self._cameras = cameras
        self._lock = threading.Lock()

    def release(self) -> None:
        """It is ended with the last of its cameras."""
        with self._lock:
            self._cameras -= 1
            if self._cameras:
                return
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_CLOSING_PATIENCE)
        stop_child(self.process)


class CameraProcess(Device):
    is_thread_safe = counts_unwanted = True
    longest_silence = 2.0
    longest_unseen_wait = 1.0
    synchronisation: tuple[bool, str]  # if it is one of a pair
    partner: "CameraProcess | None" = None  # which cannot go on without this one
    interruption: str | None = None  # why its next read fails

    def __init__(self, found: UsbCamera, child: _Child, tick: float) -> None:
        self.name, self.link_megabits = str(found), found.link_megabits
        self.warnings = tuple(filter(None, [found.link_warning()]))
        self.is_closed = threading.Event()
        self._found, self._child = found, child
        self._step, self._wanted = tick, frozenset[str]()
        self._to_pass_over = self._passed_over = 0
        self._has_hung = False
        self._resources = contextlib.ExitStack()

    def connect(self, if_it_fails: contextlib.ExitStack, theirs: contextlib.ExitStack) -> Line:
        """`theirs` closes the child's ends."""
        ours = if_it_fails.enter_context(self._resources)
        memory, self.doorbell, pipe = make_conveyor()
        theirs.callback(os.close, memory)
        theirs.callback(os.close, pipe)
        ours.callback(os.close, self.doorbell)
        self._words, words = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        theirs.callback(os.close, words)
        ours.callback(os.close, self._words)
        near, far = socket.socketpair()
        theirs.enter_context(far)
        self._requests = ours.enter_context(Connection(near.detach()))
        self._receiver = Receiver(memory, self.doorbell)
        self._receiver.ask_for(self._step, self._wanted)
        return Line(self._found, memory, pipe, far.fileno(), words)

    def await_opening(self) -> None:
        try:
            if not self._requests.poll(_OPENING_PATIENCE):
                raise DeviceError(f"{self.name} {DEAF}")
            facts, self._values = self._requests.recv()
        except (EOFError, OSError):
            raise DeviceError(self._last_words()) from None
        vars(self).update(facts)
        self.read_plain, self.cruise = self._receiver.take_plain, self._receiver.cruise

    @property
    def step(self) -> float:
        return self._step

    @step.setter
    def step(self, seconds: float) -> None:
        self._step = seconds
        self._receiver.ask_for(self._step, self._wanted)

    @property
    def wanted(self) -> frozenset[str]:
        return self._wanted

    @wanted.setter
    def wanted(self, streams: frozenset[str]) -> None:
        self._wanted = streams
        self._receiver.ask_for(self._step, self._wanted)

    def read(self) -> Chunk | None:
        receiver = self._receiver
        notices = receiver.notices
        if not notices:
            self._fetch()
            if not notices:
                return None
        notice = notices.popleft()
        if self._to_pass_over:
            self._to_pass_over -= 1
            self._passed_over += notice.events
            chunk = receiver.take(notice, with_events=False)
            chunk.after_gap |= notice.events > 0
        else:
            chunk = receiver.take(notice)
        until, clock_time, arrival = notice[2:5]
        lost, self.unwanted_events, self.overflows, self.sheds, self.clock_restarts = notice[7:]
        self.lost_events = lost + self._passed_over
        if until != LONG_AGO:
            self.complete_until = until
        if clock_time != LONG_AGO:
            self.clock_reading = (clock_time, arrival)
        return chunk

    def shed(self, keep: int) -> None:
        while self._fetch():
            pass
        notices = self._receiver.notices
        self._to_pass_over = len(notices)
        for notice in reversed(notices):
            if keep <= 0:
                break
            keep -= notice.events
            self._to_pass_over -= 1

    def controls(self) -> dict[str, Control]:
        return {
            name: Control(partial(self._get, name), partial(self._request, name))
            for name in self._values
        }

    def close(self) -> None:
        if partner := self.partner:
            partner.interruption = f"{self.name} has stopped, so the pair is opened again"
            partner.read_plain = partner.cruise = self.partner = None
        try:
            self._requests.close()  # which tells it to stop the camera and leave
            self._child.release()
            self._resources.close()
        finally:
            self.is_closed.set()

    def _fetch(self) -> bool:
        if self.interruption:
            raise DeviceError(self.interruption)
        try:
            return self._receiver.fetch()
        except EOFError:
            if self._receiver.notices:
                return False
            raise DeviceError(self._last_words()) from None

    def _last_words(self) -> str:
        with contextlib.suppress(BlockingIOError):
            if words := os.read(self._words, 4096):
                return words.decode(errors="replace")
        if self._has_hung:
            return f"{self.name} {DEAF}"
        return f"the driver of {self.name} has crashed or was killed; starting it again"

    def _get(self, name: str) -> Any:
        with contextlib.suppress(ValueError):
            self._request(name)
        return self._values[name]

    def _request(self, name: str, *values: object) -> None:
        try:
            self._requests.send((name, values))
            if not self._requests.poll(_REQUEST_PATIENCE):
                self._has_hung = True
                self._child.process.kill()
                self._requests.close()
            refusal, value = self._requests.recv()
        except (EOFError, OSError):
            refusal = f"{self.name} {DEAF if self._has_hung else 'has just gone'}"
        if refusal is not None:
            raise ValueError(refusal)
        self._values[name] = value
