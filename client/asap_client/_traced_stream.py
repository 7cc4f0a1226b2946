"""A stream that keeps what it gives. It is a subclass, so that other streams pay nothing for it."""

import warnings
from dataclasses import astuple
from operator import add
from time import perf_counter
from typing import Any

import msgpack

from ._errors import RefusedError
from ._native import Package
from ._protocol.calibration import encode_calibration
from ._protocol.streams import OTHER_STREAMS
from ._protocol.trace import TRACE_NAME, TRACE_VERSION
from ._stream import Stream
from ._trace_file import TraceFile

_ROOM_FOR_THE_END = 1024  # bytes
_OF_THE_PROTOCOL = ("type", "layout", "reads_spans")


class TracedStream(Stream):
    _file: TraceFile | None = None  # while packages go into it
    _closing_file: TraceFile | None = None

    def _begin_trace(self, path: str, most_bytes: int) -> None:
        self._pack = msgpack.Packer(unicode_errors="backslashreplace").pack
        self._path, self._most_bytes = path, most_bytes - _ROOM_FOR_THE_END
        self._began: float | None = None  # if the package in hand is in the trace
        self._reported: float | None = None
        self._left_out = 0
        self._camera: tuple[object, ...] = ()
        wishes = {key: value for key, value in self._hello.items() if key not in _OF_THE_PROTOCOL}
        header = self._pack([TRACE_NAME, TRACE_VERSION, wishes])
        self._file = TraceFile(path, header + self._camera_record(self.resolution))

    def receive(self, timeout: float | None = None) -> Package | None:
        self._note_time()
        try:
            package = super().receive(timeout)
        except (EOFError, ConnectionError) as error:
            if self._end:
                self._end_trace(str(error))
            raise
        if package is not None and (file := self._file):
            self._keep(file, package)
        return package

    def __next__(self) -> Package:
        try:
            return self.receive()  # type: ignore[return-value]  # None is for a timeout
        except EOFError:
            raise StopIteration from None

    def report(self, seconds: float) -> None:
        super().report(seconds)
        self._reported = float(seconds)

    def _finish(self) -> None:
        self._note_time()
        super()._finish()

    def _shut(self, error: type[Exception], message: str, *, forked: bool) -> None:
        if forked:
            self._file = None
        super()._shut(error, message, forked=forked)
        self._end_trace(message)

    def _note_time(self) -> None:
        if (file := self._file) and (began := self._began) is not None:
            self._began, reported = None, self._reported
            file.add(self._pack(("took", perf_counter() - began if reported is None else reported)))

    def _keep(self, file: TraceFile, package: Package) -> None:
        """Packs it at once, since the algorithm may change its arrays."""
        if file.failure or file.is_behind:
            self._leave_out(file)
            return
        try:
            span: tuple[int, int] | None = (package.start, package.end)
        except RefusedError:  # an old daemon has none
            span = None
        if snapshot := self._snapshot():
            counts, resolution = [*map(add, self._earlier_counts, snapshot[0])], snapshot[1]
        else:  # another thread has just closed it
            counts, resolution = [*self._earlier_counts], self._last_resolution
        others = None
        if self._hello["streams"]:
            others = {name: _plain(package, name) for name in self._hello["streams"]}
            dropped = self._other_streams.dropped()
            counts += [dropped.get(name, 0) for name in OTHER_STREAMS]
        if self._hello.get("pool"):
            counts += [0] * (8 - len(counts)) + [
                self._earlier_shared + (snapshot[4] if snapshot else 0)
            ]
        chosen = package.chosen.tobytes()
        record = self._pack(
            (
                "package",
                package.sequence,
                package.events.tobytes(),
                chosen if 0 in chosen else None,
                span,
                package.gamma,
                package.dropped,
                package.after_gap,
                package.building_time,
                package.delivery_time,
                package.latency,
                others,
                counts,
                self._clock_line(),
                package.threshold_step,
            )
        )
        if self._camera != (resolution, self._calibration):
            record = self._camera_record(resolution) + record
        if file.size + len(record) > self._most_bytes:
            self._give_up("it has reached its size limit (see trace_mib)")
            return
        if self._left_out:
            self._note_left_out(file)
        file.add(record)
        self._reported, self._began = None, perf_counter()

    def _camera_record(self, resolution: tuple[int, int]) -> bytes:
        self._camera = (resolution, calibration := self._calibration)
        return self._pack(("camera", resolution, calibration and encode_calibration(calibration)))

    def _leave_out(self, file: TraceFile) -> None:
        if file.failure:
            self._give_up(file.failure)
            return
        self._left_out += 1
        if self._left_out == 1:
            self._warn("lacks packages, as its disk is too slow")

    def _note_left_out(self, file: TraceFile) -> None:
        file.add(self._pack(("left out", self._left_out)))
        self._left_out = 0

    def _give_up(self, reason: str) -> None:
        self._end_trace(reason, wait=False)
        self._warn(f"ends here: {reason}")

    def _end_trace(self, reason: str, *, wait: bool = True) -> None:
        self._note_time()
        if file := self._file:
            self._file, self._closing_file = None, file
            if self._left_out:
                self._note_left_out(file)
            file.add(self._pack(("end", reason[:100], astuple(self.counts))))
            file.finish()
        if wait and self._closing_file:
            self._closing_file.close()
            if file and file.failure:
                self._warn(f"is cut short: {file.failure}")

    def _warn(self, what: str) -> None:
        warnings.warn(f"the trace {self._path} {what}", RuntimeWarning, stacklevel=2)


def _plain(package: Package, stream: str) -> Any:
    if stream != "frames":
        return getattr(package, stream).tobytes()
    return [
        (frame.t, frame.exposure, frame.position, image.shape, image.itemsize, image.tobytes())
        for frame in package.frames
        for image in [frame.image]
    ]
