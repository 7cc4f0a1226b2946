"""Where playback gets its stretches: from this process, or decoded ahead in a child."""

import contextlib
import dataclasses
import fcntl
import os
import pickle
import select
import struct
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records
from asapd.base.children import start_child, stop_child
from asapd.base.chunk import NO_EVENTS, Chunk
from asapd.base.errors import UserError
from asapd.base.playing import mark_as_played
from asapd.formats import ReadOptions, open_recording
from asapd.sources.playback.pauses import with_pauses
from asapd.sources.playback.timeline import Stretch, stretches

_SIZES = struct.Struct("<QQ")  # of a message's pickled part, and of its raw events
_PIPE_BYTES = 2**20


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


class ChildFeed(Feed):
    """Decoders hold the GIL for milliseconds and may hang, so they get a process of their own."""

    def __init__(self, path: Path, options: ReadOptions, *, loop: bool) -> None:
        self._path = path
        self._marks = mark_as_played(path)
        self._child = start_child(_decode, path, options, loop)
        assert self._child.stdout
        self._pipe = self._child.stdout.fileno()
        os.set_blocking(self._pipe, False)
        with contextlib.suppress(OSError):
            fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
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
        chunk, shift = rest
        return Stretch(dataclasses.replace(chunk, events=events) if chunk else Chunk(events), shift)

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


def _decode(path: Path, options: ReadOptions, loop: bool) -> None:
    with open(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)  # what a library prints must not land among the events
        try:
            recording = open_recording(path, options)
            _send(pipe, (recording.resolution, recording.streams))
            for chunk, shift, _ in with_pauses(stretches(recording, loop=loop)):
                has_more = len(chunk.imu) or len(chunk.triggers) or chunk.frames
                rest = dataclasses.replace(chunk, events=NO_EVENTS) if has_more else None
                _send(pipe, (rest, shift), chunk.events)
            _send(pipe, None)
        except UserError as error:
            _send(pipe, UserError(str(error)))
