"""A handle on one simulated sensor, from outside the process that has it open."""

import ctypes
import time
from pathlib import Path

from . import boards
from .state import BOARDS, Control, State

_ENCODINGS = {
    boards.EVT2: "EVT2",
    boards.EVT21ME: "EVT21ME",
    boards.EVT3: "EVT3",
    boards.EVT21: "EVT21",
}
_OTHERS = bytes.fromhex("19e0")
# A GenX320's has some of the time in it.
_GENX320_MARKERS = {"EVT2": "1900c0e5", "EVT21": "785634121900c0e5", "EVT3": "19e0"}

_DOUBLING = {True: 80, False: 16}  # of a threshold in its bias, on an IMX636 and on a GenX320
_BURST_TIME, _BURST_GAIN = 0.05, 3


class SimulatedSensor:
    def __init__(
        self, library: ctypes.CDLL, index: int, state: State, nodes: list[Path], doorbell: int
    ) -> None:
        self.state, self.nodes = state, nodes
        self.serial = state.nodes[0].name.decode().partition(" ")[2]
        # As a program sees them.
        self.subdevice, self.video, *_, self.media = (f"/dev/{node.name}" for node in nodes)
        self._library, self._index, self._doorbell = library, index, doorbell
        self._gain, self._burst_end = 1.0, 0.0

    def control(self, name: str) -> Control:
        controls = self.state.controls[: self.state.control_count]
        return {each.name.decode(): each for each in controls}[name]  # type: ignore[no-any-return]

    @property
    def encoding(self) -> str:
        """Of the words that reach the buffers."""
        if BOARDS[self.state.board] == "pi":
            menu = self.control("evt_format")
            return str(menu.menu[menu.value].value.decode())
        links = self.state.links[: self.state.link_count]
        last = next(link for link in links if link.sink == 1)
        return _ENCODINGS[self.state.nodes[last.source].pads[last.source_pad].code]

    def gain(self) -> float:
        """Of an ideal pixel's rate by the thresholds, with a burst of noise after a change."""
        controls, doubling = self.state.controls, _DOUBLING[bool(self.state.is_imx636)]
        biases = [each for each in controls if each.name in (b"bias_diff_on", b"bias_diff_off")]
        gains = [2 ** ((each.initial - each.value) / doubling) for each in biases] or [1.0]
        if (gain := sum(gains) / len(gains)) != self._gain:
            self._gain, self._burst_end = gain, time.monotonic() + _BURST_TIME
        return self._gain * (_BURST_GAIN if time.monotonic() < self._burst_end else 1)

    def marker(self) -> bytes:
        """What the sensor, or a Kria's receiver, now adds to each frame."""
        if BOARDS[self.state.board] == "kria":
            return _OTHERS * 4
        if self.state.is_imx636:
            return _OTHERS * (0, 2, 2, 4)[self.control("Enable End of Frame marker").value]
        return bytes.fromhex(_GENX320_MARKERS[self.encoding])

    def send(
        self,
        words: bytes,
        *,
        has_failed: bool = False,
        is_lost: bool = False,
        at: float | None = None,
    ) -> bool:
        """Ends a frame, now or `at` an earlier time. Returns whether a buffer took it."""
        data, end = words + self.marker(), round((at or time.monotonic()) * 1e6)
        frame = (data, ctypes.c_size_t(len(data)), has_failed, is_lost, ctypes.c_int64(end))
        return bool(self._library.end_frame(self._index, self._doorbell, *frame))
