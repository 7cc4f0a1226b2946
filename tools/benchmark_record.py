"""Measures whether `asapd record` keeps up, and how much of a recording SIGKILL costs."""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from asapd.logs import quieten
from asapd.monitoring.report import fetch_snapshot
from asapd.sources.formats import ReadOptions, open_recording

ASAPD = [sys.executable, "-m", "asapd"]
RATES = (1e6, 8e6, 16e6)
KILLED_RATES = (100, 8e6)
SECONDS = 5
SECONDS_BEFORE_KILL = 3

Process = subprocess.Popen[bytes]


@contextlib.contextmanager
def recording(folder: Path, options: str) -> Iterator[tuple[Process, Process, Path, str]]:
    with tempfile.TemporaryDirectory(dir=folder) as disk, tempfile.TemporaryDirectory() as sockets:
        path, socket = Path(disk) / "benchmark.aedat4", f"{sockets}/asapd.sock"
        commands = (["run", f"synthetic:{options}", "--wait-for", "1"], ["record", str(path)])
        daemon, recorder = (
            subprocess.Popen([*ASAPD, *command, "--socket", socket], stderr=subprocess.DEVNULL)
            for command in commands
        )
        try:
            yield daemon, recorder, path, socket
        finally:
            for process in (daemon, recorder):
                process.kill()
                process.wait()


def events_in(path: Path) -> int:
    return sum(len(chunk.events) for chunk in open_recording(path, ReadOptions()).read())


def keeping_up(folder: Path, rate: float) -> str:
    with recording(folder, f"rate={rate},duration={SECONDS}") as (daemon, recorder, path, _):
        daemon.wait()
        source_ended = time.monotonic()
        usage = os.wait4(recorder.pid, 0)[2]
        closing = time.monotonic() - source_ended
        lost = round(rate * SECONDS) - events_in(path)
        cpu = (usage.ru_utime + usage.ru_stime) / SECONDS
        return (
            f"| {rate:,.0f} | {lost:,} | {cpu:.0%} | {usage.ru_maxrss / 1024:.0f} MiB "
            f"| {path.stat().st_size / SECONDS / 1e6:.0f} MB/s | {closing:.2f} s |"
        )


def killed(folder: Path, rate: float) -> str:
    with recording(folder, f"rate={rate}") as (_, recorder, path, socket):
        while not (path.exists() and path.stat().st_size):
            if recorder.poll() is not None:
                sys.exit("asapd record failed")
            time.sleep(0.05)
        time.sleep(SECONDS_BEFORE_KILL)
        recorder.kill()
        produced = fetch_snapshot([socket])["source"]["events"]
        recorder.wait()
        return f"| {rate:,.0f} | {(produced - events_in(path)) / rate:.2f} s |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path(), help="on the disk to measure")
    folder = parser.parse_args().folder
    quieten("asapd")
    print("| Events/s | Events lost | CPU, with start-up | Peak memory | Written | Done after |")
    print("| ---: | ---: | ---: | ---: | ---: | ---: |")
    for rate in RATES:
        print(keeping_up(folder, rate), flush=True)
    print("\n| Events/s | Missing after SIGKILL |\n| ---: | ---: |")
    for rate in KILLED_RATES:
        print(killed(folder, rate), flush=True)


if __name__ == "__main__":
    main()
