"""AEDAT 3.1, as cAER writes it: comment lines, then libcaer's packets."""

import re
import struct
from collections.abc import Iterator

import numpy as np

from asap_client import Frame
from asapd.base.chunk import Chunk
from asapd.base.records import Array, make_imu, make_triggers
from asapd.formats.aedat.libcaer import COLOUR_FILTERS, POLARITY_RECORD, TIME_BITS, polarity_events
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.merge import reorder
from asapd.formats.sensors import size_from_name
from asapd.formats.words import end_of_words

# Type, source, record size, (offset of the time,) upper bits of the time, capacity, count.
_PACKET_HEADER = struct.Struct("<Hhi4xiii4x")
_SPECIAL, _POLARITY, _FRAME, _IMU = range(4)
_COMPRESSED = 0x8000
_SPECIAL_RECORD = np.dtype([("data", "<u4"), ("t", "<i4")])
_IMU_RECORD = np.dtype([("data", "<u4"), ("t", "<i4"), ("values", "<f4", 7)])
# Flags, (the readout's start and end,) the exposure's start and end, width, height, x, y.
_FRAME_HEADER = struct.Struct("<I8xiiiiii")
# libcaer's special events, as a trigger's kind and channel.
_TRIGGERS = {
    1: (0, 0), 2: (1, 0), 3: (2, 0), 4: (3, 0), 6: (1, 1), 7: (2, 1), 8: (3, 1), 9: (1, 2),
    10: (2, 2), 11: (3, 2), 12: (4, 0), 13: (5, 0), 14: (6, 0), 15: (7, 0), 16: (8, 0), 17: (9, 0),
}  # fmt: skip
_ALL_STREAMS = ("events", "imu", "frames", "triggers")
_LONGEST_HEADER = 1 << 16
_PACKETS_SEARCHED = 10_000


def open_file(file: RecordingFile) -> Contents:
    with file.path.open("rb") as source:
        header = re.match(rb".*?#!END-HEADER\r?\n", source.read(_LONGEST_HEADER), re.DOTALL)
        source.seek(0)
        if not source.readline(_LONGEST_HEADER).startswith(b"#!AER-DAT3.1"):
            raise file.error("of AEDAT 3, only 3.1 is read; convert the file to AEDAT4")
    if header is None and file.path.stat().st_size > _LONGEST_HEADER:
        raise file.long_header(_LONGEST_HEADER)
    text = header[0].decode(errors="replace") if header else ""
    sources = re.findall(r"^#Source (\d{1,9}): *(\S*)", text, re.MULTILINE)
    if header is None or not sources:
        raise file.broken_header()
    number, camera = file.choose("cameras", {f"{n}:{name}": (n, name) for n, name in sources})
    start = header.end()
    streams = ("events", "triggers") if "DVS128" in camera else _ALL_STREAMS
    return Contents(
        "AEDAT 3.1",
        size_from_name(file, camera),
        streams,
        lambda: reorder(_chunks(file, start, int(number))),
        colour_filter=_colour_filter(file, start, int(number)) if "frames" in streams else None,
    )


def _colour_filter(file: RecordingFile, position: int, camera: int) -> str | None:
    """Only frames state it, so it is that of the first, if one comes early."""
    with file.path.open("rb") as source:
        for _ in range(_PACKETS_SEARCHED):
            source.seek(position)
            if len(start := source.read(_PACKET_HEADER.size + 1)) <= _PACKET_HEADER.size:
                break
            type_, number, size, _, capacity, count = _PACKET_HEADER.unpack_from(start)
            if type_ == _FRAME and number == camera and count:
                return COLOUR_FILTERS.get(start[-1] >> 4 & 7)
            if size <= 0 or not 0 <= size * capacity < 1 << 31:
                break
            position += _PACKET_HEADER.size + size * capacity
    return None


def _chunks(file: RecordingFile, position: int, camera: int) -> Iterator[Chunk]:
    with file.path.open("rb") as source:
        end = source.seek(0, 2)
        written = end_of_words(source, position, 1)
        after_gap = False
        while position < end:
            source.seek(position)
            prefix = source.read(_PACKET_HEADER.size).ljust(_PACKET_HEADER.size, b"\0")
            type_, number, size, overflow, capacity, count = _PACKET_HEADER.unpack(prefix)
            if type_ & _COMPRESSED and size > 0:
                raise file.error("its packets are compressed; convert the file to AEDAT4")
            body = position + _PACKET_HEADER.size
            following = body + size * capacity
            # The last record may end in zeros, but its first byte marks it as valid.
            last_record = body + size * (count - 1)
            if size <= 0 or not 0 <= count <= capacity or following > end or last_record >= written:
                file.warn_cut_short(f"at byte {position}")
                return
            if number == camera and type_ <= _IMU:
                try:
                    chunk = _decode(type_, source.read(size * count), size, overflow << TIME_BITS)
                except (ValueError, struct.error):
                    file.warn(f"the packet at byte {position} is damaged and is left out")
                    after_gap = True
                else:
                    chunk.progress, chunk.after_gap, after_gap = following / end, after_gap, False
                    yield chunk
            position = following
    if after_gap:
        yield Chunk(progress=1.0, after_gap=True)


def _decode(type_: int, data: bytes, size: int, epoch: int) -> Chunk:
    if type_ == _FRAME:
        valid = (data[at : at + size] for at in range(0, len(data), size) if data[at] & 1)
        return Chunk(frames=tuple(_frame(record, epoch) for record in valid))
    layout = {_SPECIAL: _SPECIAL_RECORD, _POLARITY: POLARITY_RECORD, _IMU: _IMU_RECORD}[type_]
    if size != layout.itemsize:
        raise ValueError("records of the wrong size")
    records: Array = np.frombuffer(data, layout)
    records = records.compress(records["data"] & 1)
    t = records["t"].astype(np.int64) + epoch
    if type_ == _POLARITY:
        return Chunk(polarity_events(t, records["data"]))
    if type_ == _IMU:
        values = records["values"]
        return Chunk(imu=make_imu(t, values[:, :3], values[:, 3:6], values[:, 6]))
    codes = records["data"] >> 1 & 0x7F
    known = np.isin(codes, list(_TRIGGERS))
    kinds = np.array([_TRIGGERS[code] for code in codes[known]], np.int8).reshape(-1, 2)
    return Chunk(triggers=make_triggers(t[known], kinds[:, 0], kinds[:, 1]))


def _frame(record: bytes, epoch: int) -> Frame:
    flags, start, end, width, height, x, y = _FRAME_HEADER.unpack_from(record)
    channels = flags >> 1 & 7
    pixels = np.frombuffer(record, "<u2", width * height * channels, _FRAME_HEADER.size)
    image = pixels.reshape(height, width, channels)
    image = image[..., 0] if channels == 1 else image[..., [2, 1, 0, 3][:channels]]
    return Frame(epoch + start, (end - start) % (1 << TIME_BITS) / 1e6, image.copy(), (x, y))
