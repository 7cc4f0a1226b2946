"""A camera's own process: it opens the driver, keeps it drained, and carries out requests."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from asapd.base.memory import keep_freed_memory
from asapd.sources.cameras.driver import LONGEST_PERIOD, Driver
from asapd.sources.cameras.probe import is_deaf
from asapd.sources.cameras.usb import UsbCamera
from asapd.sources.live.conveyor import Memory, Sender
from asapd.sources.live.device import DeviceError, why_not_opened

FACTS = (
    "name",
    "model",
    "serial",
    "resolution",
    "streams",
    "relief",
    "threshold_scales",
    "synchronisation",
)
DEAF = "does not answer on USB; unplug it and plug it in again"


class Line(NamedTuple):
    """A camera, and the descriptors that join it to the daemon."""

    found: UsbCamera
    memory: int  # the conveyor's
    pipe: int
    requests: int
    last_words: int


def run_pumps(lines: list[Line], open_drivers: Callable[[], list[Driver]], tick: float) -> None:
    """The process ends once the daemon has done with all its cameras."""
    _depend_on_the_daemon()
    keep_freed_memory(2**24)
    try:
        for line in lines:
            if is_deaf(line.found.node):
                raise DeviceError(f"{line.found} {DEAF}")
        drivers = open_drivers()
    except BaseException as error:  # a panic in Rust is no Exception
        for line in lines:
            _say_last_words(line, error, is_open=False)
        os._exit(0)
    first, *others = (partial(_pump, *each, tick) for each in zip(lines, drivers, strict=True))
    threads = [threading.Thread(target=other) for other in others]
    for thread in threads:
        thread.start()
    first()
    for thread in threads:
        thread.join()
    os._exit(0)


def _pump(line: Line, driver: Driver, tick: float) -> None:
    pump = None
    try:
        pump = _Pump(driver, line.found.node, tick, Connection(line.requests))
        pump.run(Memory(line.memory), line.pipe)
    except BaseException as error:
        _say_last_words(line, error, is_open=pump is not None)
    os.close(line.pipe)
    if pump:
        pump.close()


def _say_last_words(line: Line, error: BaseException, *, is_open: bool) -> None:
    words = _explain(error, line.found, is_open)
    with contextlib.suppress(OSError):
        os.write(line.last_words, words.encode(errors="replace")[:2000])


def _explain(error: BaseException, found: UsbCamera, is_open: bool) -> str:
    if isinstance(error, DeviceError):
        return str(error)
    if is_open:
        return f"the driver of {found} failed ({error!r}); starting it again"
    return why_not_opened(found, error)


def _depend_on_the_daemon() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd sends it to all; the daemon closes us
    os.dup2(2, 1)  # nobody reads what a library prints there
    sys.setswitchinterval(0.0005)


class _Pump:
    def __init__(self, driver: Driver, node: Path, tick: float, daemon: Connection) -> None:
        self._driver = driver
        self._node = node
        self._tick = tick
        self._daemon = daemon
        self._controls = driver.controls()
        self._requesting = threading.Lock()
        self._new_demand = threading.Event()
        self._is_dismissed = False
        self._answerer = threading.Thread(target=self._answer, daemon=True)

    def run(self, memory: Memory, pipe: int) -> None:
        driver, demand = self._driver, b""
        sender = Sender(memory, pipe, driver)
        facts = {name: getattr(driver, name) for name in FACTS}
        self._daemon.send((facts, {name: each.get() for name, each in self._controls.items()}))
        self._answerer.start()
        threading.Thread(target=self._follow_demand, daemon=True).start()
        while not self._is_dismissed:
            if (asked := memory.demand.tobytes()) != demand:
                demand = asked
                step, driver.wanted = memory.asked_for()
                driver.period = max(min(step, LONGEST_PERIOD), self._tick)
                self._new_demand.set()
            if (chunk := driver.read()) is not None:
                sender.put(chunk, driver.complete_until, driver.clock_reading)
            driver.wait()

    def close(self) -> None:
        """Once the daemon has no more requests."""
        if self._answerer.is_alive():
            self._answerer.join()
        self._requesting.acquire()
        self._controls.clear()
        self._driver.close()

    def _follow_demand(self) -> NoReturn:
        while True:
            self._new_demand.wait()
            if is_deaf(self._node):  # its events may still flow, so ask again later
                continue
            self._new_demand.clear()
            with self._requesting:
                self._driver.obey()

    def _answer(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                name, values = self._daemon.recv()
                try:
                    self._daemon.send((None, self._carry_out(name, values)))
                except (ValueError, TypeError, RuntimeError) as error:
                    self._daemon.send((str(error), None))
        self._is_dismissed = True

    def _carry_out(self, name: str, values: tuple[Any, ...]) -> Any:
        """Sets it to the value, if there is one, and returns what it then is."""
        control = self._controls[name]
        if values:
            if is_deaf(self._node):
                raise ValueError(f"{self._driver.name} {DEAF}")
            with self._requesting:
                control.set(*values)
        return control.get()
