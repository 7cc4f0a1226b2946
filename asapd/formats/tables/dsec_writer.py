"""HDF5 in DSEC's layout: events/t, x, y and p, with t_offset and ms_to_idx."""

import io
import os
from typing import Any, BinaryIO

import h5py
import numpy as np

from asap_client._protocol import Records
from asapd.base.arrays import join_events
from asapd.base.chunk import NO_EVENTS, Chunk, Recording
from asapd.base.clock_resets import LONG_AGO, STEP_BACK, Times, resets_in
from asapd.base.records import Array

_CHUNK_ROWS = 16384
_ROWS_AT_ONCE = 8 * _CHUNK_ROWS
_MOST_ROWS_HELD = 1 << 21
_MOST_MILLISECONDS = 10**8  # 28 hours; one stray timestamp must not ask for terabytes
_TYPES = {"t": "<u4", "x": "<u2", "y": "<u2", "p": "u1"}


class _NeverFailing(io.FileIO):
    """HDF5 crashes the process after a write has failed, so the failure is kept from it."""

    failure: BaseException | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[os.write(self.fileno(), rest) :]
        except (OSError, KeyboardInterrupt) as error:
            self.failure = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def check(self) -> None:
        if self.failure:
            raise self.failure


class DsecWriter:
    """ms_to_idx needs sorted times, so the newest events wait for any that are slightly late."""

    streams: tuple[str, ...] = ("events",)

    def __init__(self, file: BinaryIO, recording: Recording, lacks: list[str]) -> None:
        self._file = _NeverFailing(file.fileno(), "r+", closefd=False)
        self._root = h5py.File(self._file, "w")
        self._root.attrs["width"], self._root.attrs["height"] = recording.resolution
        self._columns = {name: self._create(f"events/{name}", _TYPES[name]) for name in _TYPES}
        self._index = self._create("ms_to_idx", "<u8")
        self._lacks = lacks
        self._held: list[Records] = []
        self._new_rows = 0
        self._offset: int | None = None
        self._latest = LONG_AGO  # of what is written
        self._has_index = True
        self._has_sorted = False

    def write(self, chunk: Chunk) -> None:
        self._held.append(chunk.events)
        self._new_rows += len(chunk.events)
        if self._new_rows >= _ROWS_AT_ONCE:
            self._write_held(is_last=False)
            self._file.check()

    def finish(self) -> list[str]:
        self._write_held(is_last=True)
        self._root["t_offset"] = np.int64(self._offset or 0)
        if self._has_sorted:
            self._lacks.append("the order of some late events, which are now sorted by time")
        if not self._has_index:
            del self._root["ms_to_idx"]
            self._lacks.append("ms_to_idx, since the timestamps step back or span over a day")
        self._root.close()
        self._file.check()
        return self._lacks

    def close(self) -> None:
        self._root.close()

    def _create(self, name: str, type_: str) -> Any:
        # gzip, which every HDF5 has. DSEC's own Blosc needs a plug-in.
        packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
        return self._root.create_dataset(
            name, (0,), type_, maxshape=(None,), chunks=(_CHUNK_ROWS,), **packing
        )

    def _write_held(self, *, is_last: bool) -> None:
        events = join_events(self._held)
        times, count = events["t"], len(events)
        self._has_index &= not len(resets_in(times, self._latest))
        if self._has_index and (times[1:] < times[:-1]).any():
            events, self._has_sorted = events.take(np.argsort(times, kind="stable")), True
        if self._has_index and not is_last:
            settled = int(np.searchsorted(events["t"], events["t"][-1] - 2 * STEP_BACK))
            count = max(settled, count - _MOST_ROWS_HELD)
        self._held, self._new_rows = [events[count:] if count < len(events) else NO_EVENTS], 0
        if count:
            self._write_events(events[:count])

    def _write_events(self, events: Records) -> None:
        first = int(events["t"][0])
        self._offset = first if self._offset is None else self._offset
        times = events["t"] - self._offset
        self._has_index &= first >= self._latest and times[-1] < 1000 * _MOST_MILLISECONDS
        self._latest = int(events["t"][-1])
        if self._has_index:
            self._extend_index(times)
        if self._columns["t"].dtype.kind == "u" and not 0 <= times.min() <= times.max() < 2**32:
            self._widen_times()
        for name, column in self._columns.items():
            _append(column, times if name == "t" else events[name])

    def _extend_index(self, times: Times) -> None:
        """Entry n is the first row whose time is n milliseconds or more."""
        end = int(times[-1]) // 1000 + 1
        for first in range(len(self._index), end, _ROWS_AT_ONCE):
            marks = 1000 * np.arange(first, min(first + _ROWS_AT_ONCE, end))
            _append(self._index, len(self._columns["t"]) + np.searchsorted(times, marks))

    def _widen_times(self) -> None:
        """DSEC's 32 bits hold 71 minutes."""
        narrow, wide = self._columns["t"], self._create("events/wide", "<i8")
        for first in range(0, len(narrow), _ROWS_AT_ONCE):
            _append(wide, narrow[first : first + _ROWS_AT_ONCE])
        del self._root["events/t"]
        self._root.move("events/wide", "events/t")
        self._columns["t"] = wide


def _append(dataset: Any, values: Array) -> None:
    length = len(dataset)
    dataset.resize((length + len(values),))
    dataset[length:] = values.astype(dataset.dtype)
