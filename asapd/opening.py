"""`asapd.open`: a recording as arrays, one window of time after another, in any order."""

import contextlib
import math
import os
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from asap_client import Frame
from asap_client._protocol import Records
from asapd import _core
from asapd.base.arrays import copied, select_events
from asapd.base.chunk import NO_IMU, NO_TRIGGERS, CannotSeek, Chunk, Index
from asapd.base.clock_resets import LONG_AGO
from asapd.base.errors import public_errors
from asapd.formats import ReadOptions, open_recording
from asapd.formats.file import RecordingFile
from asapd.formats.scanned import DecodedCopy
from asapd.settings.keys import checked_values


def open(path: str | os.PathLike[str], **reading: object) -> "OpenRecording":
    """Opens a recording, or a folder of parts, to read windows of it.

    Args:
        reading: the flags for reading a file, such as select="left" or time_unit="ns".

    Raises:
        OSError: the recording is missing or cannot be read.
        ValueError: it is no recording, or an argument does not fit it.
    """
    if unknown := [name for name in reading if not hasattr(ReadOptions(), name)]:
        raise TypeError(f"open() got an unexpected keyword argument {unknown[0]!r}")
    given = {name: np.asarray(each).tolist() for name, each in reading.items() if each is not None}
    values = checked_values({"reading": given}, any_camera_key=False)
    options = ReadOptions(**{key.removeprefix("reading."): value for key, value in values.items()})
    return OpenRecording(Path(os.path.abspath(os.path.expanduser(path))), options)


class OpenRecording:
    """Times are the recording's own, in microseconds. It can be forked, and pickled."""

    def __init__(self, path: Path, options: ReadOptions, copy: DecodedCopy | None = None) -> None:
        self._file = RecordingFile(path, options)
        with public_errors():
            self._recording = recording = open_recording(path, options)
            self.resolution = recording.resolution
            self.streams = recording.streams
            self.calibration = recording.calibration
            self._index: Index | None = None if copy is None or copy.is_lost else copy
            with self._file.explaining_errors():
                span = self._find_span()
        self.start, self.end = span or (0, 0)

    def events(self, start: float | None = None, end: float | None = None) -> Records:
        """Those with start <= t < end, in the file's order, as a new array of EVENT_DTYPE."""
        start, end = _bounds(start, end)
        chunks = self._window("events", start, end)
        parts = [self._events_within(chunk.events, start, end) for chunk in chunks]
        if (
            len(parts) == 1
            and parts[0].flags.writeable
            and 1.5 * len(parts[0]) > len(chunks[0].events)
        ):
            return parts[0]  # it keeps little more alive than it shows
        return copied(parts)

    def imu(self, start: float | None = None, end: float | None = None) -> Records:
        return self._records("imu", NO_IMU, *_bounds(start, end))

    def triggers(self, start: float | None = None, end: float | None = None) -> Records:
        return self._records("triggers", NO_TRIGGERS, *_bounds(start, end))

    def frames(self, start: float | None = None, end: float | None = None) -> tuple[Frame, ...]:
        """Those whose exposure begins in the window."""
        start, end = _bounds(start, end)
        frames = (frame for chunk in self._window("frames", start, end) for frame in chunk.frames)
        return tuple(replace(f, image=f.image.copy()) for f in frames if start <= f.t < end)

    def close(self) -> None:
        self._index = None
        vars(self).pop("_recording", None)  # its files close as they are let go

    def __enter__(self) -> "OpenRecording":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        copy = self._index if isinstance(self._index, DecodedCopy) else None
        return OpenRecording, (self._file.path, self._file.options, copy)

    def __repr__(self) -> str:
        return f"<recording {self._file.path}, from {self.start} to {self.end} µs>"

    def _find_span(self) -> tuple[int, int] | None:
        with contextlib.suppress(CannotSeek):
            self._index = self._index or self._recording.index()
            return self._index.span("events")
        self._index = DecodedCopy(self._file, self._recording)
        return self._index.span("events")

    def _window(self, stream: str, start: int, end: int) -> list[Chunk]:
        if self._index is None:
            raise ValueError(f"{self._file.path} is closed")
        if start >= end or stream not in self.streams:
            return []
        with public_errors():
            try:
                return list(self._index.window(stream, start, end))
            except CannotSeek:  # this stretch is not in order, as all that was seen before was
                self._index = DecodedCopy(self._file, self._recording)
                self.start, self.end = self._index.span("events") or (0, 0)
                return list(self._index.window(stream, start, end))

    def _events_within(self, events: Records, start: int, end: int) -> Records:
        if _core.are_ordinary(events, *self.resolution, LONG_AGO, 0):
            return events[_core.count_before(events, start) : _core.count_before(events, end)]
        # Seen as unsigned, a negative coordinate is too large.
        t, x, y = events["t"], events["x"].view(np.uint16), events["y"].view(np.uint16)
        is_inside = (x < self.resolution[0]) & (y < self.resolution[1])
        kept = select_events(events, is_inside & (start <= t) & (t < end))
        kept["p"] = kept["p"] != 0
        return kept

    def _records(self, stream: str, nothing: Records, start: int, end: int) -> Records:
        parts = [getattr(chunk, stream) for chunk in self._window(stream, start, end)]
        records = np.concatenate([nothing, *parts])
        return records[(start <= records["t"]) & (records["t"] < end)]


def _bounds(start: float | None, end: float | None) -> tuple[int, int]:
    return _whole("start", start, LONG_AGO), _whole("end", end, -LONG_AGO)


def _whole(name: str, time: Any, usual: int) -> int:
    if time is None:
        return usual
    if isinstance(time, bool) or not isinstance(time, int | Integral | Real):
        raise TypeError(f"{name} must be a timestamp in microseconds, not {time!r}")
    if time != time:
        raise ValueError(f"{name} must be a timestamp in microseconds, not {time!r}")
    number = int(time) if isinstance(time, int | Integral) else float(time)
    return math.ceil(min(max(number, LONG_AGO), -LONG_AGO))
