"""The IMU samples, triggers and frames that playback has fetched, until they are due."""

from collections import deque

import numpy as np

from asap_client import Frame
from asap_client._protocol import Records
from asapd.base.chunk import Chunk
from asapd.base.records import pack_frames
from asapd.sources.playback.part import FOREVER

Others = tuple[Records | None, bytes | None, Records | None]  # as in a Batch


class _TimedRecords:
    def __init__(self) -> None:
        self._parts: deque[tuple[Records, int]] = deque()
        self.next_due = FOREVER

    def add(self, records: Records, shift: int) -> None:
        if len(records):
            self._parts.append((records, shift))
            self._note_next()

    def take_before(self, time: int) -> Records | None:
        taken = []
        while self.next_due < time:
            records, shift = self._parts.popleft()
            count = max(int(records["t"].searchsorted(time - shift)), 1)
            taken.append(records[:count])
            if count < len(records):
                self._parts.appendleft((records[count:], shift))
            self._note_next()
        return np.concatenate(taken) if len(taken) > 1 else taken[0] if taken else None

    def _note_next(self) -> None:
        parts = self._parts
        self.next_due = parts[0][0]["t"].item(0) + parts[0][1] if parts else FOREVER


class OtherRecords:
    def __init__(self) -> None:
        self.next_due = FOREVER
        self._imu = _TimedRecords()
        self._triggers = _TimedRecords()
        self._frames: deque[tuple[int, Frame]] = deque()

    def add(self, chunk: Chunk, shift: int) -> int | None:
        """Returns when the first of the chunk's is due, if it has any."""
        starts = [part["t"].item(0) for part in (chunk.imu, chunk.triggers) if len(part)]
        if chunk.frames:
            starts.append(chunk.frames[0].t)
        if not starts:
            return None
        self._imu.add(chunk.imu, shift)
        self._triggers.add(chunk.triggers, shift)
        self._frames.extend((frame.t + shift, frame) for frame in chunk.frames)
        self._note_next()
        return int(min(starts)) + shift

    def take_before(self, until: int) -> Others:
        frames = []
        while self._frames and self._frames[0][0] < until:
            frames.append(self._frames.popleft()[1])
        imu, triggers = self._imu.take_before(until), self._triggers.take_before(until)
        self._note_next()
        return imu, pack_frames(frames) or None, triggers

    def _note_next(self) -> None:
        next_frame = self._frames[0][0] if self._frames else FOREVER
        self.next_due = min(self._imu.next_due, self._triggers.next_due, next_frame)
