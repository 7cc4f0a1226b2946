"""Lays a recording's chunks on one rising timeline, across loops, resets and stray timestamps."""

import dataclasses
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asap_client._protocol import Records
from asapd.base.chunk import Chunk, Recording
from asapd.base.clock_resets import STEP_BACK, Times, resets_in

_MOST_CHUNKS_AHEAD = 16


class Stretch(NamedTuple):
    chunk: Chunk
    shift: int = 0  # an event is due at its timestamp plus this
    end: int | None = None  # where the next stretch starts, if that is known


def stretches(recording: Recording, *, loop: bool) -> Iterator[Stretch]:
    offset = 0  # added to the timestamps themselves, to keep them rising from loop to loop
    shift = 0
    previous: int | None = None
    while True:
        first, latest, count = 0, 0, 0
        for chunk, following in _with_next_timestamp(recording.read(), offset):
            times = chunk.events["t"]
            if len(times) == 0:
                yield Stretch(chunk, shift)
                continue
            before = times[0] if previous is None else previous
            around = np.concatenate(
                [[before], times, [times[-1] if following is None else following]]
            )
            if not len(resets_in(around)):
                yield Stretch(chunk, shift)
            else:
                times = _without_strays(around)
                steps = np.diff(times, prepend=before)
                shifts = shift - np.cumsum(np.where(steps < -STEP_BACK, steps, 0))
                shift = int(shifts[-1])
                yield from _split(chunk, shifts + times - chunk.events["t"])
            previous = int(times[-1])
            if count == 0:
                first = latest = int(times[0])
            latest = max(latest, int(times.max()))
            count += len(times)
        if not loop or previous is None:
            return
        mean_gap = (latest - first) // (count - 1) if count > 1 else 1000
        offset += latest - first + max(mean_gap, 1)
        shift -= latest - previous  # the next loop starts after the latest, not after the last
        previous = latest


def _with_next_timestamp(
    chunks: Iterator[Chunk], offset: int
) -> Iterator[tuple[Chunk, int | None]]:
    waiting: list[Chunk] = []
    for chunk in chunks:
        chunk = _moved(chunk, offset) if offset else chunk
        if len(chunk.events) or len(waiting) >= _MOST_CHUNKS_AHEAD:
            following = int(chunk.events["t"][0]) if len(chunk.events) else None
            yield from ((earlier, following) for earlier in waiting)
            waiting = []
        waiting.append(chunk)
    yield from ((earlier, None) for earlier in waiting)


def _without_strays(around: Times) -> Times:
    """A timestamp that is far from two neighbours that agree is replaced by the one before it."""
    before, times, after = around[:-2], around[1:-1], around[2:]
    is_far = (times < before - STEP_BACK) | (times > after + STEP_BACK)
    return np.where(is_far & (after >= before - STEP_BACK), before, times)


def _split(chunk: Chunk, shifts: Times) -> Iterator[Stretch]:
    borders = [0, *(np.flatnonzero(np.diff(shifts)) + 1).tolist(), len(shifts)]
    for start, end in pairwise(borders):
        part = dataclasses.replace(Chunk() if start else chunk, events=chunk.events[start:end])
        yield Stretch(part, int(shifts[start]))


def _moved(chunk: Chunk, offset: int) -> Chunk:
    def moved(records: Records) -> Records:
        records = records.view(np.uint8).copy().view(records.dtype)
        records["t"] += offset
        return records

    frames = tuple(dataclasses.replace(frame, t=frame.t + offset) for frame in chunk.frames)
    return Chunk(moved(chunk.events), moved(chunk.imu), moved(chunk.triggers), frames)
