"""IMU samples, frames and triggers. Each has a ring like the events', of 16-byte cells."""

from collections import deque

import numpy as np

from ._native import Reader
from ._protocol.streams import FRAME_HEADER, FRAME_POSITION, OTHER_STREAMS
from ._records import IMU_DTYPE, TRIGGER_DTYPE, Frame, Records


def _decode_frame(cells: Records) -> Frame:
    data = cells.view(np.uint8)
    t, exposure, height, width, channels, depth = FRAME_HEADER.unpack_from(data.data)
    shape = (height, width, channels) if channels else (height, width)
    image = np.ndarray(shape, f"<u{depth}", data, FRAME_HEADER.size)
    rest = data[FRAME_HEADER.size + image.nbytes :]
    if len(rest) < FRAME_POSITION.size:  # only padding, from an older daemon
        return Frame(t, exposure, image)
    return Frame(t, exposure, image, FRAME_POSITION.unpack(rest[-FRAME_POSITION.size :].data))


class OtherStreams:
    """Holds each record until the package that reaches its time."""

    def __init__(self, names: list[str]) -> None:
        self._readers = {name: Reader() for name in names}
        self._records = {"imu": np.empty(0, IMU_DTYPE), "triggers": np.empty(0, TRIGGER_DTYPE)}
        self._frames: deque[Frame] = deque()
        self._dropped_before = dict.fromkeys(names, 0)

    def attach(self, descriptors: list[int]) -> None:
        for index, reader in enumerate(self._readers.values()):
            doorbell, ring, slot = descriptors[3 * index : 3 * index + 3]
            reader._copy = True
            reader._attach(ring, slot, doorbell)

    def detach(self, *, forked: bool) -> None:
        if not forked:
            self._collect()  # for the next daemon's first package
        self._dropped_before = self.dropped()
        for reader in self._readers.values():
            reader._detach(forked)

    def dropped(self) -> dict[str, int]:
        snapshots = {name: reader._snapshot() for name, reader in self._readers.items()}
        return {
            name: self._dropped_before[name] + (snapshot[0][3] if snapshot else 0)
            for name, snapshot in snapshots.items()
        }

    def due_by(self, time: int) -> tuple[object, ...]:
        """A value for each of OTHER_STREAMS, which is None if it was not asked for."""
        self._collect()
        return tuple(
            self._take(name, time) if name in self._readers else None for name in OTHER_STREAMS
        )

    def _collect(self) -> None:
        for name, reader in self._readers.items():
            while (cells := reader._take_ready()) is not None:
                if name == "frames":
                    self._frames.append(_decode_frame(cells))
                else:
                    held = self._records[name]
                    both = [held.view(np.uint8), cells.view(np.uint8)]
                    self._records[name] = np.concatenate(both).view(held.dtype)

    def _take(self, name: str, time: int) -> object:
        # Up to the last that is due, so that none is stranded when the clock is reset.
        if name == "frames":
            frames = self._frames
            count = max((i + 1 for i, frame in enumerate(frames) if frame.t <= time), default=0)
            return tuple(frames.popleft() for _ in range(count))
        held = self._records[name]
        if len(held) == 0:
            return held
        due = np.flatnonzero(held["t"] <= time)
        count = int(due[-1]) + 1 if len(due) else 0
        self._records[name] = held[count:]
        return held[:count]
