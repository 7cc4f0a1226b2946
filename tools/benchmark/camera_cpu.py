"""The daemon's CPU on a simulated camera, beside a bare loop over the vendor's library."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from asap_client import Budget, FixedTime, Policy
from asap_client._protocol import ask
from asapd.settings import Settings
from tools.results import ROOT, Result

from .camera_stage import CameraStage
from .stage import ASAPD, PATIENCE, Process, read_lightly, result_of, tell

CAMERAS = {"davis346": 6e5, "evk4": 5e6}
CLIENTS: dict[str, list[Policy]] = {
    "No client": [],
    "One `FixedTime(0.033)` client": [FixedTime(0.033)],
    "One Budget client": [Budget(0.005)],
    "Three Budget clients": [Budget(0.005)] * 3,
}
_BUSY = 2e-6  # seconds an event
_CALM, _FILTERED, _PAIR = "Calm", "With `refractory` on", "A pair, with one on each camera"
_KINDS: dict[str, tuple[Any, ...]] = {  # of one Budget client on a DAVIS346
    _CALM: (Budget(0.005),),
    "Busy": (Budget(0.005), _BUSY),
    "Busy, with `mark`": (Budget(0.005, mark=True), _BUSY),
    "Busy, with `structure`": (Budget(0.005, choose="structure"), _BUSY),
    'With `streams=["imu"]`': (Budget(0.005), 0.0, ["imu"]),
    _FILTERED: (Budget(0.005),),
}
_BARE = "A bare loop over the library"
_FLOOR = "Floor: as prompt as the daemon, and waking as many"
_CAMERAS_THREAD, _CLIENT = "simulated-usb", "client"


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
        Path("/proc/self/comm").write_text(_CLIENT)
    while os.read(reading, 4096):
        if onward is not None:
            os.write(onward, b"!")
    os._exit(0)


def _loop(model: str, name: str) -> None:
    doorbell = _waker(_waker(None)) if name == _FLOOR else None
    packets = (_nd_packets if model == "evk4" else _dv_packets)(name == _FLOOR)
    next(packets)
    tell("streaming")
    for _ in packets:
        if doorbell is not None:
            os.write(doorbell, b"!")


def _nanoseconds(process: Process) -> int:
    """Of all its threads and its children's, but for those that play the camera or a client."""
    parent, used = psutil.Process(process.pid), 0
    for member in (parent, *parent.children(recursive=True)):
        for task in Path(f"/proc/{member.pid}/task").iterdir():
            with contextlib.suppress(OSError):  # it has just ended
                if (task / "comm").read_text().strip() not in (_CAMERAS_THREAD, _CLIENT):
                    used += int((task / "schedstat").read_text().split()[0])
    return used


def _share(process: Process, seconds: float) -> float:
    time.sleep(seconds / 4)
    before, began = _nanoseconds(process), time.monotonic_ns()
    time.sleep(seconds)
    return (_nanoseconds(process) - before) / (time.monotonic_ns() - began)


def _round(model: str, seconds: float) -> dict[str, float]:
    shares = {}
    for name in (_BARE, _FLOOR):
        with CameraStage(model, CAMERAS[model]) as stage:
            command = [sys.executable, "-m", __name__, model, name]
            loop = stage.run(None, *stage.bus.prefix, *command, cwd=ROOT)
            result_of(loop)
            shares[name] = _share(loop, seconds)
    with CameraStage(model, CAMERAS[model]) as stage:
        daemon = stage.camera_daemon()
        for name, policies in CLIENTS.items():
            clients = [stage.call(None, read_lightly, stage.socket, each) for each in policies]
            for client in clients:
                result_of(client)
            shares[name] = _share(daemon, seconds)
            for client in clients:
                client.kill()
        for name, arguments in _KINDS.items() if model == "davis346" else ():
            if name == _FILTERED:
                ask([stage.socket], {"type": "set", "settings": {"refractory": 0.001}}, PATIENCE)
            result_of(client := stage.call(None, read_lightly, stage.socket, *arguments))
            shares[name] = _share(daemon, seconds)
            client.kill()
    return shares


def _pair_share(seconds: float) -> float:
    with CameraStage("davis346", rate := CAMERAS["davis346"]) as stage:
        stage.bus.plug("davis346", rate=rate, serial="00000002").follow(stage.camera)
        sources = ("camera:00000001", "camera:00000002")
        daemon = stage.run(
            None, *stage.bus.prefix, *ASAPD, "run", *sources, "--socket", stage.socket
        )
        for name in ("left", "right"):
            result_of(stage.call(None, read_lightly, f"{stage.folder}/{name}.sock", Budget(0.005)))
        return _share(daemon, seconds)


def camera_cpu(scale: float) -> Result:
    rounds = [
        [_round(model, 1.5 * scale) for model in CAMERAS] for _ in range(3 if scale == 1 else 1)
    ]
    columns = []
    for runs in zip(*rounds, strict=True):
        shares = {name: median(run[name] for run in runs) for name in runs[0]}
        if _CALM in shares:
            kinds = {name: shares.pop(name) for name in _KINDS}
            kinds[_PAIR] = median(_pair_share(1.5 * scale) for _ in rounds)
            by_kind = [
                [
                    name,
                    f"{share:.1%}",
                    f"{share / kinds[_CALM]:.2f}",
                    f"{share / shares[_BARE]:.2f}",
                ]
                for name, share in kinds.items()
            ]
        further = (shares["Three Budget clients"] - shares["One Budget client"]) / 2
        columns.append([f"{share:.1%}" for share in (*shares.values(), further)])
        columns.append([*(f"{share / shares[_BARE]:.2f}" for share in shares.values()), ""])
    heading = ["Of one core", "DAVIS346, 0.6M events/s", "Of bare", "EVK4, 5M events/s", "Of bare"]
    names = [_BARE, _FLOOR, *CLIENTS, "Each further Budget client"]
    return Result(
        [
            [heading, *zip(names, *columns, strict=True)],
            [["One Budget client", "Of one core", "Of calm", "Of bare"], *by_kind],
        ]
    )


if __name__ == "__main__":
    _loop(*sys.argv[1:])
