"""Lays a recording's chunks on one rising timeline, across loops and resets of its clock."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asap_client._records import Records
from asapd.sources.recording import Chunk, Recording

STEP_BACK = 10_000  # microseconds: less than this is jitter
_WITNESSES = 3  # events either side that tell a reset from one stray timestamp


class Stretch(NamedTuple):
    chunk: Chunk
    shift: int = 0  # an event is due at its timestamp plus this
    end: int | None = None  # where the next stretch starts, if that is known


def stretches(recording: Recording, *, loop: bool) -> Iterator[Stretch]:
    offset = 0  # added to the timestamps themselves, to keep them rising from loop to loop
    shift = 0
    recent: list[int] = []
    while True:
        first, latest, count = None, 0, 0
        for chunk in recording.read():
            chunk = _moved(chunk, offset) if offset else chunk
            times = chunk.events["t"]
            if len(times):
                first = int(times[0]) if first is None else first
                latest = max(latest, int(times.max())) if count else int(times.max())
                count += len(times)
            start = 0
            for index, step in _resets(recent, chunk.events):
                yield Stretch(dataclasses.replace(chunk, events=chunk.events[start:index]), shift)
                chunk, start = Chunk(chunk.events), index
                shift += step
            recent = (recent + times[-_WITNESSES:].tolist())[-_WITNESSES:]
            yield Stretch(dataclasses.replace(chunk, events=chunk.events[start:]), shift)
        if not loop or first is None:
            return
        mean_gap = (latest - first) // (count - 1) if count > 1 else 1000
        offset += latest - first + max(mean_gap, 1)
        shift -= latest - recent[-1]  # undoes the resets: the next loop starts after the latest


def _resets(recent: list[int], events: Records) -> Iterator[tuple[int, int]]:
    """Where the clock steps back and stays there, and by how much."""
    times = np.concatenate([np.array(recent, np.int64), events["t"]])
    for index in (np.flatnonzero(np.diff(times) < -STEP_BACK) + 1).tolist():
        before = times[max(index - _WITNESSES, 0) : index]
        after = times[index : index + _WITNESSES]
        if index >= len(recent) and len(after) > 1 and before.min() - after.max() > STEP_BACK:
            yield index - len(recent), int(before[-1] - after[0])


def _moved(chunk: Chunk, offset: int) -> Chunk:
    def moved(records: Records) -> Records:
        records = records.view(np.uint8).copy().view(records.dtype)
        records["t"] += offset
        return records

    frames = tuple(dataclasses.replace(frame, t=frame.t + offset) for frame in chunk.frames)
    return Chunk(moved(chunk.events), moved(chunk.imu), moved(chunk.triggers), frames)
