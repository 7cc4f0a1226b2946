"""True ages, by the simulated camera's own clock, while it sends more than the daemon can carry."""

import time
from typing import Any

import numpy as np
import numpy.typing as npt

from asap_client import Budget, Stream
from asap_client._protocol import ask
from asapd.base.arrays import join_events
from tools.results import Result
from tools.simulated_camera import MODELS

from .camera_stage import CameraStage
from .stage import PATIENCE

_CALM_RATE = 1e6
_FASTEST_RATE = 280e6  # that the scene has room for
_FIRST_RATE = 10e6
_FILTERS = ("--set", "refractory=0.000001", "--set", "background=1")
_LOADS = (1.5, 3.0)

Ages = npt.NDArray[np.float64]  # a row for each package: when, true age, latency, events


class _Bench:
    def __init__(self, stage: CameraStage, stream: Stream) -> None:
        self._stage, self._stream = stage, stream
        stage.camera.align(join_events([next(stream).events.copy() for _ in range(3)]))

    def run(self, rate: float, seconds: float) -> tuple[Ages, float]:
        """Also gives the events a second that reached the daemon's filters."""
        camera, carried = self._stage.camera, self._carried()
        rows: list[tuple[float, ...]] = []
        camera.state.rate, began = round(rate), time.monotonic()
        while (now := time.monotonic()) < began + seconds or not rows:
            package = self._stream.receive(PATIENCE)
            now = time.monotonic()
            if package is not None and len(package.events):
                age = now - camera.true_time(package.events["t"].item(0))
                rows.append((now - began, age, package.latency, len(package.events)))
        return np.array(rows), (self._carried() - carried) / (now - began)

    def capacity(self, seconds: float) -> float:
        """The most that it carries, as the rate doubles until some is lost."""
        rate, most = _FIRST_RATE, 0.0
        while True:
            most = max(most, carried := self.run(rate, seconds)[1])
            if carried < 0.8 * rate or rate >= _FASTEST_RATE:
                return most
            rate = min(2 * rate, _FASTEST_RATE)

    def _carried(self) -> int:
        source = ask([self._stage.socket], {"type": "status"}, PATIENCE)["source"]
        return int(source["events"] - source["dropped"])


def _percentile(values: npt.NDArray[Any], ages: Ages, share: float) -> str:
    """Weighted by the packages' events."""
    order = np.argsort(values)
    weights = np.cumsum(ages[order, 3])
    return f"{values[order[np.searchsorted(weights, share * weights[-1])]] * 1e3:.1f} ms"


def _rows(model: str, scale: float) -> list[list[str]]:
    with CameraStage(model, _CALM_RATE) as stage:
        stage.camera_daemon(*_FILTERS)
        bench, rows = _Bench(stage, stage.connect(Budget(0.01), copy=False)), []
        normal = np.percentile(bench.run(_CALM_RATE, scale)[0][:, 1], 95)
        capacity = bench.capacity(0.5 * scale)
        for load in _LOADS:
            bench.run(_CALM_RATE, 1.2 * scale)  # so that the burst comes as a surprise
            rate = min(load * capacity, _FASTEST_RATE)
            ages, carried = bench.run(rate, 3 * scale)
            after, _ = bench.run(_CALM_RATE, 0.5)
            recovered = after[after[:, 1] <= normal, 0]
            rows.append(
                [
                    stage.title,
                    f"{rate / 1e6:.0f}M ({rate / capacity:.1f} times)",
                    f"{carried / rate:.0%}",
                    _percentile(ages[:, 1], ages, 0.5),
                    _percentile(ages[:, 1], ages, 0.99),
                    _percentile(np.abs(ages[:, 1] - ages[:, 2]), ages, 0.5),
                    f"{recovered[0] * 1e3:.0f} ms" if len(recovered) else "over 500 ms",
                ]
            )
        return rows


def camera_overload(scale: float) -> Result:
    heading = ["Camera", "Events/s", "Carried", "True age p50", "p99", "Error of `latency`"]
    models = list(MODELS) if scale == 1 else ["dvxplorer"]
    rows = [row for model in models for row in _rows(model, scale)]
    return Result([[[*heading, "Normal again after"], *rows]])
