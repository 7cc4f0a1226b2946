"""The file being recorded. It is readable after every write: the index is only a bonus."""

import contextlib
import fcntl
import os
import stat
from collections import Counter
from pathlib import Path

from asapd.base.errors import UserError
from asapd.formats.aedat import aedat4_writer
from asapd.formats.aedat.aedat4_writer import Camera, Packet


class Output:
    def __init__(self, path: Path, *, overwrite: bool) -> None:
        """Claims the file. What it held stays until `begin`."""
        self.path = path
        self.camera: Camera | None = None
        self.size = 0
        self.written: Counter[str] = Counter()  # records, by stream
        self._index = bytearray()
        if path.suffix != ".aedat4":
            raise UserError(f"{path}: the name must end in .aedat4, or dv-processing refuses it")
        self._is_new = not os.path.lexists(path)
        if not self._is_new and not overwrite:
            raise UserError(f"{path} exists: choose another name, or give --overwrite")
        # O_NONBLOCK, or opening a named pipe would wait for its reader.
        flags = os.O_WRONLY | os.O_CREAT | os.O_NONBLOCK | os.O_EXCL * self._is_new
        try:
            self._descriptor = os.open(path, flags, 0o666)
        except OSError as error:
            raise UserError(
                f"cannot write {path}: {error.strerror}; choose another place"
            ) from None
        if problem := self._claim():
            os.close(self._descriptor)
            raise UserError(f"{path} {problem}: choose another name")

    def _claim(self) -> str | None:
        if not stat.S_ISREG(os.fstat(self._descriptor).st_mode):
            return "is not an ordinary file"
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return "is being recorded by another process"
        except OSError:
            pass  # some network file systems have no locks
        return None

    def begin(self, camera: Camera) -> None:
        os.ftruncate(self._descriptor, 0)
        self._append(aedat4_writer.header(camera))
        self.camera = camera

    def write(self, packet: Packet) -> None:
        assert self.camera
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
        if self._is_new and not self.camera:
            self.path.unlink(missing_ok=True)
        os.close(self._descriptor)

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
