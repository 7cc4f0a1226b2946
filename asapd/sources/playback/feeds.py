"""Where playback gets its stretches: from this process, or decoded ahead in a child."""

import contextlib
import fcntl
import itertools
import os
import pickle
import select
import struct
import sys
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from asap_client import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE
from asap_client._protocol import Records
from asapd.base.children import start_child, stop_child
from asapd.base.chunk import NO_EVENTS, NO_IMU, NO_TRIGGERS, Chunk, Recording
from asapd.base.errors import UserError
from asapd.base.playing import mark_as_played
from asapd.formats import ReadOptions, open_recording
from asapd.sources.playback.joining import joined
from asapd.sources.playback.part import Part
from asapd.sources.playback.passes import NoSuchPartError, stretches
from asapd.sources.playback.pauses import with_pauses
from asapd.sources.playback.timeline import Stretch

_SIZES = struct.Struct("<QQ")  # of a message's pickled part, and of its raw events
_PIPE_BYTES = 2**20
_SET_PIPE_SIZE = getattr(fcntl, "F_SETPIPE_SZ", 1031)  # some builds of Python lack the name


class Feed(ABC):
    resolution: tuple[int, int]
    streams: tuple[str, ...]
    origin: int | None = None  # where playback starts, if not at the first record
    ended = False

    @abstractmethod
    def take(self) -> Stretch | None:
        """The next stretch, or None if it is not ready or the feed has ended."""

    def close(self) -> None:  # noqa: B027 - optional
        pass


class LocalFeed(Feed):
    def __init__(
        self, items: Iterator[Stretch], resolution: tuple[int, int], streams: tuple[str, ...]
    ) -> None:
        self._items = items
        self.resolution = resolution
        self.streams = streams

    def take(self) -> Stretch | None:
        stretch = next(self._items, None)
        self.ended = stretch is None
        return stretch

    def close(self) -> None:
        self._items = iter(())  # the reader closes its file as it goes


def local_feed(path: Path, options: ReadOptions, part: Part, *, loop: bool) -> Feed:
    recording, items = _open(path, options, part, loop)
    return LocalFeed(items, recording.resolution, recording.streams)


class ChildFeed(Feed):
    """Decoders hold the GIL for milliseconds and may hang, so they get a process of their own."""

    def __init__(self, path: Path, options: ReadOptions, part: Part, *, loop: bool) -> None:
        self._path = path
        self._marks = mark_as_played(path)
        self._child = start_child(_decode, path, options, part, loop)
        assert self._child.stdout
        self._pipe = self._child.stdout.fileno()
        os.set_blocking(self._pipe, False)
        with contextlib.suppress(OSError):
            fcntl.fcntl(self._pipe, _SET_PIPE_SIZE, _PIPE_BYTES)
        self._messages = self._read_messages()
        try:
            while (message := next(self._messages)) is None:
                select.select([self._pipe], [], [])
        except BaseException:
            self.close()
            raise
        self.resolution, self.streams = message[0]

    def take(self) -> Stretch | None:
        message = None if self.ended else next(self._messages)
        if message is None:
            return None
        rest, events = message
        if rest is None:
            self.ended = True
            return None
        shift, after_gap, imu, triggers, frames = rest
        imu = np.frombuffer(imu, IMU_DTYPE) if imu else NO_IMU
        triggers = np.frombuffer(triggers, TRIGGER_DTYPE) if triggers else NO_TRIGGERS
        return Stretch(Chunk(events, imu, triggers, frames, after_gap=after_gap), shift)

    def close(self) -> None:
        stop_child(self._child)
        self._marks.close()

    def _read_messages(self) -> Iterator[tuple[Any, Records] | None]:
        """Gives None whenever the pipe is empty, and goes on from there."""
        sizes = bytearray(_SIZES.size)
        while True:
            yield from self._fill(memoryview(sizes))
            pickled_size, raw_size = _SIZES.unpack(sizes)
            pickled, raw = bytearray(pickled_size), np.empty(raw_size, np.uint8)
            yield from self._fill(memoryview(pickled))
            yield from self._fill(raw.data)
            rest = pickle.loads(pickled)
            if isinstance(rest, UserError):
                raise rest
            yield rest, raw.view(EVENT_DTYPE)

    def _fill(self, space: memoryview) -> Generator[None, None, None]:
        while len(space):
            try:
                count = os.readv(self._pipe, [space])
            except BlockingIOError:
                yield None
                continue
            if count == 0:
                raise UserError(f"{self._path}: its decoder died with status {self._child.wait()}")
            space = space[count:]


def _send(pipe: BinaryIO, rest: object, events: Records = NO_EVENTS) -> None:
    pickled = pickle.dumps(rest)
    pipe.write(_SIZES.pack(len(pickled), events.nbytes) + pickled)
    pipe.write(events.view(np.uint8).data)
    pipe.flush()


def _open(
    path: Path, options: ReadOptions, part: Part, loop: bool
) -> tuple[Recording, Iterator[Stretch]]:
    recording = open_recording(path, options)
    items = joined(stretches(recording, loop=loop, part=part))
    try:
        # A start that is not there is refused before any client has joined.
        first = list(itertools.islice(items, 1 if part.start else 0))
    except NoSuchPartError as error:
        raise UserError(f"{path}: {error}; `asapd info` gives its length") from error
    return recording, itertools.chain(first, items)


def _decode(path: Path, options: ReadOptions, part: Part, loop: bool) -> None:
    with open(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)  # what a library prints must not land among the events
        sys.stdout = sys.stderr
        try:
            recording, items = _open(path, options, part, loop)
            _send(pipe, (recording.resolution, recording.streams))
            for chunk, shift, _ in with_pauses(items):
                # As bytes: unpickling a structured array builds its dtype anew.
                others = (chunk.imu.tobytes(), chunk.triggers.tobytes(), chunk.frames)
                _send(pipe, (shift, chunk.after_gap, *others), chunk.events)
            _send(pipe, None)
        except UserError as error:
            _send(pipe, UserError(str(error)))
