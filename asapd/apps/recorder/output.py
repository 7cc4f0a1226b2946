"""The file being recorded. It is readable after every write: the index is only a bonus."""

import contextlib
import os
from collections import Counter
from pathlib import Path

from asapd.apps.recorder.destination import Destination
from asapd.base.errors import UserError
from asapd.formats.aedat import aedat4_writer
from asapd.formats.aedat.aedat4_writer import Camera, Packet

_USUAL_FLOOR = 2**30
_USUAL_FLOOR_SHARE = 0.05  # of a small disk


class FloorError(UserError):
    """The disk has no more room above its floor of free space."""


class Output:
    def __init__(self, path: Path, *, overwrite: bool, min_free: int | None = None) -> None:
        """`min_free` is the bytes to leave free on the disk."""
        self.destination = Destination(path, overwrite=overwrite)
        self.camera: Camera | None = None
        self.size = 0
        self.written: Counter[str] = Counter()  # records, by stream
        self._index = bytearray()
        self._descriptor = self.destination.descriptor
        disk = os.fstatvfs(self._descriptor)
        usual = min(_USUAL_FLOOR, _USUAL_FLOOR_SHARE * disk.f_blocks * disk.f_frsize)
        self._floor = usual if min_free is None else min_free
        try:
            self._check_room(0)
        except FloorError as error:
            self.close()
            raise UserError(f"cannot record to {path}: {error}") from None

    @property
    def path(self) -> Path:
        return self.destination.written_path

    def begin(self, camera: Camera) -> None:
        self._append(aedat4_writer.header(camera))
        self.camera = camera

    def write(self, packet: Packet) -> None:
        assert self.camera
        self._check_room(len(packet.body))
        number = self.camera.streams.index(packet.stream)
        self._append(aedat4_writer.PACKET_HEADER.pack(number, len(packet.body)) + packet.body)
        self._index += aedat4_writer.index_entry(packet, number, self.size - len(packet.body))
        self.written[packet.stream] += packet.records

    def sync(self) -> None:
        os.fdatasync(self._descriptor)

    def write_index(self) -> None:
        if self.camera:
            position = self.size
            self._append(aedat4_writer.index(self._index))
            self.sync()  # the header must never name an index that is not on the disk
            os.pwrite(self._descriptor, aedat4_writer.header(self.camera, position), 0)
            self.sync()

    def close(self) -> None:
        self.destination.close(is_empty=not self.camera)

    def _check_room(self, size: int) -> None:
        """Asked for every packet, since others write to the disk too."""
        disk = os.fstatvfs(self._descriptor)
        closing = 2 * (len(self._index) + disk.f_frsize)  # more than the index can take
        is_known = disk.f_blocks > 0  # some file systems in user space give no figures
        if (
            self._floor
            and is_known
            and disk.f_bavail * disk.f_frsize - size - closing < self._floor
        ):
            mebibytes = round(self._floor / 2**20, 2)
            raise FloorError(
                f"its disk is down to the {mebibytes:,.12g} MiB that must stay free; "
                "make room, or lower --min-free"
            )

    def _append(self, data: bytes) -> None:
        """All of it, or none."""
        done = 0
        try:
            while done < len(data):
                done += os.pwrite(self._descriptor, memoryview(data)[done:], self.size + done)
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, self.size)
            raise
        self.size += done
