"""A loaned slice, and an event service to wake the subscriber."""

import ctypes
from pathlib import Path
from time import monotonic_ns
from typing import Any

import iceoryx2 as iox2
import numpy as np

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records

from ..stage import wait_until
from . import Arrived, Send


def _services(folder: Path) -> tuple[Any, Any, Any]:
    iox2.set_log_level(iox2.LogLevel.Error)
    config = iox2.config.default()
    config.global_cfg.root_path = iox2.Path.new(str(folder))
    node = iox2.NodeBuilder.new().config(config).create(iox2.ServiceType.Ipc)
    name = iox2.ServiceName.new("events")
    data = node.service_builder(name).publish_subscribe(iox2.Slice[ctypes.c_uint8]).open_or_create()
    return node, data, node.service_builder(name).event().open_or_create()


def sender(folder: Path, events: Records) -> Send:
    wait_until((folder / "subscribed").exists)
    _node, data, wake_ups = _services(folder)
    address, size = events.ctypes.data, events.nbytes
    publisher = data.publisher_builder().initial_max_slice_len(size).create()
    notifier = wake_ups.notifier_builder().create()

    def send() -> int:
        sample = publisher.loan_slice_uninit(size)  # which can be done before the events come
        began = monotonic_ns()
        ctypes.memmove(sample.payload_ptr, address, size)
        sample.assume_init().send()
        notifier.notify()
        return began

    return send


def receiver(folder: Path, size: int, arrived: Arrived) -> None:
    _node, data, wake_ups = _services(folder)
    subscriber, listener = data.subscriber_builder().create(), wake_ups.listener_builder().create()
    at_address: Any = (ctypes.c_uint8 * (size * EVENT_DTYPE.itemsize)).from_address
    (folder / "subscribed").touch()
    while True:
        listener.blocking_wait()
        while sample := subscriber.receive():
            arrived(np.frombuffer(at_address(sample.payload_ptr), EVENT_DTYPE))
            sample.delete()
