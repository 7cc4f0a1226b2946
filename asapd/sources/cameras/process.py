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
from asapd.sources.cameras.driver import Driver
from asapd.sources.cameras.pump import DEAF, Line, run_pumps
from asapd.sources.cameras.usb import UsbCamera
from asapd.sources.live.conveyor import DeviceProcess, Memory, make_conveyor
from asapd.sources.live.device import Control, DeviceError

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


class CameraProcess(DeviceProcess):
    is_thread_safe = True
    longest_silence = 2.0
    longest_unseen_wait = 1.0
    synchronisation: tuple[bool, str]  # if it is one of a pair
    partner: "CameraProcess | None" = None  # which cannot go on without this one
    interruption: str | None = None  # why it cannot go on

    def __init__(self, found: UsbCamera, child: _Child, tick: float) -> None:
        self.name, self.link_megabits = str(found), found.link_megabits
        self.warnings = tuple(filter(None, [found.link_warning()]))
        self.is_closed = threading.Event()
        self._found, self._child = found, child
        self.step = tick
        self._has_hung = False
        self._resources = contextlib.ExitStack()

    def connect(self, if_it_fails: contextlib.ExitStack, theirs: contextlib.ExitStack) -> Line:
        """`theirs` closes the child's ends."""
        ours = if_it_fails.enter_context(self._resources)
        memory, self.pipe, pipe = make_conveyor()
        self.doorbell = self.pipe
        theirs.callback(os.close, memory)
        theirs.callback(os.close, pipe)
        ours.callback(os.close, self.pipe)
        self._words, words = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        theirs.callback(os.close, words)
        ours.callback(os.close, self._words)
        near, far = socket.socketpair()
        theirs.enter_context(far)
        self._requests = ours.enter_context(Connection(near.detach()))
        self.memory = Memory(memory)
        self.memory.ask_for(self.step, self.wanted)
        return Line(self._found, memory, pipe, far.fileno(), words)

    def await_opening(self) -> None:
        try:
            if not self._requests.poll(_OPENING_PATIENCE):
                raise DeviceError(f"{self.name} {DEAF}")
            facts, self._values = self._requests.recv()
        except (EOFError, OSError):
            raise DeviceError(self._last_words()) from None
        vars(self).update(facts)

    def check(self, *, has_ended: bool) -> None:
        if self.interruption or has_ended:
            raise DeviceError(self.interruption or self._last_words())

    def controls(self) -> dict[str, Control]:
        return {
            name: Control(partial(self._get, name), partial(self._request, name))
            for name in self._values
        }

    def close(self) -> None:
        if partner := self.partner:
            partner.interruption = f"{self.name} has stopped, so the pair is opened again"
            self.partner = None
        try:
            self._requests.close()  # which tells it to stop the camera and leave
            self._child.release()
            self._resources.close()
        finally:
            self.is_closed.set()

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
