"""AEDAT 4.0: a header that lists streams, packets of FlatBuffers, and an index.

The packets are walked in order and the index is not needed, so a file that was never closed reads
like any other.
"""

import math
import os
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any
from xml.etree import ElementTree

import lz4.frame
import numpy as np

from asap_client import EVENT_DTYPE, Frame
from asapd.base.chunk import Chunk
from asapd.base.records import make_imu, make_triggers
from asapd.formats.aedat.flatbuffer_reader import Table
from asapd.formats.compression import DAMAGE, unzstd
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.merge import LOOKAHEAD_BYTES, merge

_VERSION_LINE = b"#!AER-DAT4.0\r\n"
_PACKET_HEADER = struct.Struct("<ii")  # stream, size
_CHUNK_BYTES = 1 << 18
_PACKETS_PER_CHUNK = 256  # of any stream
_LARGEST_INDEX_CHECKED = 1 << 20
_STREAM_NAMES = {"EVTS": "events", "IMUS": "imu", "FRME": "frames", "TRIG": "triggers"}
_PIXEL_TYPES = {0: "u1", 2: "<u2"}  # by OpenCV's depth

_Row = list[Any]


@dataclass(frozen=True)
class _Stream:
    number: int
    type: str
    camera: str
    output: str
    resolution: tuple[int, int] | None


@dataclass(frozen=True)
class _Header:
    streams: list[_Stream]
    decompress: Callable[[bytes], bytes]
    first_packet: int
    index: int  # negative if the writer never closed the file


def open_file(file: RecordingFile) -> Contents:
    try:
        header = _read_header(file)
    except (*DAMAGE, ElementTree.ParseError) as error:
        raise file.broken_header() from error
    events = _choose_events(file, header.streams)
    others: dict[str, _Stream] = {}
    for stream in header.streams:
        if stream.camera == events.camera and stream.type in ("IMUS", "FRME", "TRIG"):
            others.setdefault(stream.type, stream)

    def read() -> Iterator[Chunk]:
        return merge(
            _chunks(file, header, events),
            [_chunks(file, header, stream) for stream in others.values()],
            LOOKAHEAD_BYTES / file.path.stat().st_size,
        )

    names = [name for type_, name in _STREAM_NAMES.items() if type_ in ("EVTS", *others)]
    return Contents("AEDAT 4.0", events.resolution, tuple(names), read)


def _read_header(file: RecordingFile) -> _Header:
    with file.path.open("rb") as source:
        source.seek(len(_VERSION_LINE))
        (size,) = struct.unpack("<I", source.read(4))
        if size > file.path.stat().st_size:
            raise ValueError("the header overruns the file")
        table = Table(source.read(size), 0)
        first_packet = source.tell()
    description = ElementTree.fromstring(bytes(table.vector(2)))
    streams = [_describe(node) for node in description.findall("node[@name='outInfo']/node")]
    decompress = _DECOMPRESSORS[table.scalar(0, "i")]
    return _Header(streams, decompress, first_packet, table.scalar(1, "q", default=-1))


def _describe(node: ElementTree.Element) -> _Stream:
    found = node.findall("attr") + node.findall("node[@name='info']/attr")
    values = {attribute.get("key"): attribute.text or "" for attribute in found}
    sized = "sizeX" in values and "sizeY" in values
    return _Stream(
        int(node.attrib["name"]),
        values["typeIdentifier"],
        values.get("source", "camera"),
        f"{values.get('originalModuleName', '')}.{values.get('originalOutputName', '')}",
        (int(values["sizeX"]), int(values["sizeY"])) if sized else None,
    )


def _choose_events(file: RecordingFile, streams: list[_Stream]) -> _Stream:
    candidates = [stream for stream in streams if stream.type == "EVTS"]
    if not candidates:
        raise file.error("it has no event stream; record with the camera's events connected")
    # One camera can be recorded twice, such as before and after a noise filter.
    per_camera = Counter(stream.camera for stream in candidates)
    choices = {}
    for stream in candidates:
        suffix = f":{stream.number}:{stream.output}" if per_camera[stream.camera] > 1 else ""
        choices[stream.camera + suffix] = stream
    return file.choose("event streams", choices)


def _chunks(file: RecordingFile, header: _Header, stream: _Stream) -> Iterator[Chunk]:
    """Packets may be as short as a millisecond, and a chunk costs much the same at any length."""
    parse, join = _DECODERS[stream.type]
    file_size = file.path.stat().st_size
    pieces: list[Any] = []
    held = walked = 0
    latest = -math.inf

    def take(position: int) -> Chunk:
        nonlocal pieces, held, walked
        chunk = replace(join(pieces) if pieces else Chunk(), progress=position / file_size)
        pieces, held, walked = [], 0, 0
        return chunk

    for position, packet in _packets(file, header, stream.number):
        walked += 1
        if packet is not None:
            try:
                data = header.decompress(packet)
                piece = parse(_root(data, stream.type))
            except DAMAGE:
                file.warn(f"the packet at byte {position} is damaged and is left out")
                continue
            if (start := _start_of(piece)) is not None:
                if start < latest and pieces:  # no chunk spans a reset of the clock
                    yield take(position)
                latest = start
            pieces.append(piece)
            held += len(data)
        if held >= _CHUNK_BYTES or walked >= _PACKETS_PER_CHUNK or (pieces and join is _frames):
            yield take(position)
    yield take(file_size)


def _start_of(piece: memoryview | list[_Row] | Frame) -> int | None:
    if isinstance(piece, Frame):
        return piece.t
    if isinstance(piece, list):
        return piece[0][0] if piece else None
    return int.from_bytes(piece[:8], "little", signed=True) if piece else None


def _packets(
    file: RecordingFile, header: _Header, wanted: int
) -> Iterator[tuple[int, bytes | None]]:
    """Each packet's position, and its bytes if it is of the wanted stream."""
    numbers = {known.number for known in header.streams}
    with file.path.open("rb") as source:
        file_size = os.fstat(source.fileno()).st_size
        end = header.index if header.first_packet <= header.index <= file_size else file_size
        position = header.first_packet
        while position < end:
            source.seek(position)
            prefix, body = source.read(_PACKET_HEADER.size), position + _PACKET_HEADER.size
            number, size = _PACKET_HEADER.unpack(prefix.ljust(_PACKET_HEADER.size, b"\0"))
            if number not in numbers or not 0 < size <= end - body:
                file.warn_cut_short(f"at byte {position}")
                return
            yield position, source.read(size) if number == wanted else None
            position = body + size
        if header.index > file_size:
            file.warn_cut_short(f"at byte {file_size}")
        elif header.index >= 0 and not _index_is_whole(source.fileno(), header, file_size):
            file.warn("its index is cut short or damaged; every packet is read without it")


def _index_is_whole(descriptor: int, header: _Header, file_size: int) -> bool:
    size = file_size - header.index
    if size > _LARGEST_INDEX_CHECKED:
        return True  # it grows with the recording, and no event depends on it
    try:
        _root(header.decompress(os.pread(descriptor, size, header.index)), "FTAB")
    except DAMAGE:
        return False
    return True


def _root(data: bytes, type_: str) -> Table:
    if struct.unpack_from("<I", data)[0] > len(data) - 4 or data[8:12] != type_.encode():
        raise ValueError("not a whole packet of its stream's type")
    return Table(data, 4)


def _event_bytes(packet: Table) -> memoryview:
    size = EVENT_DTYPE.itemsize
    data = packet.vector(0, size)
    # Without compression, nothing else shows that a packet's tail never reached the disk.
    if data[-size:][:8] == bytes(8) and np.frombuffer(data, EVENT_DTYPE)["t"].any():
        raise ValueError("the packet ends in zeros")
    return data


def _events(pieces: list[memoryview]) -> Chunk:
    events = np.frombuffer(bytearray().join(pieces), EVENT_DTYPE)
    events["p"] = events["p"] != 0
    return Chunk(events)


def _imu_rows(packet: Table) -> list[_Row]:
    return [sample.scalars("qfffffff") for sample in packet.tables(0)]


def _imu(pieces: list[list[_Row]]) -> Chunk:
    rows = list(chain.from_iterable(pieces))
    times, values = [row[0] for row in rows], np.array([row[1:] for row in rows]).reshape(-1, 7)
    return Chunk(imu=make_imu(times, values[:, 1:4], values[:, 4:7], values[:, 0]))


def _trigger_rows(packet: Table) -> list[_Row]:
    return [trigger.scalars("qb") for trigger in packet.tables(0)]


def _triggers(pieces: list[list[_Row]]) -> Chunk:
    rows = list(chain.from_iterable(pieces))
    return Chunk(triggers=make_triggers([row[0] for row in rows], [row[1] for row in rows]))


def _frame(packet: Table) -> Frame:
    extra_channels, depth = divmod(packet.scalar(5, "B"), 8)
    if depth not in _PIXEL_TYPES:
        raise ValueError("pixels of neither 8 nor 16 bits")
    shape = [packet.scalar(7, "h"), packet.scalar(6, "h")]
    if extra_channels:
        shape.append(extra_channels + 1)
    image = np.frombuffer(bytearray(packet.vector(10)), _PIXEL_TYPES[depth]).reshape(shape)
    start, exposure = packet.scalar(0, "q"), packet.scalar(11, "q")
    # Older files stamp the middle of the exposure, and give its start and end apart.
    if not exposure and packet.scalar(3, "q"):
        start = packet.scalar(3, "q")
        exposure = max(packet.scalar(4, "q") - start, 0)
    return Frame(start, exposure / 1e6, image)


def _frames(pieces: list[Frame]) -> Chunk:
    return Chunk(frames=tuple(pieces))


# How to parse one packet, which may be damaged, and how to join what that gave.
_DECODERS: dict[str, tuple[Callable[[Table], Any], Callable[[list[Any]], Chunk]]] = {
    "EVTS": (_event_bytes, _events),
    "IMUS": (_imu_rows, _imu),
    "FRME": (_frame, _frames),
    "TRIG": (_trigger_rows, _triggers),
}
_DECOMPRESSORS: dict[int, Callable[[bytes], bytes]] = {
    0: bytes,
    1: lz4.frame.decompress,
    2: lz4.frame.decompress,
    3: unzstd,
    4: unzstd,
}
