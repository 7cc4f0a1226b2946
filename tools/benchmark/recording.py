"""What do recording, tracing and viewing cost?"""

import contextlib
import http.client
import os
import threading
import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from asap_client import EVENT_DTYPE, Budget, FixedTime, Policy
from asapd.apps.status.report import fetch_snapshot
from asapd.base.errors import UserError
from asapd.base.logs import quieten
from asapd.formats import ReadOptions, open_recording
from tools.results import Result, Table

from .figures import added, few, medians, named, rate, rounds, share, span
from .stage import ASAPD, RECEIVING_CORE, Process, Stage, cpu_meter, cpu_share, wait_until

_WIDTH, _HEIGHT = 1280, 720
_LENGTH = 0.25  # seconds of noise, played in a loop


def _record(stage: Stage, path: Path, options: str, *flags: object) -> Process:
    stage.daemon(f"synthetic:{options}", "--wait-for", 1)
    return stage.run(RECEIVING_CORE, *ASAPD, "record", path, "--socket", stage.socket, *flags)


def _events_in(path: Path) -> int:
    return sum(len(chunk.events) for chunk in open_recording(path, ReadOptions()).read())


def _has_events(path: Path) -> bool:
    with contextlib.suppress(UserError, OSError):  # it has not been written yet
        return any(len(chunk.events) for chunk in open_recording(path, ReadOptions()).read())
    return False


def _recorder(events: float, seconds: float) -> list[str]:
    with Stage() as stage:
        path, options = stage.folder / "parts", f"rate={events},duration={seconds}"
        usage = os.wait4(_record(stage, path, options, "--split", seconds / 5).pid, 0)[2]
        lost = round(events * seconds) - _events_in(path)
        size = sum(part.stat().st_size for part in path.iterdir())
    with Stage() as stage:
        recorder = _record(stage, path := stage.folder / "killed.aedat4", f"rate={events}")
        wait_until(lambda: _has_events(path), "the recorder to write")
        time.sleep(seconds / 4)
        recorder.kill()
        produced = fetch_snapshot([stage.socket])["source"]["events"]
        recorder.wait()
        missing = (produced - _events_in(path)) / events
    cpu = share((usage.ru_utime + usage.ru_stime) / seconds)
    return [rate(events), f"{lost:,}", cpu, f"{size / seconds / 1e6:.0f} MB/s", span(missing)]


def _client_cpu(stage: Stage, policy: Policy, seconds: float, path: Path | None) -> float:
    """Of all the client's threads, with an algorithm that takes no time."""
    with stage.connect(policy, trace=path) as stream:
        began, used = time.monotonic(), time.process_time()
        while time.monotonic() - began < seconds:
            stream.receive()
    part = (time.process_time() - used) / (time.monotonic() - began)
    if path:
        path.unlink()
    return part


def _traces(scale: float) -> Table:
    table = [["Policy", "The client's CPU without a trace", "With one"]]
    with Stage() as stage:
        stage.daemon("synthetic:rate=1e6")
        paths = {"plain": None, "traced": stage.folder / "benchmark.trace"}
        for policy in (Budget(0.005), FixedTime(0.01)):
            shares = medians(
                {name: _client_cpu(stage, policy, 2 * scale, path) for name, path in paths.items()}
                for _ in rounds(3, scale)
            )
            table.append([named(policy), *map(share, shares.values())])
    return table


def _write_noise(path: Path, per_second: float) -> Path:
    """No scene is harder to compress."""
    events, random = np.zeros(round(per_second * _LENGTH), EVENT_DTYPE), np.random.default_rng(0)
    events["t"] = np.linspace(0, _LENGTH * 1e6, len(events), endpoint=False)
    for name, bound in (("x", _WIDTH), ("y", _HEIGHT), ("p", 2)):
        events[name] = random.integers(bound, size=len(events))
    np.save(path, events)
    return path


def _ask_like_a_page(url: str, path: str, interval: float, times: list[float]) -> None:
    connection = http.client.HTTPConnection(urlsplit(url).netloc)
    with contextlib.suppress(OSError, http.client.HTTPException), contextlib.closing(connection):
        while True:  # until the viewer ends
            times.append(time.monotonic())
            connection.request("GET", path)
            connection.getresponse().read()
            time.sleep(max(times[-1] + interval - time.monotonic(), 0))


def _viewer(events: float, page_width: int, seconds: float) -> list[str]:
    with Stage() as stage:
        path = _write_noise(stage.folder / "noise.npy", events)
        daemon = stage.daemon(path, "--loop", "--resolution", f"{_WIDTH}x{_HEIGHT}")
        viewer = stage.run(RECEIVING_CORE, *ASAPD, "view", "--port", 0, "--socket", stage.socket)
        assert viewer.stdout
        url = viewer.stdout.readline().decode().strip()
        wait_until(lambda: Path(stage.socket).exists() and fetch_snapshot([stage.socket]))
        alone = cpu_share(daemon, seconds)
        pictures: list[float] = []
        for asking in (
            (f"/picture?width={page_width}", 0.066, pictures),
            ("/figures?span=1", 0.5, []),
        ):
            threading.Thread(target=_ask_like_a_page, args=(url, *asking), daemon=True).start()
        wait_until(lambda: fetch_snapshot([stage.socket])["clients"])
        time.sleep(seconds / 2)  # while it finds how many pictures it can afford
        meters, drawn = (cpu_meter(viewer), cpu_meter(daemon)), len(pictures)
        time.sleep(seconds)
        own, watched = (meter() for meter in meters)
        shown = f"{(len(pictures) - drawn) / seconds:.0f}"
    return [rate(events), str(page_width), share(own), added(watched - alone, noise=0.02), shown]


def measure(scale: float) -> Result:
    quieten("asapd")
    recorder = [["Events/s", "Lost", "CPU, with start-up", "Written", "Missing after SIGKILL"]]
    recorder += (_recorder(events, 5 * scale) for events in few([1e6, 8e6, 16e6], scale))
    viewer = [
        ["Events/s", "Picture's width", "The viewer's CPU", "Added to the daemon", "Pictures/s"]
    ]
    viewer += (
        _viewer(*case, 6 * scale) for case in few([(1e6, 500), (1e6, 1280), (25e6, 1280)], scale)
    )
    return Result([recorder, _traces(scale), viewer])
