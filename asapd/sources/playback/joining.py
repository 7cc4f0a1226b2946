"""Joins a file's small packets, since each chunk costs the serving loop several ticks' work."""

from collections.abc import Iterator

import numpy as np

from asap_client._protocol import Records
from asapd.base.chunk import Chunk
from asapd.base.errors import UserError
from asapd.sources.playback.timeline import TimedChunk

_MOST_BYTES = 2**18  # a quarter of the decoder's pipe
_MOST_PARTS = 64


def size_of(chunk: Chunk) -> int:
    """In bytes."""
    images = sum(frame.image.nbytes for frame in chunk.frames) if chunk.frames else 0
    return chunk.events.nbytes + chunk.imu.nbytes + chunk.triggers.nbytes + images


def joined(timed_chunks: Iterator[TimedChunk]) -> Iterator[TimedChunk]:
    """Never across a hole, or a reset of the clock."""
    run = _Run(0)
    failure = None
    try:
        for chunk, shift, _ in timed_chunks:
            size = size_of(chunk)
            if not run.takes(chunk, shift, size):
                if run.chunks:
                    yield run.timed()
                run = _Run(shift)
            run.add(chunk, size)
    except UserError as error:
        failure = error
    if run.chunks:
        yield run.timed()
    if failure:
        raise failure


class _Run:
    def __init__(self, shift: int) -> None:
        self.chunks: list[Chunk] = []
        self._shift = shift
        self._size = 0
        self._imu: list[Records] = []
        self._triggers: list[Records] = []

    def takes(self, chunk: Chunk, shift: int, size: int) -> bool:
        return (
            shift == self._shift
            and not chunk.after_gap
            and self._size + size <= _MOST_BYTES
            and len(self.chunks) < _MOST_PARTS
            and _follows(chunk.imu, self._imu)
            and _follows(chunk.triggers, self._triggers)
        )

    def add(self, chunk: Chunk, size: int) -> None:
        self.chunks.append(chunk)
        self._size += size
        if len(chunk.imu):
            self._imu.append(chunk.imu)
        if len(chunk.triggers):
            self._triggers.append(chunk.triggers)

    def timed(self) -> TimedChunk:
        first = self.chunks[0]
        events = [chunk.events for chunk in self.chunks if len(chunk.events)]
        whole = Chunk(
            _join(events or [first.events]),
            _join(self._imu or [first.imu]),
            _join(self._triggers or [first.triggers]),
            tuple(frame for chunk in self.chunks for frame in chunk.frames),
            after_gap=first.after_gap,
        )
        return TimedChunk(whole, self._shift)


def _follows(records: Records, parts: list[Records]) -> bool:
    return not parts or not len(records) or records["t"].item(0) >= parts[-1]["t"].item(-1)


def _join(parts: list[Records]) -> Records:
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
