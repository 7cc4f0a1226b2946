"""Where playback gets its chunks: from this process, or decoded ahead in a child."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from asap_client import IMU_DTYPE, TRIGGER_DTYPE, Calibration
from asapd.base.child_pipe import ChildPipe, ParentPipe
from asapd.base.chunk import NO_IMU, NO_TRIGGERS, Chunk, Recording
from asapd.base.errors import UserError
from asapd.base.playing import mark_as_played
from asapd.formats import ReadOptions, open_recording
from asapd.sources.playback.joining import joined
from asapd.sources.playback.part import Part
from asapd.sources.playback.partners import Track, open_beside
from asapd.sources.playback.passes import NoSuchPartError, timed_chunks
from asapd.sources.playback.pauses import with_pauses
from asapd.sources.playback.timeline import TimedChunk


class Feed(ABC):
    resolution: tuple[int, int]
    streams: tuple[str, ...]
    model: str | None = None  # of the camera that was recorded
    serial: str | None = None
    calibration: Calibration | None = None
    settings: dict[str, Any] | None = None
    origin: int | None = None  # when it begins, if that is known before its first record
    ended = False

    @abstractmethod
    def take(self) -> TimedChunk | None:
        """The next chunk, or None if it is not ready or the feed has ended."""

    def close(self) -> None:  # noqa: B027 - optional
        pass


class LocalFeed(Feed):
    def __init__(
        self, items: Iterator[TimedChunk], resolution: tuple[int, int], streams: tuple[str, ...]
    ) -> None:
        self._items = items
        self.resolution = resolution
        self.streams = streams

    def take(self) -> TimedChunk | None:
        timed = next(self._items, None)
        self.ended = timed is None
        return timed

    def close(self) -> None:
        self._items = iter(())  # the reader closes its file as it goes


def local_feed(path: Path, options: ReadOptions, part: Part, *, loop: bool) -> Feed:
    recording, items = _open(path, options, part, loop)
    feed = LocalFeed(items, recording.resolution, recording.streams)
    feed.calibration = recording.calibration
    return feed


class ChildFeed(Feed):
    """Decoders hold the GIL for milliseconds and may hang, so they get a process of their own."""

    def __init__(
        self,
        path: Path,
        options: ReadOptions,
        part: Part,
        *,
        loop: bool,
        partners: tuple[Track, ...] = (),
    ) -> None:
        """`partners` are played beside it, each by a feed of its own."""
        self._marks = mark_as_played(path)
        name = f"{path}: its decoder"
        self._child = ChildPipe(name, _decode, path, options, part, loop, partners)
        try:
            *facts, self.calibration, self.settings = self._child.wait()[0]
            self.resolution, self.streams, self.model, self.serial, self.origin = facts
        except BaseException:
            self.close()
            raise

    def take(self) -> TimedChunk | None:
        message = None if self.ended else self._child.take()
        if message is None:
            return None
        rest, events = message
        if rest is None:
            self.ended = True
            return None
        shift, after_gap, imu, triggers, frames = rest
        imu = np.frombuffer(imu, IMU_DTYPE) if imu else NO_IMU
        triggers = np.frombuffer(triggers, TRIGGER_DTYPE) if triggers else NO_TRIGGERS
        return TimedChunk(Chunk(events, imu, triggers, frames, after_gap=after_gap), shift)

    def close(self) -> None:
        self._child.close()
        self._marks.close()


def _open(
    path: Path, options: ReadOptions, part: Part, loop: bool
) -> tuple[Recording, Iterator[TimedChunk]]:
    recording = open_recording(path, options)
    items = joined(timed_chunks(recording, loop=loop, part=part))
    try:
        # A start that is not there is refused before any client has joined.
        first = list(itertools.islice(items, 1 if part.start else 0))
    except NoSuchPartError as error:
        raise UserError(f"{path}: {error}; `asapd info` gives its length") from error
    return recording, itertools.chain(first, items)


def _decode(
    pipe: ParentPipe,
    path: Path,
    options: ReadOptions,
    part: Part,
    loop: bool,
    partners: tuple[Track, ...],
) -> None:
    if partners:
        recording, items, origin = open_beside((path, options), partners, part, loop=loop)
    else:
        (recording, items), origin = _open(path, options, part, loop), None
    facts = (recording.resolution, recording.streams, recording.model, recording.serial, origin)
    pipe.send((*facts, recording.calibration, recording.settings))
    for chunk, shift, _ in with_pauses(items):
        # As bytes: unpickling a structured array builds its dtype anew.
        others = (chunk.imu.tobytes(), chunk.triggers.tobytes(), chunk.frames)
        pipe.send((shift, chunk.after_gap, *others), chunk.events)
    pipe.send(None)
