"""Indexes for files in which a time cannot be looked up. Each takes one pass to make."""

import contextlib
import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

import lz4.frame
import numpy as np

from asap_client import EVENT_DTYPE
from asapd.base.arrays import join_events
from asapd.base.chunk import Chunk, Index, Recording
from asapd.formats.file import RecordingFile
from asapd.formats.index import Blocks, times_in

_Place = TypeVar("_Place")
_EVENTS_IN_A_BLOCK = 16384


class _Scanned(Index, Generic[_Place]):
    def __init__(self, blocks: Iterable[tuple[str, _Place, Iterable[Chunk]]]) -> None:
        """Takes each block's stream, the place to find it again, and what it has."""
        found: dict[str, list[tuple[_Place, int, int]]] = {}
        for stream, place, chunks in blocks:
            if times := [each for chunk in chunks if len(each := times_in(chunk, stream))]:
                bounds = int(min(map(np.min, times))), int(max(map(np.max, times)))
                found.setdefault(stream, []).append((place, *bounds))
        self._places = {stream: [row[0] for row in rows] for stream, rows in found.items()}
        self._blocks = {
            stream: Blocks([row[1] for row in rows], [row[2] for row in rows])
            for stream, rows in found.items()
        }

    def span(self, stream: str) -> tuple[int, int] | None:
        return self._blocks[stream].span if stream in self._blocks else None

    def window(self, stream: str, start: int, end: int) -> Iterator[Chunk]:
        for number in self._blocks[stream].touching(start, end) if stream in self._blocks else ():
            yield from self._read(stream, self._places[stream][number])

    def _read(self, stream: str, place: _Place) -> Iterable[Chunk]:
        raise NotImplementedError


# Reads block by block, from a checkpoint or from the beginning. It gives each with its checkpoint.
Steps = Callable[[Any], Iterator[tuple[Any, Iterable[Chunk]]]]


def read_steps(steps: Steps) -> Iterator[Chunk]:
    return (chunk for _, chunks in steps(None) for chunk in chunks)


class Checkpoints(_Scanned[Any]):
    """For a decoder that can go on from a place in the file, given its state there."""

    def __init__(self, file: RecordingFile, steps: Steps) -> None:
        def blocks() -> Iterator[tuple[str, Any, list[Chunk]]]:
            for checkpoint, decoded in steps(None):
                if chunks := list(decoded):
                    file.show_indexing(chunks[-1].progress)
                yield from ((stream, checkpoint, chunks) for stream in ("events", "triggers"))

        self._steps = steps
        super().__init__(blocks())

    def _read(self, stream: str, place: Any) -> Iterable[Chunk]:
        return next((list(chunks) for _, chunks in self._steps(place)), [])


class DecodedCopy(_Scanned[tuple[int, int]]):
    """For any other file: its records, compressed, in a temporary file with no name."""

    def __init__(self, file: RecordingFile, recording: Recording) -> None:
        try:
            with tempfile.TemporaryFile() as copy:
                super().__init__(
                    (stream, (copy.tell(), copy.write(_packed(chunk, stream))), [chunk])
                    for stream, chunk in _blocks_of(file, recording)
                )
                copy.flush()
                self._hold(os.dup(copy.fileno()))
        except OSError as error:
            problem = f"cannot keep its decoded copy in {tempfile.gettempdir()} ({error.strerror})"
            raise file.error(f"{problem}; make room, or set TMPDIR") from error

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In another process, which opens the first one's file."""
        vars(self).update(state)
        self.is_lost = True
        with contextlib.suppress(OSError):
            if _identity_of(self._name) == self._identity:
                self._hold(os.open(self._name, os.O_RDONLY))

    def _hold(self, descriptor: int) -> None:
        weakref.finalize(self, os.close, descriptor)
        self._descriptor, self._name = descriptor, f"/proc/{os.getpid()}/fd/{descriptor}"
        self._identity = _identity_of(descriptor)
        self.is_lost = False  # unpickled after its maker has closed it, or on another machine

    def _read(self, stream: str, place: tuple[int, int]) -> Iterable[Chunk]:
        data = lz4.frame.decompress(os.pread(self._descriptor, place[1], place[0]))
        if stream == "events":
            return [Chunk(np.frombuffer(data, EVENT_DTYPE))]
        return [Chunk(**{stream: pickle.loads(data)})]


def _identity_of(file: int | str) -> tuple[int, ...]:
    facts = os.stat(file)
    return facts.st_dev, facts.st_ino, facts.st_size, facts.st_mtime_ns


def _packed(chunk: Chunk, stream: str) -> bytes:
    data = chunk.events.tobytes() if stream == "events" else pickle.dumps(getattr(chunk, stream))
    return bytes(lz4.frame.compress(data))


def _blocks_of(file: RecordingFile, recording: Recording) -> Iterator[tuple[str, Chunk]]:
    held, count = [], 0
    for chunk in recording.read():
        file.show_indexing(chunk.progress)
        others = (name for name in recording.streams if name != "events")
        yield from ((name, chunk) for name in others if len(getattr(chunk, name)))
        held.append(chunk.events)
        if (count := count + len(chunk.events)) >= _EVENTS_IN_A_BLOCK:
            parts = np.array_split(join_events(held), count // _EVENTS_IN_A_BLOCK)
            yield from (("events", Chunk(part)) for part in parts)
            held, count = [], 0
    yield "events", Chunk(join_events(held))
