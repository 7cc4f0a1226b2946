"""Two nodes of a dora-rs dataflow, which pass the events as an Arrow array of bytes."""

from pathlib import Path
from time import monotonic_ns

import numpy as np
import pyarrow
from dora import Node

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records

from . import Arrived, Send


def sender(folder: Path, events: Records) -> Send:
    node, data = Node(), pyarrow.array(events.view(np.uint8))

    def send() -> int:
        began = monotonic_ns()
        node.send_output("events", data)
        return began

    return send


def receiver(folder: Path, size: int, arrived: Arrived) -> None:
    for event in Node():
        if event["type"] == "INPUT":
            arrived(event["value"].to_numpy().view(EVENT_DTYPE))
