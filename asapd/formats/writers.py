"""Writes a recording's chunks in another format, in constant memory."""

from collections.abc import Callable
from typing import BinaryIO, Protocol

import numpy as np

from asap_client import EVENT_DTYPE
from asapd.base.chunk import Chunk, Recording
from asapd.base.errors import UserError
from asapd.base.libraries import install_advice
from asapd.base.records import make_events
from asapd.formats.aedat import aedat4_writer
from asapd.formats.aedat.aedat4_writer import STREAM_TYPES, Camera, frame_packet, record_packets


class Writer(Protocol):
    streams: tuple[str, ...]  # those that the format holds

    def write(self, chunk: Chunk) -> None: ...

    def finish(self) -> list[str]:
        """Returns what the file lacks, beyond whole streams."""

    def close(self) -> None:
        """Whether it was finished or not."""


def camera_facts(recording: Recording) -> list[str]:
    """What only AEDAT4 has a place for."""
    facts = {
        "the calibration": recording.calibration,
        "the camera's settings": recording.settings,
        "the camera's model and serial number": recording.model or recording.serial,
        "the colour filter's pattern": recording.colour_filter,
    }
    return [name for name, value in facts.items() if value]


class Aedat4Writer(Writer):
    def __init__(self, file: BinaryIO, recording: Recording) -> None:
        self.streams = tuple(name for name in STREAM_TYPES if name in recording.streams)
        self._camera = Camera(
            aedat4_writer.camera_name(recording.model, recording.serial) or "camera",
            recording.resolution,
            self.streams,
            recording.model,
            recording.serial,
            recording.calibration,
            recording.settings,
            recording.colour_filter,
        )
        self._file, self._index = file, bytearray()
        self._has_channels = self._has_rounded = False
        file.write(aedat4_writer.header(self._camera))

    def write(self, chunk: Chunk) -> None:
        self._has_channels |= bool(chunk.triggers["channel"].any())
        self._has_rounded = self._has_rounded or aedat4_writer.rounds(chunk.imu)
        for packet in (
            *record_packets("imu", chunk.imu),
            *record_packets("triggers", chunk.triggers),
            *map(frame_packet, chunk.frames),
            *record_packets("events", chunk.events),
        ):
            number = self.streams.index(packet.stream)
            self._file.write(aedat4_writer.PACKET_HEADER.pack(number, len(packet.body)))
            self._index += aedat4_writer.index_entry(packet, number, self._file.tell())
            self._file.write(packet.body)

    def finish(self) -> list[str]:
        position = self._file.tell()
        self._file.write(aedat4_writer.index(self._index))
        self._file.seek(0)
        self._file.write(aedat4_writer.header(self._camera, position))
        lacks = ["the triggers' channels, which all read back as 0"] * self._has_channels
        return lacks + ["the IMU's digits beyond a 32-bit float's"] * self._has_rounded


class NumpyWriter(Writer):
    streams = ("events",)

    def __init__(self, file: BinaryIO, recording: Recording) -> None:
        self._file, self._recording, self._count = file, recording, 0
        self._write_header()

    def write(self, chunk: Chunk) -> None:
        events = make_events(*(chunk.events[name] for name in "txyp"))  # its padding is zeros
        self._file.write(events.view(np.uint8).data)
        self._count += len(events)

    def finish(self) -> list[str]:
        self._file.seek(0)
        self._write_header()
        size = "the sensor's size, {}x{}".format(*self._recording.resolution)
        return [size, "the unit of time, microseconds", *camera_facts(self._recording)]

    def _write_header(self) -> None:
        """numpy pads it, so that it has one size for any count."""
        fields = np.lib.format.dtype_to_descr(EVENT_DTYPE)
        header = {"descr": fields, "fortran_order": False, "shape": (self._count,)}
        np.lib.format.write_array_header_1_0(self._file, header)


def _dsec_writer(file: BinaryIO, recording: Recording) -> Writer:
    try:
        from asapd.formats.tables.dsec_writer import DsecWriter
    except ModuleNotFoundError as error:
        raise UserError(f"writing HDF5 {install_advice('h5py', 'hdf5plugin')}") from error
    return DsecWriter(file, recording, camera_facts(recording))


WRITERS: dict[str, Callable[[BinaryIO, Recording], Writer]] = {
    ".aedat4": Aedat4Writer,
    ".h5": _dsec_writer,
    ".hdf5": _dsec_writer,
    ".npy": NumpyWriter,
}
