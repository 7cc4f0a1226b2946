"""One shared buffer and an eventfd: no queue, no length, no feedback and no safety."""

import mmap
import os
import socket
from pathlib import Path
from time import monotonic_ns

import numpy as np

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records

from ..stage import wait_until
from . import Arrived, Send


def sender(folder: Path, events: Records) -> Send:
    memory, doorbell = os.memfd_create("floor"), os.eventfd(0)
    os.ftruncate(memory, events.nbytes)
    with socket.create_server(str(folder / "floor"), family=socket.AF_UNIX) as server:
        socket.send_fds(server.accept()[0], [b"!"], [memory, doorbell])
    buffer, data = memoryview(mmap.mmap(memory, events.nbytes)), events.view(np.uint8).data

    def send() -> int:
        began = monotonic_ns()
        buffer[:] = data
        os.eventfd_write(doorbell, 1)
        return began

    return send


def receiver(folder: Path, size: int, arrived: Arrived) -> None:
    peer = socket.socket(socket.AF_UNIX)
    wait_until(lambda: peer.connect_ex(str(folder / "floor")) == 0)
    memory, doorbell = socket.recv_fds(peer, 1, 2)[1]
    buffer = mmap.mmap(memory, size * EVENT_DTYPE.itemsize)
    while True:
        os.eventfd_read(doorbell)
        arrived(np.frombuffer(buffer, EVENT_DTYPE))
