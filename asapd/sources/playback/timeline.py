"""Lays a recording's chunks on one rising timeline, across resets and stray timestamps."""

import dataclasses
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asapd.base.chunk import Chunk
from asapd.base.clock_resets import STEP_BACK, Times, is_reset
from asapd.base.errors import UserError

_MOST_CHUNKS_AHEAD = 16


class TimedChunk(NamedTuple):
    """A chunk, and its place on the timeline."""

    chunk: Chunk
    shift: int = 0  # an event is due at its timestamp plus this
    end: int | None = None  # where the next chunk starts, if that is known


def on_timeline(chunks: Iterator[Chunk]) -> Iterator[TimedChunk]:
    shift = 0
    previous: int | None = None
    for chunk, following in _with_next_timestamp(chunks):
        times = chunk.events["t"]
        if len(times) == 0:
            yield TimedChunk(chunk, shift)
            continue
        first, last = times.item(0), times.item(-1)
        before = first if previous is None else previous
        after = last if following is None else following
        steps = times[1:] - times[:-1]
        if is_reset(before, first) or is_reset(last, after) or steps.min(initial=0) < -STEP_BACK:
            times = _without_strays(np.concatenate([[before], times, [after]]))
            steps = np.diff(times, prepend=before)
            shifts = shift - np.cumsum(np.where(steps < -STEP_BACK, steps, 0))
            shift, previous = int(shifts[-1]), int(times[-1])
            yield from _split(chunk, shifts + times - chunk.events["t"])
        else:
            previous = last
            yield TimedChunk(chunk, shift)


def _with_next_timestamp(chunks: Iterator[Chunk]) -> Iterator[tuple[Chunk, int | None]]:
    waiting: list[Chunk] = []
    failure = None
    try:
        for chunk in chunks:
            if len(chunk.events) or len(waiting) >= _MOST_CHUNKS_AHEAD:
                following = chunk.events["t"].item(0) if len(chunk.events) else None
                yield from ((earlier, following) for earlier in waiting)
                waiting = []
            waiting.append(chunk)
    except UserError as error:
        failure = error
    yield from ((earlier, None) for earlier in waiting)
    if failure:
        raise failure


def _without_strays(around: Times) -> Times:
    """A timestamp that is far from two neighbours that agree is replaced by the one before it."""
    before, times, after = around[:-2], around[1:-1], around[2:]
    is_far = (times < before - STEP_BACK) | (times > after + STEP_BACK)
    return np.where(is_far & (after >= before - STEP_BACK), before, times)


def _split(chunk: Chunk, shifts: Times) -> Iterator[TimedChunk]:
    borders = [0, *(np.flatnonzero(np.diff(shifts)) + 1).tolist(), len(shifts)]
    for start, end in pairwise(borders):
        part = dataclasses.replace(Chunk() if start else chunk, events=chunk.events[start:end])
        yield TimedChunk(part, int(shifts[start]))
