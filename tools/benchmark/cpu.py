"""The daemon's CPU on a real recording, beside a ZeroMQ fan-out of the same batches."""

import itertools
import os
import time
from statistics import median

import numpy as np
import zmq

from asap_client import EVENT_DTYPE, Asap, Budget, FixedTime, Policy
from asapd.daemon.scheduling import tune_process
from asapd.settings import Settings
from tools.results import Result

from .stage import (
    RECEIVING_CORE,
    SENDING_CORE,
    Stage,
    cpu_shares,
    read_lightly,
    real_recording,
    result_of,
    tell,
    wait_until,
)

_CLIENTS: dict[str, list[Policy]] = {
    "No client": [],
    "Three under Asap": [Asap()] * 3,
    "Three under Budget": [Budget(0.005)] * 3,
    "Three under FixedTime, 10 ms": [FixedTime(0.01)] * 3,
}
_FLOOR = "Floor: a loop that only wakes three processes each tick"
_FAN_OUT = "ZeroMQ to three subscribers"


def _publish(recording: str, address: str) -> None:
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


def _subscribe(address: str) -> None:
    socket = zmq.Context().socket(zmq.SUB)
    socket.subscribe(b"")
    socket.connect(address)
    socket.recv()
    tell("streaming")
    while True:
        np.frombuffer(socket.recv(), EVENT_DTYPE)["x"].mean()


def _only_ring_doorbells(doorbells: list[int]) -> None:
    tune_process(Settings())
    started = time.monotonic()
    for tick in itertools.count():
        time.sleep(max(started + tick * Settings.tick - time.monotonic(), 0))
        for doorbell in doorbells:
            os.eventfd_write(doorbell, 1)


def _only_wake(doorbell: int) -> None:
    tell("waiting")
    while True:
        os.eventfd_read(doorbell)


def _measure(name: str, seconds: float) -> tuple[float, float]:
    with Stage() as stage:
        if name == _FAN_OUT:
            address = f"ipc://{stage.socket}"
            server = stage.call(None, _publish, str(real_recording()), address)
            clients = [stage.call(RECEIVING_CORE, _subscribe, address) for _ in range(3)]
        elif name == _FLOOR:
            bells = [os.eventfd(0) for _ in range(3)]
            for bell in bells:
                stage.callback(os.close, bell)
            server = stage.call(SENDING_CORE, _only_ring_doorbells, bells, pass_fds=bells)
            clients = [
                stage.call(RECEIVING_CORE, _only_wake, bell, pass_fds=bells) for bell in bells
            ]
        else:
            server = stage.daemon(real_recording(), "--loop")
            clients = [
                stage.call(RECEIVING_CORE, read_lightly, stage.socket, policy)
                for policy in _CLIENTS[name]
            ]
            wait_until(lambda: os.path.exists(stage.socket))
        for client in clients:
            result_of(client)
        time.sleep(min(seconds, 1.5))
        return cpu_shares(server, seconds)


def cpu(scale: float) -> Result:
    names = [*_CLIENTS, _FAN_OUT, _FLOOR]
    rounds = [[_measure(name, 5 * scale) for name in names] for _ in range(3 if scale == 1 else 1)]
    shares = {
        name: [median(part) for part in zip(*runs, strict=True)]
        for name, runs in zip(names, zip(*rounds, strict=True), strict=True)
    }
    rows = [["Of one core", "Serving", "Decoding"]]
    for name, (serving, decoding) in shares.items():
        rows.append([name, f"{serving:.1%}", f"{decoding:.1%}" if decoding else ""])
    return Result([rows])
