"""Whether `asapd record` keeps up, and how much of a recording SIGKILL costs."""

import os
import time
from pathlib import Path

from asapd.apps.status.report import fetch_snapshot
from asapd.base.logs import quieten
from asapd.base.text import amount
from asapd.formats import ReadOptions, open_recording
from tools.results import Result

from .stage import ASAPD, RECEIVING_CORE, Process, Stage, wait_until


def _start(stage: Stage, options: str, *flags: object) -> tuple[Process, Path]:
    path = stage.folder / ("parts" if flags else "benchmark.aedat4")
    stage.daemon(f"synthetic:{options}", "--wait-for", 1)
    command = [*ASAPD, "record", path, "--socket", stage.socket, *flags]
    return stage.run(RECEIVING_CORE, *command), path


def _events_in(path: Path) -> int:
    return sum(len(chunk.events) for chunk in open_recording(path, ReadOptions()).read())


def _row(rate: float, seconds: float) -> list[str]:
    with Stage() as stage:
        recorder, path = _start(stage, f"rate={rate},duration={seconds}")
        usage = os.wait4(recorder.pid, 0)[2]
        lost, size = round(rate * seconds) - _events_in(path), path.stat().st_size
    with Stage() as stage:
        recorder, path = _start(stage, f"rate={rate},duration={seconds}", "--split", seconds / 5)
        recorder.wait()
        lost_in_parts = round(rate * seconds) - _events_in(path)
    with Stage() as stage:
        recorder, path = _start(stage, f"rate={rate}")
        wait_until(lambda: path.exists() and path.stat().st_size)
        time.sleep(max(seconds / 2, 1))
        recorder.kill()
        produced = fetch_snapshot([stage.socket])["source"]["events"]
        recorder.wait()
        missing = (produced - _events_in(path)) / rate
    return [
        amount(rate),
        f"{lost:,}",
        f"{lost_in_parts:,}",
        f"{(usage.ru_utime + usage.ru_stime) / seconds:.0%}",
        f"{size / seconds / 1e6:.3g} MB/s",
        f"{missing:.2f} s",
    ]


def record(scale: float) -> Result:
    quieten("asapd")
    heading = ["Events/s", "Lost", "Lost in parts", "CPU, with start-up", "Written"]
    heading.append("Missing after SIGKILL")
    rates = (100, 8e6, 16e6) if scale == 1 else (1e6,)
    return Result([[heading, *(_row(rate, 5 * scale) for rate in rates)]])
