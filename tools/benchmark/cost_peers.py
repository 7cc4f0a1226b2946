"""What users run without asapd: a loop over the vendor's library, and a ZeroMQ fan-out.

Usage as a program: python -m tools.benchmark.cost_peers MODEL bare|floor
"""

import os
import sys
import time
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np
import zmq

from asap_client import EVENT_DTYPE
from asapd.daemon.scheduling import tune_process
from asapd.settings import Settings

from .stage import CLIENT_THREAD, SENDING_CORE, tell


def publish(recording: str, address: str) -> None:
    settings = Settings(recording, loop=True, core=SENDING_CORE)
    source = settings.open_source()
    source.want(frozenset())
    tune_process(settings)
    socket = zmq.Context().socket(zmq.PUB)
    socket.bind(address)
    while True:
        if (batch := source.poll(time.monotonic())) and len(batch.events):
            socket.send(batch.events.view(np.uint8).data)
        source.work_ahead()
        time.sleep(max(source.due - time.monotonic(), 0))


def subscribe(address: str) -> None:
    socket = zmq.Context().socket(zmq.SUB)
    socket.subscribe(b"")
    socket.connect(address)
    socket.recv()
    tell("streaming")
    while True:
        np.frombuffer(socket.recv(), EVENT_DTYPE)["x"].mean()


def _dv_packets(is_prompt: bool) -> Iterator[None]:
    import dv_processing as dv

    camera = dv.io.camera.open()
    camera.setFramesRunning(False)
    camera.setTimeInterval(timedelta(seconds=Settings.tick))
    camera.setUSBEarlyPacketDelay(timedelta(seconds=Settings.tick))
    while True:
        while (events := camera.getNextEventBatch()) is not None:
            events.numpy()
            yield
        time.sleep(Settings.tick - is_prompt * (time.monotonic() % Settings.tick))


def _nd_packets(is_prompt: bool) -> Iterator[None]:
    import neuromorphic_drivers as nd

    from asapd.sources.cameras.prophesee import RING

    model = nd.prophesee_evk4
    ring = model.RingConfiguration(**RING) if is_prompt else None
    with nd.open(configuration=model.Configuration(), ring_configuration=ring) as camera:
        for _ in camera:
            yield


def _waker(onward: int | None) -> int:
    """Starts a process that a write wakes, and that then writes onward."""
    reading, writing = os.pipe()
    if os.fork():
        return writing
    os.close(writing)
    if onward is None:
        Path("/proc/self/comm").write_text(CLIENT_THREAD)
    while os.read(reading, 4096):
        if onward is not None:
            os.write(onward, b"!")
    os._exit(0)


def _loop(model: str, name: str) -> None:
    doorbell = _waker(_waker(None)) if name == "floor" else None
    packets = (_nd_packets if model == "evk4" else _dv_packets)(name == "floor")
    next(packets)
    tell("streaming")
    for _ in packets:
        if doorbell is not None:
            os.write(doorbell, b"!")


if __name__ == "__main__":
    _loop(*sys.argv[1:])
