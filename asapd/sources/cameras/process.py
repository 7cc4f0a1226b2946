"""A USB camera as the daemon sees it. Its driver runs in a child process.

The drivers keep Python's interpreter lock while they wait for USB, so in the daemon, even on a
thread of its own, one deaf camera would stop everything. A process can be ended.
"""

import contextlib
import os
import socket
import subprocess
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from asapd.base.children import start_child, stop_child
from asapd.base.chunk import Chunk
from asapd.base.clock_resets import LONG_AGO
from asapd.sources.cameras.conveyor import Receiver, make_conveyor
from asapd.sources.cameras.driver import Driver
from asapd.sources.cameras.pump import DEAF, run_pump
from asapd.sources.cameras.usb import UsbCamera
from asapd.sources.live.device import Control, Device, DeviceError

_OPENING_PATIENCE = 30.0
_REQUEST_PATIENCE = 3.0
_CLOSING_PATIENCE = 1.5
# Or glibc gives each large packet back to the kernel, and the next one faults its pages in.
_ENVIRONMENT = {"MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**25)}


class CameraProcess(Device):
    is_thread_safe = True
    longest_silence = 2.0
    longest_unseen_wait = 1.0

    def __init__(self, found: UsbCamera, open_driver: Callable[[], Driver], tick: float) -> None:
        """`open_driver` is pickled, and called in the child."""
        self.name, self.link_megabits = str(found), found.link_megabits
        self.warnings = tuple(filter(None, [found.link_warning()]))
        self._step, self._wanted = tick, frozenset[str]()
        self._to_pass_over = self._passed_over = 0
        self._has_hung = False
        with contextlib.ExitStack() as if_it_fails:
            self._start(found, open_driver, tick, if_it_fails)
            try:
                if not self._requests.poll(_OPENING_PATIENCE):
                    raise DeviceError(f"{found} {DEAF}")
                facts, self._values = self._requests.recv()
            except (EOFError, OSError):
                raise DeviceError(self._last_words()) from None
            vars(self).update(facts)
            self.read_plain = self._receiver.take_plain
            self._resources = if_it_fails.pop_all()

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
        self._requests.close()  # which tells it to stop the camera and leave
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(_CLOSING_PATIENCE)
        self._resources.close()

    def _start(
        self,
        found: UsbCamera,
        open_driver: Callable[[], Driver],
        tick: float,
        ours: contextlib.ExitStack,
    ) -> None:
        with contextlib.ExitStack() as theirs:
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
            passed = (memory, pipe, far.fileno(), words)
            options: dict[str, Any] = {"pass_fds": passed, "env": _ENVIRONMENT | os.environ}
            self._child = start_child(run_pump, found, open_driver, tick, passed, **options)
            ours.callback(stop_child, self._child)

    def _fetch(self) -> bool:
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
                self._child.kill()
                self._requests.close()
            refusal, value = self._requests.recv()
        except (EOFError, OSError):
            refusal = f"{self.name} {DEAF if self._has_hung else 'has just gone'}"
        if refusal is not None:
            raise ValueError(refusal)
        self._values[name] = value
