"""A recording in numbered parts, of which the oldest may be deleted to make room."""

import contextlib
import errno
import math
import os
import threading
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from asap_client import Package
from asapd.apps.recorder.destination import lock
from asapd.apps.recorder.floor import Floor, FloorError
from asapd.apps.recorder.output import Output
from asapd.base.clock_resets import is_reset
from asapd.base.errors import UserError
from asapd.formats.aedat.aedat4_writer import Camera, Packet
from asapd.formats.aedat.parts import is_recorders, part_name, parts_in

_LEAST_PARTS = 4  # within the room that there is, so that deleting one leaves most of the rest
_LEAST_SHARE_KEPT = 0.25  # another program that fills the disk must not erase the recording
_MOST_EARLY_PARTS = 16  # in a row, or a source that loses events all the time would make thousands
_BLOCK = 4096


class Folder:
    """It stands in for an `Output`, and `begin` starts each part."""

    destination = None  # it replaces no file

    def __init__(self, path: Path, split: float, keep: int | None, min_free: int | None) -> None:
        """`split` is in seconds of the source's clock, and the others are in bytes."""
        self.path = path
        self.camera: Camera | None = None
        self.size = 0  # of all that was written, as is `written`
        self.written: Counter[str] = Counter()
        self.parts = self.deleted = 0
        self._split = round(split * 1e6)
        self._keep = keep
        self._part: Output | None = None
        self._changing = threading.Lock()  # `sync` has a thread of its own
        self._span: tuple[int, int] | None = None  # the starts of its first and latest packages
        self._early_parts = 0
        self._open(min_free)

    def is_boundary(self, package: Package) -> bool:
        """Whether a part should begin with it. Each package is shown once, in order."""
        if self._span is None:
            self._span = (package.start, package.start)
            return False
        first, latest = self._span
        is_due = package.end - first > self._split or package.start - latest > self._split
        is_break = package.after_gap or package.dropped or is_reset(latest, package.start)
        if is_due:
            self._early_parts = 0
        elif is_break and self._early_parts < _MOST_EARLY_PARTS:
            self._early_parts += 1
            is_due = True
        self._span = (package.start if is_due else min(first, package.start), package.start)
        return is_due

    def begin(self, camera: Camera, *, after_gap: bool = False) -> None:
        after_gap |= self._part is None  # whatever came before is of another run
        self._end_part()
        self._make_room(2 * _BLOCK)
        self._retrying(lambda: self._create(replace(camera, after_gap=after_gap)))
        self.camera = camera

    def write(self, packet: Packet) -> None:
        assert self.camera
        assert self._part
        size = len(packet.body) + _BLOCK
        if self._part.written and self._part.size + size > self._allowed() / _LEAST_PARTS:
            self.begin(self.camera)
        self._make_room(size + self._part.closing_size)
        try:
            self._retrying(lambda: self._write(packet))
        except OSError as error:
            if not (self._may_delete_for(error) and self._part.written):
                raise
            self.begin(self.camera)  # the part in hand is the oldest
            self._retrying(lambda: self._write(packet))

    def sync(self) -> None:
        with self._changing:
            if self._part:
                self._part.sync()

    def write_index(self) -> None:
        if self._part:
            self._retrying(self._part.write_index)

    def close(self) -> None:
        if self._part:
            self._part.close()
        os.close(self._descriptor)

    def _open(self, min_free: int | None) -> None:
        try:
            with contextlib.ExitStack() as opened:
                with contextlib.suppress(FileExistsError):
                    self.path.mkdir()
                self._descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
                opened.callback(os.close, self._descriptor)
                if not lock(self._descriptor):
                    raise OSError(errno.EBUSY, "it is being recorded to by another process")
                if not os.access(self.path, os.W_OK | os.X_OK):
                    raise PermissionError(errno.EACCES, "it cannot be written to")
                found = parts_in(self.path)
                self._number = max(found, default=0)
                ours = [path for path in found.values() if self._keep and is_recorders(path)]
                self._old = deque((path, _on_disk(path.stat().st_size)) for path in ours)
                self._old_bytes = self._most_held = sum(size for _, size in self._old)
                self._floor = Floor(self._descriptor, min_free)
                if not self._old:
                    self._floor.check(0)
                opened.pop_all()
        except FloorError as error:
            raise UserError(f"cannot record to {self.path}: {error}") from None
        except OSError as error:
            raise UserError(
                f"cannot record to the folder {self.path}: {error.strerror}; choose another place"
            ) from None

    def _create(self, camera: Camera) -> None:
        number = self._number + 1
        while os.path.lexists(path := self.path / part_name(number)):
            number += 1
        with contextlib.ExitStack() as opened:
            part = Output(path, overwrite=False, min_free=0)
            opened.callback(part.close)
            part.begin(replace(camera, part=number))
            opened.pop_all()
        with contextlib.suppress(OSError):
            os.fsync(self._descriptor)  # its name too must outlast a power cut
        self._part, self._number = part, number
        self.parts += 1
        self.size += part.size

    def _write(self, packet: Packet) -> None:
        assert self._part
        before = self._part.size
        self._part.write(packet)
        self.size += self._part.size - before
        self.written[packet.stream] += packet.records

    def _end_part(self) -> None:
        if not (part := self._part):
            return
        try:
            self.write_index()
        except OSError as error:
            if not self._may_delete_for(error):
                raise
        with self._changing:
            self._part = None
            part.close()
        if self._keep:
            self._old.append((part.path, _on_disk(part.size)))
            self._old_bytes += _on_disk(part.size)

    @property
    def _held(self) -> int:
        return self._old_bytes + (self._part.size if self._part else 0)

    def _allowed(self) -> float:
        """The bytes that the parts may take now."""
        if self._keep is None:
            return math.inf
        self._most_held = max(self._most_held, self._held)
        above_floor = self._held + self._floor.room()
        return min(self._keep, max(above_floor, _LEAST_SHARE_KEPT * self._most_held))

    def _make_room(self, size: int) -> None:
        if self._keep is None:
            self._floor.check(size)
        allowed = self._allowed()
        while self._old and self._held + size > allowed:
            self._delete_oldest()

    def _retrying(self, action: Callable[[], None]) -> None:
        while True:
            try:
                return action()
            except (OSError, UserError) as error:
                if not (self._old and self._may_delete_for(error.__cause__ or error)):
                    raise
                self._delete_oldest()

    def _may_delete_for(self, error: BaseException) -> bool:
        is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        return is_full and self._keep is not None

    def _delete_oldest(self) -> None:
        path, size = self._old.popleft()
        self._old_bytes -= size
        if is_recorders(path):  # someone may have moved it away, or put a file in its place
            path.unlink(missing_ok=True)
            self.deleted += 1


def _on_disk(size: int) -> int:
    return size + -size % _BLOCK
