"""The file being recorded. It is readable after every write: the index is only a bonus."""

import contextlib
import os
from collections import Counter
from pathlib import Path

from asapd.apps.recorder.destination import Destination
from asapd.apps.recorder.floor import Floor, FloorError
from asapd.base.errors import UserError
from asapd.formats.aedat import aedat4_writer
from asapd.formats.aedat.aedat4_writer import Camera, Packet


class Output:
    def __init__(self, path: Path, *, overwrite: bool, min_free: int | None = None) -> None:
        """`min_free` is the bytes to leave free on the disk."""
        if path.suffix != ".aedat4":
            raise UserError(
                f"{path}: the name must end in .aedat4, or dv-processing refuses it; "
                "for a folder of parts, give --split"
            )
        self.destination = Destination(path, overwrite=overwrite)
        self.camera: Camera | None = None
        self.size = 0
        self.written: Counter[str] = Counter()  # records, by stream
        self._index = bytearray()
        self._descriptor = self.destination.descriptor
        self._floor = Floor(self._descriptor, min_free)
        try:
            self._floor.check(0)
        except FloorError as error:
            self.close()
            raise UserError(f"cannot record to {path}: {error}") from None

    @property
    def path(self) -> Path:
        return self.destination.written_path

    @property
    def closing_size(self) -> int:
        """More than the index can take."""
        return 2 * len(self._index)

    def begin(self, camera: Camera) -> None:
        self._append(aedat4_writer.header(camera))
        self.destination.publish()
        self.camera = camera

    def write(self, packet: Packet) -> None:
        assert self.camera
        self._floor.check(len(packet.body) + self.closing_size)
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
        self.destination.close()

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
