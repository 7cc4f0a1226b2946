"""All that a device may take long over: opening it, its settings, and closing it."""

import contextlib
import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from asapd.base.errors import UserError
from asapd.sources.live.checks import check_device
from asapd.sources.live.device import Device, DeviceError, why_not_opened
from asapd.sources.live.device_settings import DeviceSettings

log = logging.getLogger(__name__)


class Keeper:
    """`open` and `close` return at once. Those for settings block, and are for another thread."""

    def __init__(
        self, description: str, open_device: Callable[[], Device], settings: dict[str, Any]
    ) -> None:
        self.settings = DeviceSettings(settings)
        self.in_use = threading.Lock()  # whoever calls into the device holds it
        self._description = description
        self._open_device = open_device
        self._cores = os.sched_getaffinity(0)  # before the serving thread is pinned
        self._closing: threading.Thread | None = None

    def open(self) -> "Future[Device]":
        """Its only exception is DeviceError."""
        opening: Future[Device] = Future()
        self._start(self._open, opening, self._closing)
        return opening

    def close(self, device: Device) -> None:
        self._closing = self._start(self._close, device)

    def wait_until_closed(self, patience: float) -> None:
        if self._closing:
            self._closing.join(patience)

    def read_settings(self) -> dict[str, Any]:
        with self.in_use:
            return self.settings.read()

    def change_settings(self, changes: dict[str, Any]) -> None:
        with self.in_use:
            self.settings.change(changes)

    def raise_thresholds(self, step: int, epoch: int) -> None:
        with self.in_use:
            self.settings.raise_thresholds(step, epoch)

    def _start(self, job: Callable[..., None], *arguments: object) -> threading.Thread:
        def run() -> None:
            with contextlib.suppress(OSError):  # a driver's threads inherit this one's cores
                os.sched_setaffinity(0, self._cores)
            job(*arguments)

        thread = threading.Thread(target=run, name="device", daemon=True)
        thread.start()
        return thread

    def _open(self, opening: "Future[Device]", closing: threading.Thread | None) -> None:
        if closing:
            closing.join()
        device = None
        try:
            device = self._open_device()
            check_device(device)
            with self.in_use:
                self.settings.attach(device)
        except BaseException as error:  # a driver's surprise must not end the daemon
            if isinstance(device, Device):
                self._close(device)
            opening.set_exception(self._explain(error))
        else:
            opening.set_result(device)

    def _explain(self, error: BaseException) -> DeviceError:
        if isinstance(error, DeviceError):
            return error
        if isinstance(error, UserError):
            return DeviceError(str(error))
        return DeviceError(why_not_opened(self._description, error))

    def _close(self, device: Device) -> None:
        with self.in_use:
            self.settings.detach()
            try:
                device.close()
            except BaseException as error:
                log.warning("%s could not be closed: %r", self._description, error)
