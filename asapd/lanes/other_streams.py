"""Writes IMU samples, frames and triggers for a client that asked for them, never thinned."""

from collections import deque

import numpy as np

from asap_client import EVENT_DTYPE, Frame
from asap_client._protocol import FRAME_HEADER, FRAME_POSITION, Records
from asapd._core import Writer
from asapd.base.clock_resets import is_reset
from asapd.sources.source import Batch

# In 16-byte cells: 16,384 IMU samples, 65,536 triggers, or 186 frames of a DAVIS346.
CAPACITIES = {"imu": 2**16, "frames": 2**20, "triggers": 2**16}


def _frame_cells(frame: Frame) -> Records:
    image = frame.image
    height, width, channels = (*image.shape, 0)[:3]
    size = FRAME_HEADER.size + image.nbytes
    data = np.zeros(size + -size % EVENT_DTYPE.itemsize + FRAME_POSITION.size, np.uint8)
    FRAME_POSITION.pack_into(data.data, -FRAME_POSITION.size, *frame.position)
    header = (frame.t, frame.exposure, height, width, channels, image.itemsize)
    FRAME_HEADER.pack_into(data.data, 0, *header)
    data[FRAME_HEADER.size : size] = image.ravel().view(np.uint8)
    return data.view(EVENT_DTYPE)


class OtherStreams:
    def __init__(self, writers: dict[str, Writer]) -> None:
        self.writers = writers
        self.newest = 0  # the latest time among what the last `write` wrote
        self.unsent: deque[int] = deque()  # the times of records that wait for their window
        for name, writer in writers.items():
            writer.configure(float("inf"), name != "frames")

    def write(self, batch: Batch, now: float, *, by_window: bool) -> bool:
        """Returns whether the batch had anything for this client."""
        times: list[int] = []
        for name, writer in self.writers.items():
            if name == "frames":
                for frame in batch.frames:
                    _write(writer, _frame_cells(frame), 1, now)
                    times.append(frame.t)
            elif (records := getattr(batch, name)) is not None:
                _write(writer, records.view(EVENT_DTYPE), len(records), now)
                times += records["t"].tolist()
        if times:
            self.newest = max(times)
            if by_window:
                if self.unsent and is_reset(self.unsent[-1], self.newest):
                    self.unsent.clear()
                self.unsent += sorted(times)
        return bool(times)

    def note_sent(self, end: int) -> None:
        while self.unsent and self.unsent[0] < end:
            self.unsent.popleft()

    def is_filling_up(self, now: float) -> bool:
        for writer in self.writers.values():
            writer.begin(now)
            if writer.room < writer.capacity // 2:
                return True
        return False


def _write(writer: Writer, cells: Records, records: int, now: float) -> None:
    writer.begin(now)
    if writer.room >= len(cells):
        writer.append(cells, len(cells))
        writer.flush()
    else:
        writer.count_missing(0, records)  # so this ring's `dropped` is in records, not cells
    writer.publish()
