"""What `asapd view` costs with one page open, on a 1280×720 sensor."""

import contextlib
import http.client
import threading
import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from asap_client import EVENT_DTYPE
from asapd.apps.status.report import fetch_snapshot, make_report
from asapd.base.text import amount, percent
from tools.results import Result

from .stage import ASAPD, RECEIVING_CORE, Stage, cpu_shares, wait_until

_WIDTH, _HEIGHT = 1280, 720
_LENGTH = 0.25  # seconds, played in a loop


def _write_noise(path: Path, rate: float) -> Path:
    """No scene is harder to compress."""
    events, random = np.zeros(round(rate * _LENGTH), EVENT_DTYPE), np.random.default_rng(0)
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


def _row(rate: float, page_width: int, seconds: float) -> list[str]:
    with Stage() as stage:
        path = _write_noise(stage.folder / "noise.npy", rate)
        daemon = stage.daemon(path, "--loop", "--resolution", f"{_WIDTH}x{_HEIGHT}")
        viewer = stage.run(RECEIVING_CORE, *ASAPD, "view", "--port", 0, "--socket", stage.socket)
        assert viewer.stdout
        url = viewer.stdout.readline().decode().strip()
        wait_until(lambda: Path(stage.socket).exists() and fetch_snapshot([stage.socket]))
        alone = cpu_shares(daemon, seconds / 2)[0]
        pictures: list[float] = []
        for asking in (
            (f"/picture?width={page_width}", 0.066, pictures),
            ("/figures?span=1", 0.5, []),
        ):
            threading.Thread(target=_ask_like_a_page, args=(url, *asking), daemon=True).start()
        wait_until(lambda: fetch_snapshot([stage.socket])["clients"])
        watched = cpu_shares(daemon, seconds / 2)[0]
        before, drawn = fetch_snapshot([stage.socket]), len(pictures)
        time.sleep(seconds)
        (client,) = make_report(before, fetch_snapshot([stage.socket]))["clients"]
        return [
            amount(rate),
            str(page_width),
            f"{client['cpu']:.1%}",
            f"{watched - alone:.1%}",
            percent(client["kept"]),
            f"{(len(pictures) - drawn) / seconds:.1f}",
        ]


def view(scale: float) -> Result:
    heading = ["Events/s", "Picture's width", "CPU", "Added to the daemon", "Taken", "Pictures/s"]
    cases = [(1e6, 500), (1e6, 1280), (2.5e7, 500), (2.5e7, 1280)] if scale == 1 else [(4e6, 500)]
    return Result([[heading, *(_row(*case, max(8 * scale, 1)) for case in cases)]])
