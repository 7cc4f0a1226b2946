"""A trace: what one client was given, package by package. Its events are a recording too."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from asap_client import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE, Calibration, Counts, Frame, Package
from asap_client._native import make_package
from asap_client._protocol import (
    OTHER_STREAMS,
    TRACE_SIGNATURE,
    TRACE_VERSION,
    check_streams,
    decode_calibration,
)
from asapd.base.chunk import Chunk
from asapd.base.records import Array, make_events
from asapd.formats.file import Contents, RecordingFile

_LARGEST_RECORD = 2**30
_LONGEST_LIST = 4096
_DAMAGE = (ValueError, TypeError, LookupError, OverflowError, msgpack.UnpackException)


def is_trace(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as source:
            return source.read(len(TRACE_SIGNATURE)) == TRACE_SIGNATURE
    except OSError:
        return False


@dataclass(slots=True)
class Entry:
    package: Package
    resolution: tuple[int, int]
    calibration: Calibration | None
    counts: Counts
    clock: tuple[int, float, float] | None
    left_out: int  # the packages just before it that the trace lacks
    took: float | None = None  # None if the client never finished with it


class Trace:
    """One pass over a trace. The attributes hold what is known so far."""

    def __init__(self, file: RecordingFile, *, copy: bool = True) -> None:
        self.resolution = (0, 0)
        self.calibration: Calibration | None = None
        self.left_out = 0  # since the last package
        self.ending: str | None = None  # None if the client was killed, or still runs
        self.counts: Counts | None = None  # at the ending
        self.progress = 0.0
        self._file, self._copy = file, copy
        self._records = self._read()
        try:
            _, version, self.wishes = next(self._records)
            if version != TRACE_VERSION:
                raise file.error(
                    f"it is a trace of version {version!r:.20}, and this asapd reads version "
                    f"{TRACE_VERSION}; upgrade asapd"
                )
            self.streams = check_streams(self.wishes["streams"])
            self._take_camera(*next(self._records)[1:])
        except (*_DAMAGE, StopIteration) as error:
            raise file.broken_header() from error

    def entries(self) -> Iterator[Entry]:
        """Up to the last whole package."""
        entry = None
        try:
            for kind, *fields in self._records:
                if kind == "took" and entry:
                    entry.took = float(fields[0])
                    continue
                if entry:
                    yield entry
                    entry = None
                if kind == "package":
                    entry, self.left_out = self._entry(*fields), 0
                elif kind == "camera":
                    self._take_camera(*fields)
                elif kind == "left out":
                    self.left_out += int(fields[0])
                elif kind == "end":
                    self.ending, self.counts = str(fields[0]), _counts(fields[1])
                elif not isinstance(kind, str):  # a later release may add kinds
                    raise ValueError("not a record")
        except _DAMAGE:
            self._file.warn_cut_short("after its last whole package")
        if entry:
            yield entry

    def _read(self) -> Iterator[Any]:
        with self._file.explaining_errors(), self._file.path.open("rb") as source:
            size = os.fstat(source.fileno()).st_size
            records = msgpack.Unpacker(
                source,
                read_size=1 << 16,
                max_buffer_size=_LARGEST_RECORD,
                max_array_len=_LONGEST_LIST,
                max_map_len=_LONGEST_LIST,
            )
            end = 0
            for record in records:
                end = records.tell()
                self.progress = min(end / size, 1.0)
                yield record
            if end < source.tell():
                raise ValueError("a record is unfinished")

    def _take_camera(self, resolution: Any, calibration: Any, *_: Any) -> None:
        width, height = map(int, resolution)
        self.resolution = width, height
        self.calibration = None if calibration is None else decode_calibration(calibration)

    def _entry(self, sequence: int, data: bytes, marks: bytes | None, *fields: Any) -> Entry:
        span, *figures, others, counts, clock = fields[:10]
        events = _records(data, EVENT_DTYPE) if self._copy else np.frombuffer(data, EVENT_DTYPE)
        chosen = np.ones(len(events), bool) if marks is None else np.frombuffer(marks, "u1") != 0
        if len(chosen) != len(events):
            raise ValueError("the marks are not of these events")
        streams = tuple(
            _DECODERS[name](others[name]) if name in self.streams else None
            for name in OTHER_STREAMS
        )
        step = fields[10] if len(fields) > 10 else 0
        package = make_package(events, chosen, streams, step, sequence, *figures, *span or ())
        line = None if clock is None else (int(clock[0]), float(clock[1]), float(clock[2]))
        camera = self.resolution, self.calibration
        return Entry(package, *camera, _counts(counts), line, self.left_out)


def _counts(numbers: Any) -> Counts:
    return Counts(*map(int, numbers[:9]))


def _records(data: bytes, dtype: np.dtype[Any]) -> Array:
    return np.frombuffer(bytearray(memoryview(data)), dtype)


def _frame(t: int, exposure: float, position: Any, shape: Any, depth: int, pixels: bytes) -> Frame:
    image = _records(pixels, np.dtype({1: "u1", 2: "<u2"}[depth]))
    x, y = map(int, position)
    return Frame(int(t), float(exposure), image.reshape(shape), (x, y))


_DECODERS: dict[str, Any] = {
    "imu": lambda data: _records(data, IMU_DTYPE),
    "frames": lambda frames: tuple(_frame(*fields[:6]) for fields in frames),
    "triggers": lambda data: _records(data, TRIGGER_DTYPE),
}


def open_file(file: RecordingFile) -> Contents:
    def read() -> Iterator[Chunk]:
        trace = Trace(file, copy=False)
        for entry in trace.entries():
            package, events = entry.package, entry.package.events
            yield Chunk(
                make_events(*(events[name] for name in "txyp")),  # without the marks
                progress=trace.progress,
                after_gap=package.after_gap or entry.left_out > 0,
                **{name: getattr(package, name) for name in trace.streams},
            )

    trace = Trace(file)
    camera = next(trace.entries(), trace)  # the daemon may have had none at first
    size = camera.resolution if all(camera.resolution) else None
    return Contents("trace", size, ("events", *trace.streams), read, calibration=camera.calibration)
