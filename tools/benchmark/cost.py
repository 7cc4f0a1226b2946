"""What does the daemon cost in CPU and memory, on cameras and as clients are added?"""

import sys
import time
from itertools import pairwise
from typing import Any

import psutil

from asap_client import Asap, Budget, FixedTime, Policy
from asap_client._protocol import ask
from tools.results import ROOT, Result, Table

from . import cost_peers
from .camera_stage import CameraStage
from .figures import added, few, medians, ratio, rounds, share
from .stage import (
    ASAPD,
    PATIENCE,
    RECEIVING_CORE,
    Stage,
    cpu_share,
    real_recording,
    result_of,
)

_BUDGET = Budget(0.005)
_CAMERAS = {"davis346": 6e5, "evk4": 5e6}
_LOOPS = {
    "bare": "A bare loop over the vendor's library",
    "floor": "Floor: as prompt as the daemon, and waking as many",
}
_FILTERED = "One Budget client, with `refractory` on"
_Clients = tuple[str, int, Policy, dict[str, Any]]  # with how many, and their options
_CLIENTS: list[_Clients] = [
    ("One Budget client", 1, _BUDGET, {}),
    ("One `FixedTime(0.033)` client", 1, FixedTime(0.033), {}),
    ("No client", 0, _BUDGET, {}),
]
_BUSY = {"event_cost": 2e-6}
_DAVIS_CLIENTS: list[_Clients] = [
    ("One busy Budget client", 1, _BUDGET, _BUSY),
    ("One busy Budget client, with `mark`", 1, Budget(0.005, mark=True), _BUSY),
    ("One busy Budget client, with `structure`", 1, Budget(0.005, choose="structure"), _BUSY),
    ("One Budget client, with the IMU", 1, _BUDGET, {"streams": ["imu"]}),
    (_FILTERED, 1, _BUDGET, {}),  # last, since the filter stays on
]


def _on_camera(model: str, scale: float) -> dict[str, float]:
    shares, seconds = {}, 1.5 * scale
    for loop, name in _LOOPS.items():
        with CameraStage(model, _CAMERAS[model]) as stage:
            command = [sys.executable, "-m", cost_peers.__name__, model, loop]
            result_of(process := stage.run(None, *stage.bus.prefix, *command, cwd=ROOT))
            shares[name] = cpu_share(process, seconds)
    with CameraStage(model, _CAMERAS[model]) as stage:
        daemon = stage.camera_daemon()
        cases = _CLIENTS + _DAVIS_CLIENTS * (model == "davis346")
        for name, count, policy, options in few(cases, scale):
            if name == _FILTERED:
                ask([stage.socket], {"type": "set", "settings": {"refractory": 0.001}}, PATIENCE)
            clients = stage.light_clients(count, policy, None, **options)
            shares[name] = cpu_share(daemon, seconds)
            for client in clients:
                client.kill()
    if model == "davis346":
        shares["Two cameras, with one Budget client each"] = _on_pair(model, seconds)
    return shares


def _on_pair(model: str, seconds: float) -> float:
    with CameraStage(model, _CAMERAS[model]) as stage:
        stage.bus.plug(model, rate=_CAMERAS[model], serial="00000002").follow(stage.camera)
        command = ["run", "camera:00000001", "camera:00000002", "--socket", stage.socket]
        daemon = stage.run(None, *stage.bus.prefix, *ASAPD, *command)
        for name in ("left", "right"):
            stage.light_clients(1, _BUDGET, None, socket=f"{stage.folder}/{name}.sock")
        return cpu_share(daemon, seconds)


def _cameras(scale: float) -> Table:
    columns = [medians(_on_camera(model, scale) for _ in rounds(3, scale)) for model in _CAMERAS]
    table = [["Of one core", "DAVIS346, 0.6M events/s", "÷ bare", "EVK4, 5M events/s", "÷ bare"]]
    for name in columns[0]:
        table.append([name])
        for shares in columns:
            used, bare = shares.get(name), shares[_LOOPS["bare"]]
            table[-1] += [share(used), ratio(used / bare)] if used else ["", ""]
    return table


def _fan_out(scale: float) -> dict[str, float]:
    shares, recording = {}, real_recording()
    with Stage() as stage:
        daemon = stage.daemon(recording, "--loop")
        policies: list[Policy] = [_BUDGET, Asap()]
        for policy in few(policies, scale):
            clients = stage.light_clients(3, policy)
            shares[f"asapd, under `{type(policy).__name__}`"] = cpu_share(daemon, 4 * scale)
            for client in clients:
                client.kill()
    with Stage() as stage:
        address = f"ipc://{stage.socket}"
        server = stage.call(None, cost_peers.publish, str(recording), address)
        for client in [stage.call(RECEIVING_CORE, cost_peers.subscribe, address) for _ in range(3)]:
            result_of(client)
        shares["ZeroMQ"] = cpu_share(server, 4 * scale)
    return shares


def _more_clients(scale: float) -> Table:
    table = [["Budget clients", "The daemon's CPU", "For each client since the row above"]]
    shares = {}
    with Stage() as stage:
        daemon = stage.daemon("synthetic:rate=1e6")
        for before, count in pairwise((0, 1, 8, 16, 32) if scale == 1 else (0, 1, 2)):
            stage.light_clients(count - before, _BUDGET)
            shares[count] = cpu_share(daemon, 5 * scale)
            each = (shares[count] - shares.get(before, 0)) / (count - before)
            further = added(each, noise=0.02 / (count - before)) if before else ""
            table.append([str(count), share(shares[count]), further])
    return table


def _memory(scale: float) -> Table:
    table = [["Source", "The daemon, without rings", "Its decoder"]]
    sources = {"The recording": real_recording(), "Synthetic, 8M events/s": "synthetic:rate=8e6"}
    for name, source in few(list(sources.items()), scale):
        with Stage() as stage:
            daemon = psutil.Process(stage.daemon(source, "--loop").pid)
            stage.light_clients(1, _BUDGET)
            time.sleep(20 * scale)
            own = sum(each.rss for each in daemon.memory_maps() if "/dev/shm/" not in each.path)
            decoder = sum(child.memory_full_info().uss for child in daemon.children())
        table.append([name, *(f"{size / 1e6:.0f} MB" if size else "" for size in (own, decoder))])
    return table


def measure(scale: float) -> Result:
    shares = medians(_fan_out(scale) for _ in rounds(3, scale))
    fan_out = [["To three clients", "Of one core"], *([k, share(v)] for k, v in shares.items())]
    return Result([_cameras(scale), fan_out, _more_clients(scale), _memory(scale)])
