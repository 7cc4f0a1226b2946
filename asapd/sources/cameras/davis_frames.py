"""A DAVIS's frames. They cross USB only while a client wants them."""

from datetime import timedelta
from itertools import pairwise
from statistics import median
from typing import Any

from asap_client import Frame
from asapd.sources.cameras.controls import is_number

_RATES = (0.125, 1000)  # the camera holds their interval in 23 bits
_USUAL_RATE = 25
_FRAMES_TO_MEASURE = 5


class DavisFrames:
    def __init__(self, camera: Any) -> None:
        self._camera = camera
        self._is_wanted = False
        self._is_running = True
        self._recent: list[int] = []
        self.set_rate(_USUAL_RATE)  # left alone, it runs as fast as it can and tells no rate

    def rate(self) -> float:
        """What was asked, unless the frames show that the sensor cannot keep it up."""
        if len(recent := self._recent) == _FRAMES_TO_MEASURE:
            interval = median(later - earlier for earlier, later in pairwise(recent)) / 1e6
            if interval * self._rate > 1.02:
                return float(f"{1 / interval:.3g}")
        return self._rate

    def set_rate(self, value: object) -> None:
        if is_number(value, *_RATES):
            self._camera.setFrameInterval(timedelta(seconds=1 / value))
        elif not is_number(value, 0, 0):
            limits = "{} to {}".format(*_RATES)
            raise ValueError(f"give {limits} frames a second, or 0 for none, not {value!r}")
        self._rate, self._recent = value, []
        self.want(self._is_wanted)

    def want(self, is_wanted: bool) -> None:
        self._is_wanted = is_wanted
        if (is_running := is_wanted and self._rate > 0) != self._is_running:
            self._camera.setFramesRunning(is_running)
            self._is_running, self._recent = is_running, []

    def saw(self, frames: tuple[Frame, ...]) -> None:
        self._recent = [*self._recent, *(frame.t for frame in frames)][-_FRAMES_TO_MEASURE:]
