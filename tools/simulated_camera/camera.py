"""A handle on one simulated camera, from outside the process that has it open."""

import ctypes
import mmap
from pathlib import Path
from typing import Any

from . import scene
from .models import Model

_KEPT_WRITES = 2**12
_IS_MASTER = 0x0602  # an iniVation register


def _numbers(names: str) -> list[tuple[str, Any]]:
    return [(name, ctypes.c_int64) for name in names.split()]


class State(ctypes.Structure):
    """`shared_state` in camera.h, which explains the fields."""

    _fields_ = (
        *_numbers("model is_plugged is_stalled is_deaf resets_asked"),
        *_numbers("rate response trigger_period drift memory leader board_type"),
        ("serial", ctypes.c_char * 32),
        ("product", ctypes.c_char * 64),
        *_numbers("origin wall_origin resets_done is_running sent lost frames requests"),
        *_numbers("write_count"),
        ("registers", ctypes.c_uint32 * 2**16),
        ("writes", ctypes.c_uint32 * 2 * _KEPT_WRITES),
    )


class SimulatedCamera:
    """Set `state.rate`, `state.is_stalled` or `state.is_deaf` at any time."""

    def __init__(self, model: Model, node: Path) -> None:
        self.model, self.node = model, node
        node.write_bytes(bytes(ctypes.sizeof(State)))
        with node.open("r+b") as file:
            self.state = State.from_buffer(mmap.mmap(file.fileno(), 0))
        self.state.model, self.state.is_plugged, self.state.response = model.number, True, 1
        for address, value in model.registers.items():
            self.state.registers[address] = value
        self._line_axis = "x" if model.product == "DVXplorer" else "y"
        self._offset = 0

    def reset_clock(self) -> None:
        self.state.resets_asked += 1

    def follow(self, leader: "SimulatedCamera | None") -> None:
        """Plugs a sync cable from that camera into this one, or pulls it out."""
        self.state.leader = int(leader.node.name) if leader else 0
        if leader:
            self.state.drift = leader.state.drift
        if _IS_MASTER in self.model.registers:
            self.state.registers[_IS_MASTER] = leader is None

    def take_writes(self) -> list[tuple[int, int]]:
        """The register writes since the last call, as (address, value)."""
        count, self.state.write_count = self.state.write_count, 0
        kept = range(max(count - _KEPT_WRITES, 0), count)
        return [tuple(self.state.writes[index % _KEPT_WRITES]) for index in kept]

    def align(self, events: scene.Array) -> None:
        """Learns what the driver adds to timestamps. Call it after each opening or reset.

        dv-processing adds the wall clock's time, as of when it heard that the camera started.
        """
        if self.model.product != "EVK4":
            start = self.state.wall_origin
            candidates = range(start - 10**5, start + 2 * 10**6)
            self._offset = scene.find_offset(events, self._line_axis, candidates)

    def own_time(self, timestamp: Any) -> Any:
        """A client's timestamp, or an array of them, on the camera's clock. See `align`."""
        return timestamp - self._offset

    def true_time(self, timestamp: Any) -> Any:
        """When that was, on time.monotonic()."""
        return (self.state.origin + self.own_time(timestamp) / (1 + self.state.drift / 1e6)) / 1e6

    def events_between(self, start: int, end: int) -> scene.Array:
        """What a client should get with start <= t < end, at the usual thresholds. See `align`."""
        own = (self.own_time(int(start)), self.own_time(int(end)))
        events = scene.events_between(*own, self.state.rate, self._line_axis)
        events["t"] += self._offset
        return events
