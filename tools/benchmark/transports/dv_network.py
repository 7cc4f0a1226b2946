"""NetworkWriter and NetworkReader on a Unix socket. The reader cannot block, so it spins."""

import os
from pathlib import Path
from time import monotonic_ns

import dv_processing as dv

from asap_client._protocol import Records
from asapd.sources.synthetic.scene import RESOLUTION

from ..stage import wait_until
from . import Arrived, Send


def sender(folder: Path, events: Records) -> Send:
    stream = dv.io.Stream.EventStream(0, "events", "benchmark", RESOLUTION)
    writer = dv.io.NetworkWriter(str(folder / "dv"), stream)
    store = dv.EventStore()
    for t, x, y, p in events.tolist():
        store.push_back(t, x, y, bool(p))
    wait_until(writer.getClientCount)

    def send() -> int:
        began = monotonic_ns()
        writer.writeEvents(store)
        return began

    return send


def receiver(folder: Path, size: int, arrived: Arrived) -> None:
    wait_until((folder / "dv").exists)
    reader = dv.io.NetworkReader(str(folder / "dv"))
    whole = None  # the writer sends a large store in several packets
    while True:
        if (store := reader.getNextEventBatch()) is None:
            os.sched_yield()  # to the reader's own thread
            continue
        if whole is None:
            whole = store
        else:
            whole.add(store)
        if len(whole) >= size:
            arrived(whole.numpy())
            whole = None
