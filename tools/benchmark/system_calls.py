"""The system calls that a tick of a camera takes, which vary less than its CPU time."""

import re
import shutil
import time

from asapd.base.errors import UserError
from asapd.settings import Settings
from tools.results import Result

from .camera_cpu import CAMERAS, CLIENTS
from .camera_stage import CameraStage
from .stage import read_lightly, result_of


def _column(model: str, seconds: float) -> list[str]:
    spells = []
    with CameraStage(model, CAMERAS[model]) as stage:
        trace = stage.folder / "trace"
        # -D leaves the daemon our own child. With no -f, only its serving thread is traced.
        stage.camera_daemon(under=["strace", "-D", "-ttt", "-e", "raw=all", "-o", trace])
        for policies in CLIENTS.values():
            clients = [stage.call(None, read_lightly, stage.socket, each) for each in policies]
            for client in clients:
                result_of(client)
            time.sleep(seconds / 4)
            began = time.time()
            time.sleep(seconds)
            spells.append((began, time.time()))
            for client in clients:
                client.kill()
        times = [float(stamp) for stamp in re.findall(r"(?m)^([\d.]+) \w", trace.read_text())]
    rates = [sum(began <= at < end for at in times) / (end - began) for began, end in spells]
    return [f"{rate * Settings.tick:.2f}" for rate in rates]


def system_calls(scale: float) -> Result:
    if not shutil.which("strace"):
        raise UserError("strace is not installed")
    columns = [_column(model, 2 * scale) for model in CAMERAS]
    heading = ["System calls in 0.5 ms", "DAVIS346", "EVK4"]
    return Result([[heading, *zip(CLIENTS, *columns, strict=True)]])
