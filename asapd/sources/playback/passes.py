"""Goes through a recording, or a part of it, once or again and again."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from asap_client._protocol import Records
from asapd.base.chunk import Chunk, Recording
from asapd.base.clock_resets import STEP_BACK
from asapd.base.errors import UserError
from asapd.sources.playback.joining import size_of
from asapd.sources.playback.part import FOREVER, WHOLE, Part, trimmed
from asapd.sources.playback.timeline import TimedChunk, on_timeline

_MOST_BYTES_KEPT = 2**26


class NoSuchPartError(UserError):
    """Its message lacks the recording's name."""


def timed_chunks(recording: Recording, *, loop: bool, part: Part = WHOLE) -> Iterator[TimedChunk]:
    """In a loop the timestamps themselves are moved, so that they keep rising."""
    origin = None if part == WHOLE else first_timestamp(recording)
    one_pass = Pass(recording, part, origin, keeps=loop and part.start > 0)
    yield from one_pass.first()
    if loop:
        yield from one_pass.repeated()


def first_timestamp(recording: Recording) -> int | None:
    chunks = (chunk for chunk in recording.read() if len(chunk.events))
    return next((int(chunk.events["t"][0]) for chunk in chunks), None)


class Pass:
    """With `keeps`, a short part is kept: to find it again may mean decoding all before it."""

    def __init__(
        self, recording: Recording, part: Part, origin: int | None, *, keeps: bool
    ) -> None:
        """The part counts from the timestamp `origin`."""
        self.events = 0
        self._recording = recording
        self._part = part
        self._kept: list[TimedChunk] | None = [] if keeps else None
        self._span = (-FOREVER, FOREVER) if origin is None else part.span_from(origin)
        self._is_cut = False  # the recording goes on after the part
        self._first = self._latest = 0  # timestamps, with no strays
        self._first_due = self._last_due = 0  # on the timeline

    def first(self) -> Iterator[TimedChunk]:
        kept_bytes = 0
        for timed in self._read():
            self._measure(timed)
            if self._kept is not None:
                self._kept.append(timed)
                if (kept_bytes := kept_bytes + size_of(timed.chunk)) > _MOST_BYTES_KEPT:
                    self._kept = None
            yield timed

    def repeated(self) -> Iterator[TimedChunk]:
        """Once `first` is through."""
        if not self.events:
            return
        offset = shift = 0
        offset_step, period = self._steps()
        while True:
            offset, shift = offset + offset_step, shift + period - offset_step
            for chunk, own_shift, _ in self._read() if self._kept is None else self._kept:
                yield TimedChunk(_moved(chunk, offset), own_shift + shift)

    def last_as_long_as(self, other: "Pass") -> None:
        """If all do so with each other, they repeat in step."""
        if self.events and other.events:
            self.events += other.events
            self._first = min(self._first, other._first)
            self._latest = max(self._latest, other._latest)
            self._first_due = min(self._first_due, other._first_due)
            self._last_due = max(self._last_due, other._last_due)
        self._is_cut |= other._is_cut

    def _steps(self) -> tuple[int, int]:
        """From one pass to the next: in the timestamps, and on the timeline."""
        length, (begin, end) = self._last_due - self._first_due, self._span
        if self._is_cut:
            pause = end - begin - length
        else:
            pause = length // (self.events - 1) if self.events > 1 else 1000
        return self._latest - self._first + max(pause, 1), length + max(pause, 1)

    def _measure(self, timed: TimedChunk) -> None:
        times = timed.chunk.events["t"]
        if len(times) == 0:
            return
        if self.events == 0:
            self._first = self._latest = times.item(0)
            self._first_due = self._first + timed.shift
        # A stray timestamp has a chunk to itself, and must not set the length of the loop.
        if len(times) > 1 or timed.shift == 0:
            self._latest = max(self._latest, int(times.max()))
        self._last_due = times.item(-1) + timed.shift
        self.events += len(times)

    def _read(self) -> Iterator[TimedChunk]:
        if self._part == WHOLE:
            return on_timeline(self._recording.read())
        return self._read_part()

    def _read_part(self) -> Iterator[TimedChunk]:
        begin, end = self._span
        chunks = self._recording.read(begin) if self._part.start else self._recording.read()
        begin = begin if self._part.start else -FOREVER  # other streams may precede the events
        has_begun = not self._part.start
        after_gap, last_due = False, -FOREVER
        for chunk, shift, _ in on_timeline(chunks):
            after_gap |= chunk.after_gap
            inside = trimmed(chunk, begin - shift, end - shift)
            inside.after_gap = False
            if len(times := chunk.events["t"]):
                # The hole lies between the last event and this one, and may miss the part.
                inside.after_gap = after_gap and times.item(0) + shift > begin and last_due < end
                after_gap, last_due = False, times.item(-1) + shift
            if size_of(inside) or inside.after_gap:
                has_begun = True
                yield TimedChunk(inside, shift)
            self._is_cut = last_due >= end
            if last_due >= end + STEP_BACK:  # up to then, a slightly late event may still come
                return
        if not has_begun and not self._is_cut:
            raise NoSuchPartError(f"it ends before the start, at {self._part.start:g} s")
        if after_gap and not self._is_cut:
            yield TimedChunk(Chunk(after_gap=True))


def _moved(chunk: Chunk, offset: int) -> Chunk:
    def moved(records: Records) -> Records:
        if len(records):
            records = records.view(np.uint8).copy().view(records.dtype)
            records["t"] += offset
        return records

    frames = tuple(dataclasses.replace(frame, t=frame.t + offset) for frame in chunk.frames)
    events, imu, triggers = moved(chunk.events), moved(chunk.imu), moved(chunk.triggers)
    return Chunk(events, imu, triggers, frames, after_gap=chunk.after_gap)
