"""Reads one camera of a recording so that its part and its loop are those of the others too.

Each decoder works the same figures out for itself. If they asked each other, one whose client is
slow would hold up the rest.
"""

import contextlib
import itertools
import logging
from collections.abc import Iterator
from pathlib import Path

from asapd.base.chunk import Recording
from asapd.base.errors import UserError
from asapd.formats import ReadOptions, open_recording
from asapd.sources.playback.joining import joined
from asapd.sources.playback.part import FOREVER, WHOLE, Part
from asapd.sources.playback.passes import NoSuchPartError, Pass, first_timestamp
from asapd.sources.playback.timeline import TimedChunk

Track = tuple[Path, ReadOptions]

_FURTHEST_APART = 60  # seconds between first events: no working sensor is quiet for longer


def open_beside(
    track: Track, partners: tuple[Track, ...], part: Part, *, loop: bool
) -> tuple[Recording, Iterator[TimedChunk], int | None]:
    """Also gives when its first record is due, if it has one."""
    path, recording = track[0], open_recording(*track)
    with _unlogged():
        others = [open_recording(*partner) for partner in partners]
        firsts = [t for t in map(first_timestamp, [recording, *others]) if t is not None]
    if firsts and (apart := (max(firsts) - min(firsts)) / 1e6) > _FURTHEST_APART:
        raise UserError(
            f"{path}: the cameras' first events are {apart:,.0f} s apart, so they were not "
            "recorded on one clock; serve each with a daemon of its own"
        )
    origin = None if part == WHOLE else min(firsts, default=None)
    own = Pass(recording, part, origin, keeps=loop and part.start > 0)
    beside = [Pass(other, part, origin, keeps=False) for other in others]
    items = joined(_looped(own, beside) if loop else own.first())
    try:
        first = list(itertools.islice(items, 1))
    except NoSuchPartError as error:
        raise UserError(f"{path}: {error}; `asapd info` gives its length") from error
    return recording, itertools.chain(first, items), _first_due(first[0]) if first else None


def _looped(own: Pass, others: list[Pass]) -> Iterator[TimedChunk]:
    """The others are measured along the way, so that the first seam finds little left to do."""
    shadows = [_Shadow(other) for other in others]
    for timed in own.first():
        yield timed
        if (due := _first_due(timed)) is not None:
            for shadow in shadows:
                shadow.read_to(due)
    for shadow, other in zip(shadows, others, strict=True):
        shadow.read_to(FOREVER)
        own.last_as_long_as(other)
    yield from own.repeated()


class _Shadow:
    def __init__(self, one_pass: Pass) -> None:
        self._timed_chunks = one_pass.first()
        self._reached = -FOREVER

    def read_to(self, due: int) -> None:
        if self._reached < due:
            with _unlogged(), contextlib.suppress(UserError):
                for timed in self._timed_chunks:
                    self._reached = _first_due(timed) or self._reached
                    if self._reached >= due:
                        return


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    """What is wrong with a camera's data is for its own decoder to say."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _first_due(timed: TimedChunk) -> int | None:
    chunk = timed.chunk
    times = [each["t"].item(0) for each in (chunk.events, chunk.imu, chunk.triggers) if len(each)]
    times += [frame.t for frame in chunk.frames[:1]]
    return min(times) + timed.shift if times else None
