"""Puts IMU samples, frames and triggers ahead of the events of their time.

Files store them as they arrived, and a frame arrives long after its exposure began.
"""

import heapq
import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from asap_client._protocol import Records
from asapd.base.chunk import NO_EVENTS, NO_IMU, NO_TRIGGERS, Chunk
from asapd.base.clock_resets import is_reset

# How far ahead of the events a stream is searched. Without a limit, one that is declared and empty
# would be searched to the end of the file before the first event came out.
LOOKAHEAD_BYTES = 32 << 20

_MOST_EVENTS_HELD = 400_000
_MOST_FRAMES_HELD = 8
_MOST_CHUNKS_HELD = 1024
_MOST_CHUNKS_JOINED = 256
_END_OF_TIME = 2**63


class _Stream:
    def __init__(self, chunks: Iterator[Chunk]) -> None:
        self._chunks = chunks
        self._progress = 0.0
        self.next: Chunk | None = None
        self.start = _END_OF_TIME
        self._last_start = -_END_OF_TIME
        self.after_gap = False  # a hole that no chunk has yet carried
        self.events_were_reset = False  # and this stream has yet to follow

    @property
    def is_after_reset(self) -> bool:
        return is_reset(self._last_start, self.start)

    def due_at(self, progress: float) -> int:
        """After a reset of the clock it waits for the events' own, or until they have passed it."""
        is_early = self.is_after_reset and not self.events_were_reset and self._progress > progress
        return _END_OF_TIME if is_early else self.start

    def search(self, limit: float) -> None:
        while self.next is None and self._progress <= limit:
            chunk = next(self._chunks, None)
            if chunk is None:
                return
            self._progress = chunk.progress
            self.after_gap |= chunk.after_gap
            if (start := _start(chunk)) is not None:
                self.next, self.start = replace(chunk, after_gap=self.after_gap), start
                self.after_gap = False

    def take(self) -> Chunk:
        assert self.next is not None
        self.events_were_reset &= not self.is_after_reset
        self._last_start = self.start
        chunk, self.next, self.start = self.next, None, _END_OF_TIME
        return chunk


def merge(
    events: Iterator[Chunk], others: Iterable[Iterator[Chunk]], lookahead: float = 1.0
) -> Iterator[Chunk]:
    """`lookahead` is a share of the file. An empty chunk tells how far its stream has searched."""
    streams = [_Stream(chunks) for chunks in others]
    if not streams:
        yield from events
        return
    until, progress = -_END_OF_TIME, 0.0
    after_gap = False
    for chunk in carry_gaps(events):
        after_gap = chunk.after_gap and not len(chunk.events)
        if len(times := chunk.events["t"]):
            if is_reset(until, int(min(times[0], times[-1]))):
                yield from _interleave(
                    Chunk(progress=progress), _before_reset(streams, chunk.progress)
                )
            until, progress = int(times[-1]), chunk.progress
            yield from _interleave(chunk, _due(streams, until, progress, lookahead))
    yield from _interleave(Chunk(progress=1.0), _due(streams, _END_OF_TIME - 1, np.inf, 0))
    if after_gap or any(stream.after_gap for stream in streams):
        yield Chunk(progress=1.0, after_gap=True)


def carry_gaps(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Moves the mark of a hole on to the next events, or to an empty chunk at the end."""
    after_gap = False
    for chunk in chunks:
        after_gap |= chunk.after_gap
        marked = after_gap and len(chunk.events) > 0
        yield chunk if marked == chunk.after_gap else replace(chunk, after_gap=marked)
        after_gap &= not marked
    if after_gap:
        yield Chunk(progress=1.0, after_gap=True)


def _due(
    streams: list[_Stream], until: int, progress: float, lookahead: float
) -> Iterator[tuple[int, Chunk]]:
    while True:
        for stream in streams:
            stream.search(progress + lookahead)
        earliest = min(streams, key=lambda stream: stream.due_at(progress))
        if earliest.due_at(progress) > until:
            return
        yield earliest.start, earliest.take()


def _before_reset(streams: list[_Stream], progress: float) -> Iterator[tuple[int, Chunk]]:
    """What the events will now never reach, and would block its stream."""
    for stream in streams:
        stream.events_were_reset = True
        while stream.next and not stream.is_after_reset and stream.next.progress <= progress:
            yield stream.start, stream.take()
            stream.search(progress)


def _interleave(chunk: Chunk, due: Iterator[tuple[int, Chunk]]) -> Iterator[Chunk]:
    events, after_gap = chunk.events, chunk.after_gap
    held: list[Chunk] = []
    for start, other in due:
        # Cutting the events at each frame keeps a quiet scene from piling up frames.
        if other.after_gap or (held and (other.frames or len(held) == _MOST_CHUNKS_JOINED)):
            cut = int(np.searchsorted(events["t"], start))
            yield _join(events[:cut], held, chunk.progress, after_gap and cut > 0)
            events, held, after_gap = events[cut:], [], other.after_gap or (after_gap and not cut)
        held.append(other)
    yield _join(events, held, chunk.progress, after_gap)


def _join(events: Records, others: list[Chunk], progress: float, after_gap: bool) -> Chunk:
    return Chunk(
        events if len(events) else NO_EVENTS,
        _concatenate([other.imu for other in others], NO_IMU),
        _concatenate([other.triggers for other in others], NO_TRIGGERS),
        tuple(frame for other in others for frame in other.frames),
        progress,
        after_gap,
    )


def _concatenate(parts: list[Records], nothing: Records) -> Records:
    filled = [part for part in parts if len(part)] or [nothing]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)


def reorder(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """As `merge`, for a file that is read in one pass: events wait a little for the others."""
    events: deque[Chunk] = deque()
    others: list[tuple[int, int, Chunk]] = []  # a heap
    arrival = itertools.count()
    held_events = held_frames = 0
    progress = 0.0

    def due(until: int, most: int = _END_OF_TIME) -> Iterator[tuple[int, Chunk]]:
        nonlocal held_frames
        while others and others[0][0] <= until and most:
            start, _, other = heapq.heappop(others)
            held_frames -= len(other.frames)
            most -= 1
            yield start, other

    def release() -> Iterator[Chunk]:
        nonlocal held_events, progress
        if not events:
            return _interleave(Chunk(progress=progress), due(_END_OF_TIME, most=1))
        oldest = events.popleft()
        held_events -= len(oldest.events)
        progress = oldest.progress
        return _interleave(oldest, due(int(oldest.events["t"][-1])))

    after_gap = False
    for chunk in carry_gaps(chunks):
        after_gap = chunk.after_gap and not len(chunk.events)
        if len(chunk.events):
            events.append(chunk)
            held_events += len(chunk.events)
        # Each frame on its own, so that the events can be cut at it.
        parts = [Chunk(frames=(frame,)) for frame in chunk.frames]
        for part in (Chunk(imu=chunk.imu, triggers=chunk.triggers), *parts):
            if (start := _start(part)) is not None:
                heapq.heappush(others, (start, next(arrival), part))
        held_frames += len(chunk.frames)
        while (
            held_events > _MOST_EVENTS_HELD
            or held_frames > _MOST_FRAMES_HELD
            or len(events) + len(others) > _MOST_CHUNKS_HELD
        ):
            yield from release()
    while events or others:
        yield from release()
    if after_gap:
        yield Chunk(progress=1.0, after_gap=True)


def _start(chunk: Chunk) -> int | None:
    starts = [int(part["t"][0]) for part in (chunk.imu, chunk.triggers) if len(part)]
    return min(starts + [frame.t for frame in chunk.frames], default=None)
