"""Two peers on a Unix socket, with express messages, and a callback on Zenoh's own thread."""

import json
import threading
from pathlib import Path
from time import monotonic_ns

import numpy as np
import zenoh
from zenoh import shm

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records

from ..stage import wait_until
from . import Arrived, Send


def _session(folder: Path, side: str) -> zenoh.Session:
    config = {
        "scouting": {"multicast": {"enabled": False}, "gossip": {"enabled": False}},
        "listen": {"endpoints": []},
        side: {"endpoints": [f"unixsock-stream/{folder}/zenoh"]},
    }
    return zenoh.open(zenoh.Config.from_json5(json.dumps(config)))


def sender(folder: Path, events: Records, *, shared: bool = False) -> Send:
    session = _session(folder, "listen")
    publisher = session.declare_publisher(
        "events", express=True, congestion_control=zenoh.CongestionControl.BLOCK
    )
    wait_until(lambda: publisher.matching_status.matching)  # type: ignore[attr-defined]
    data = events.tobytes()
    provider = shm.ShmProvider.default_backend(2**22) if shared else None

    def send(_open: zenoh.Session = session) -> int:
        if provider is None:
            began = monotonic_ns()
            publisher.put(data)
            return began
        buffer = provider.alloc(len(data), shm.BlockOn(shm.GarbageCollect()))
        began = monotonic_ns()
        buffer[:] = data
        publisher.put(buffer)
        return began

    return send


def receiver(folder: Path, size: int, arrived: Arrived) -> None:
    def on_sample(sample: zenoh.Sample) -> None:
        arrived(np.frombuffer(sample.payload.to_bytes(), EVENT_DTYPE))

    wait_until((folder / "zenoh").exists)
    session = _session(folder, "connect")
    session.declare_subscriber("events", zenoh.handlers.Callback(on_sample, indirect=False))
    threading.Event().wait()
