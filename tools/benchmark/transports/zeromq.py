"""PAIR sockets over ipc://. Large messages are not copied, as pyzmq advises."""

from pathlib import Path
from time import monotonic_ns
from typing import Any

import numpy as np
import zmq

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records

from . import Arrived, Send


def sender(folder: Path, events: Records) -> Send:
    socket: Any = zmq.Context().socket(zmq.PAIR)
    socket.bind(f"ipc://{folder}/zeromq")
    data, copy = events.view(np.uint8).data, events.nbytes < zmq.COPY_THRESHOLD

    def send() -> int:
        began = monotonic_ns()
        socket.send(data, copy=copy)
        return began

    return send


def receiver(folder: Path, size: int, arrived: Arrived) -> None:
    socket: Any = zmq.Context().socket(zmq.PAIR)
    socket.connect(f"ipc://{folder}/zeromq")
    copy = size * EVENT_DTYPE.itemsize < zmq.COPY_THRESHOLD
    while True:
        arrived(np.frombuffer(socket.recv(copy=copy), EVENT_DTYPE))
