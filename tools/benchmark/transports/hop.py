"""From one client's `write` to the next client, through a real daemon."""

from pathlib import Path
from time import monotonic_ns

import asap_client
from asap_client._protocol import Records

from ..stage import PATIENCE, wait_until
from . import Arrived, Send


def sender(folder: Path, events: Records) -> Send:
    stream = asap_client.connect(
        asap_client.FixedTime(0.1), socket=folder / "asapd.sock", timeout=PATIENCE
    )
    output, events = stream.publish("hop"), events.copy()
    events["t"] = next(stream).start
    wait_until((folder / "reading").exists, "the reader")

    def send() -> int:
        began = monotonic_ns()
        output.write(events)
        return began

    return send


def receiver(folder: Path, size: int, arrived: Arrived) -> None:
    policy, socket = asap_client.FixedSize(size), folder / "asapd.sock"
    stream = asap_client.connect(
        policy, socket=socket, source="hop", copy=False, max_delay=None, timeout=PATIENCE
    )
    (folder / "reading").touch()
    for package in stream:
        arrived(package.events)
