"""A camera's own process: it opens the driver, keeps it drained, and carries out requests."""

import contextlib
import fcntl
import os
import signal
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

from asapd.sources.cameras.conveyor import Sender, streams_in
from asapd.sources.cameras.driver import LONGEST_PERIOD, Driver
from asapd.sources.cameras.probe import is_deaf
from asapd.sources.cameras.usb import UsbCamera
from asapd.sources.live.device import DeviceError, why_not_opened

FACTS = ("name", "model", "serial", "resolution", "streams", "relief")
DEAF = "does not answer on USB; unplug it and plug it in again"


def run_pump(
    found: UsbCamera,
    open_driver: Callable[[], Driver],
    tick: float,
    descriptors: tuple[int, int, int, int],
) -> None:
    """The descriptors: the conveyor's memory and pipe, the requests, and the last words."""
    memory, pipe, requests, last_words = descriptors
    _depend_on_the_daemon()
    pump = None
    try:
        if is_deaf(found.node):
            raise DeviceError(f"{found} {DEAF}")
        pump = _Pump(open_driver(), found.node, tick, Connection(requests))
        pump.run(Sender(memory, pipe))
    except BaseException as error:  # a panic in Rust is no Exception
        with contextlib.suppress(OSError):
            os.write(
                last_words, _explain(error, found, pump is not None).encode(errors="replace")[:2000]
            )
    os.close(pipe)
    if pump:
        pump.close()
    os._exit(0)


def _explain(error: BaseException, found: UsbCamera, is_open: bool) -> str:
    if isinstance(error, DeviceError):
        return str(error)
    if is_open:
        return f"the driver of {found} failed ({error!r}); starting it again"
    return why_not_opened(found, error)


def _depend_on_the_daemon() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # systemd sends it to all; the daemon closes us
    # The kernel ends us with SIGIO when the daemon's pipe closes, even in a call that hangs.
    signal.signal(signal.SIGIO, signal.SIG_DFL)
    fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(0, fcntl.F_SETFL, os.O_ASYNC)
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

    def run(self, sender: Sender) -> None:
        driver, demand = self._driver, None
        facts = {name: getattr(driver, name) for name in FACTS}
        self._daemon.send((facts, {name: each.get() for name, each in self._controls.items()}))
        self._answerer.start()
        threading.Thread(target=self._follow_demand, daemon=True).start()
        while not self._is_dismissed:
            if (asked := sender.demand()) != demand:
                step, wanted = demand = asked
                driver.period = max(min(step, LONGEST_PERIOD), self._tick)
                driver.wanted = streams_in(wanted)
                self._new_demand.set()
            if (chunk := driver.read()) is not None:
                sender.send(chunk, driver)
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
