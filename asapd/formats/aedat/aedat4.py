"""AEDAT 4.0: a header that lists streams, packets of FlatBuffers, and an index."""

import itertools
import math
import os
import re
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np

from asap_client import EVENT_DTYPE, Frame
from asap_client._protocol import Records
from asapd import _core
from asapd.base.chunk import Chunk, Index
from asapd.base.records import make_imu, make_triggers
from asapd.formats.aedat.aedat4_notes import read_notes
from asapd.formats.aedat.aedat4_packets import (
    HEADER_SIZE,
    PACKET,
    Layout,
    Stretch,
    listed_packets,
    position_of,
    walk,
)
from asapd.formats.aedat.flatbuffer_reader import Table
from asapd.formats.aedat.libcaer import COLOUR_FILTERS
from asapd.formats.compression import DAMAGE
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.index import Blocks, times_in
from asapd.formats.limits import Allowance
from asapd.formats.merge import LOOKAHEAD_BYTES, merge

_VERSION_LINE = b"#!AER-DAT4.0\r\n"
_MOST_GATHERED = 1 << 24  # events, since an index may say anything
_CHUNK_BYTES = 1 << 19
_LONGEST_HEADER = 4 << 20
_COMPRESSIONS = {0: None, 1: "lz4", 2: "lz4", 3: "zstd", 4: "zstd"}
_FREE_BYTES = {"EVTS": 256 << 20, "FRME": 64 << 20, "IMUS": 16 << 20, "TRIG": 16 << 20}
_STREAM_NAMES = {"EVTS": "events", "IMUS": "imu", "FRME": "frames", "TRIG": "triggers"}
_PIXEL_TYPES = {0: "u1", 2: "<u2"}  # by OpenCV's depth
_IMU_ROW = np.dtype([("t", "<i8"), ("celsius", "<f4"), ("g", "<f4", 3), ("degrees", "<f4", 3)])
_TRIGGER_ROW = np.dtype([("t", "<i8"), ("kind", "i1")])
_COLOUR_FILTERS = {str(number - 1): name for number, name in COLOUR_FILTERS.items()}
_TIME = struct.Struct("<q")
_CAMERA_NAME = re.compile(r"((?:DAVIS|DVS|DVXplorer)\w*)_([A-Z\d]{8})")  # as dv makes them


@dataclass(frozen=True)
class _Stream:
    number: int
    type: str
    camera: str
    output: str
    resolution: tuple[int, int] | None
    model: str | None
    serial: str | None
    attributes: dict[str, str]


def open_file(file: RecordingFile) -> Contents:
    return Reader(file).contents()


class Reader(Index):
    """It holds no file open, so it can be used after a fork."""

    def __init__(self, file: RecordingFile) -> None:
        try:
            streams, self.layout = _read_header(file)
        except (*DAMAGE, ElementTree.ParseError) as error:
            raise file.broken_header() from error
        self._file = file
        self._events = events = _choose_events(file, streams)
        self._streams = {"events": events}
        for stream in streams:
            if stream.camera == events.camera and stream.type in _STREAM_NAMES:
                self._streams.setdefault(_STREAM_NAMES[stream.type], stream)
        self._parsers = {
            name: _parser(file, self.layout, stream) for name, stream in self._streams.items()
        }
        self._packets: dict[str, tuple[Records, Blocks]] = {}
        self.notes = read_notes(file, events.attributes)
        self.is_whole = 0 <= self.layout.index <= file.path.stat().st_size

    def contents(self) -> Contents:
        return Contents(
            "AEDAT 4.0",
            self._events.resolution,
            tuple(name for name in _STREAM_NAMES.values() if name in self._streams),
            self.read,
            read_from=self.read,
            index=lambda: self,
            model=self._events.model,
            serial=self._events.serial,
            colour_filter=_COLOUR_FILTERS.get(self._events.attributes.get("colorFilter", "")),
            calibration=self.notes.calibration,
            settings=self.notes.settings,
        )

    def read(self, start: int | None = None) -> Iterator[Chunk]:
        file, layout, streams = self._file, self.layout, self._streams.values()
        with file.path.open("rb") as source:
            descriptor, position = source.fileno(), layout.first_packet
            if start is not None:
                events, *others = (stream.number for stream in streams)
                position = position_of(descriptor, layout, start, events, others)
            # One walk serves every stream, though each reads its packets at its own pace.
            walks = itertools.tee(walk(file, descriptor, layout, position), len(streams))
            of_events, *of_others = (
                _chunks(file, descriptor, layout, stream, stretches)
                for stream, stretches in zip(streams, walks, strict=True)
            )
            yield from merge(of_events, of_others, LOOKAHEAD_BYTES / os.fstat(descriptor).st_size)

    def blocks(self, stream: str) -> Blocks:
        return self._packets_of(stream)[1] if stream in self._streams else Blocks([], [])

    def span(self, stream: str) -> tuple[int, int] | None:
        return self.blocks(stream).span

    def window(self, stream: str, start: int, end: int) -> Iterator[Chunk]:
        if numbers := self.blocks(stream).touching(start, end):
            packets = self._packets_of(stream)[0][numbers]
            with open(self._file.path, "rb", buffering=0) as source:
                places = ((body, size) for body, _, size, *_ in packets.tolist())
                chunks = (self._packet(source.fileno(), stream, *place) for place in places)
                yield from (
                    _gathered(chunks, packets["count"].sum()) if stream == "events" else chunks
                )

    def _packet(self, descriptor: int, stream: str, body: int, size: int) -> Chunk:
        join = _DECODERS[self._streams[stream].type][1]
        try:
            piece = self._parsers[stream](os.pread(descriptor, size, body))
        except DAMAGE:
            _warn_damaged(self._file, body)
            return Chunk()
        return Chunk(np.frombuffer(piece, EVENT_DTYPE)) if join is _events else join([piece])

    def _packets_of(self, stream: str) -> tuple[Records, Blocks]:
        if stream not in self._packets:
            with self._file.path.open("rb") as source:
                packets = listed_packets(source.fileno(), self.layout, self._streams[stream].number)
                if packets is None:
                    packets = np.array([*self._scan(source.fileno(), stream)], PACKET)
            earliest = packets["first"]
            if stream == "frames":  # older files list one by the middle of its exposure
                earliest = np.minimum(earliest, np.append(earliest[:1] - 10**7, earliest[:-1]))
            self._packets[stream] = packets, Blocks(earliest, packets["last"])
        return self._packets[stream]

    def _scan(self, descriptor: int, stream: str) -> Iterator[tuple[int, ...]]:
        """The entries that an index would have."""
        file, layout, number = self._file, self.layout, self._streams[stream].number
        file_size = os.fstat(descriptor).st_size
        for stretch in walk(file, descriptor, layout, layout.first_packet):
            file.show_indexing(stretch.end / file_size)
            for body, size in stretch.bodies[number]:
                if len(times := times_in(self._packet(descriptor, stream, body, size), stream)):
                    yield body, number, size, len(times), times.min(), times.max()


def _read_header(file: RecordingFile) -> tuple[list[_Stream], Layout]:
    with file.path.open("rb") as source:
        source.seek(len(_VERSION_LINE))
        (size,) = struct.unpack("<I", source.read(4))
        if size > file.path.stat().st_size:
            raise ValueError("the header overruns the file")
        if size > _LONGEST_HEADER:
            raise file.long_header(_LONGEST_HEADER)
        table = Table(source.read(size), 0)
        first_packet = source.tell()
    if b"<!ENTITY" in (xml := bytes(table.vector(2))).replace(b"\0", b""):
        raise ValueError("entities, which can multiply")
    description = ElementTree.fromstring(xml)
    streams = [_describe(node) for node in description.findall("node[@name='outInfo']/node")]
    numbers = frozenset(stream.number for stream in streams)
    compression = _COMPRESSIONS[table.scalar(0, "i")]
    return streams, Layout(numbers, compression, first_packet, table.scalar(1, "q", default=-1))


def _describe(node: ElementTree.Element) -> _Stream:
    found = node.findall("attr") + node.findall("node[@name='info']/attr")
    values = {attribute.get("key", ""): attribute.text or "" for attribute in found}
    sized = "sizeX" in values and "sizeY" in values
    camera = values.get("source", "camera")
    model, serial = values.get("model") or None, values.get("serial") or None
    if not (model or serial) and (name := _CAMERA_NAME.fullmatch(camera)):
        model, serial = name.groups()
    return _Stream(
        int(node.attrib["name"]),
        values["typeIdentifier"],
        camera,
        f"{values.get('originalModuleName', '')}.{values.get('originalOutputName', '')}",
        (int(values["sizeX"]), int(values["sizeY"])) if sized else None,
        model,
        serial,
        values,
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


def _parser(file: RecordingFile, layout: Layout, stream: _Stream) -> Callable[[bytes], Any]:
    """It unpacks and parses a packet's body, and raises DAMAGE."""
    parse = _DECODERS[stream.type][0]
    name = f"its stream of {_STREAM_NAMES[stream.type]}"
    allowance = Allowance(file, name, _FREE_BYTES[stream.type])

    def parsed(body: bytes) -> Any:
        room = allowance.room(len(body))
        data = layout.unpack(body, room)
        allowance.spend(len(body), room + 1 if data is None else len(data))
        assert data is not None
        piece = parse(data)
        if stream.type == "FRME":  # black ones shrink to nothing, so each is judged alone
            allowance.spend(0, -piece.image.nbytes)
        return piece

    return parsed


def _chunks(
    file: RecordingFile,
    descriptor: int,
    layout: Layout,
    stream: _Stream,
    stretches: Iterator[Stretch],
) -> Iterator[Chunk]:
    """Packets may be as short as a millisecond, and a chunk costs much the same at any length."""
    parse, join = _parser(file, layout, stream), _DECODERS[stream.type][1]
    is_frames = join is _frames
    file_size = os.fstat(descriptor).st_size
    pieces: list[Any] = []
    held, latest, after_gap = 0, -math.inf, False

    def take(position: int) -> Chunk:
        nonlocal pieces, held, after_gap
        chunk = join(pieces) if pieces else Chunk()
        chunk.progress = position / file_size
        if pieces:
            chunk.after_gap, after_gap = after_gap, False
        pieces, held = [], 0
        return chunk

    for stretch in stretches:
        after_gap |= stretch.after_gap and stream.type == "EVTS"  # one mark for one hole
        for body, size in stretch.bodies[stream.number]:
            try:
                piece = parse(os.pread(descriptor, size, body))
            except DAMAGE:
                _warn_damaged(file, body)
                yield take(body)
                after_gap = True
                continue
            if not piece:
                continue
            start = piece.t if is_frames else _TIME.unpack_from(piece)[0]
            if start < latest and pieces:  # no chunk spans a reset of the clock
                yield take(body)
            latest = start
            pieces.append(piece)
            if is_frames or (held := held + len(piece)) >= _CHUNK_BYTES:
                yield take(body)
        yield take(stretch.end)
    yield Chunk(progress=1.0, after_gap=after_gap)


def _gathered(chunks: Iterator[Chunk], expected: int) -> Iterator[Chunk]:
    """Each packet is let go at once, so that the next needs no fresh pages of memory."""
    whole, count = np.empty(min(max(expected, 0), _MOST_GATHERED), EVENT_DTYPE), 0
    for chunk in chunks:
        if count + len(chunk.events) > len(whole):
            yield from (Chunk(whole[:count]), chunk, *chunks)
            return
        _core.copy_events(chunk.events, whole, count)
        count += len(chunk.events)
    yield Chunk(whole[:count])


def _warn_damaged(file: RecordingFile, body: int) -> None:
    file.warn(f"the packet at byte {body - HEADER_SIZE} is damaged and is left out")


def _events(pieces: list[memoryview]) -> Chunk:
    return Chunk(np.frombuffer(bytearray().join(pieces), EVENT_DTYPE))


def _imu(pieces: list[bytes]) -> Chunk:
    rows = np.frombuffer(b"".join(pieces), _IMU_ROW)
    with np.errstate(invalid="ignore"):  # damage can make a signalling NaN
        return Chunk(imu=make_imu(rows["t"], rows["g"], rows["degrees"], rows["celsius"]))


def _triggers(pieces: list[bytes]) -> Chunk:
    rows = np.frombuffer(b"".join(pieces), _TRIGGER_ROW)
    return Chunk(triggers=make_triggers(rows["t"], rows["kind"]))


def _frame(data: bytes) -> Frame:
    if struct.unpack_from("<I", data)[0] > len(data) - 4 or data[8:12] != b"FRME":
        raise ValueError("not a whole frame")
    packet = Table(data, 4)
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
    return Frame(start, exposure / 1e6, image, (packet.scalar(8, "h"), packet.scalar(9, "h")))


def _frames(pieces: list[Frame]) -> Chunk:
    return Chunk(frames=tuple(pieces))


# How to parse one packet, which may be damaged, and how to join what that gave.
_DECODERS: dict[str, tuple[Callable[[bytes], Any], Callable[[list[Any]], Chunk]]] = {
    "EVTS": (_core.packet_events, _events),
    "IMUS": (partial(_core.packet_rows, "IMUS", bytes([8] + [4] * 7)), _imu),
    "FRME": (_frame, _frames),
    "TRIG": (partial(_core.packet_rows, "TRIG", bytes([8, 1])), _triggers),
}
