"""The records of a ROS 1 bag, walked in order, so that a bag needs no index."""

import io
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from asapd.formats.bags.containers import (
    THE_END,
    Message,
    Topic,
    check_description,
    read_sized,
    records_in,
    unpack,
)
from asapd.formats.compression import DAMAGE
from asapd.formats.file import RecordingFile

_VERSION_LINE_BYTES = 13
_MOST_FIELDS = 64  # in a header, which has about six
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"

_Fields = dict[bytes, bytes]
_HOLE: _Fields = {b"op": b""}


class Ros1Bag:
    name = "ROS 1 bag"
    is_cdr = False

    def __init__(self, file: RecordingFile, path: Path) -> None:
        self._file, self._path = file, path
        self._size = path.stat().st_size
        self._chunk_starts: list[int] = []
        try:
            with path.open("rb") as source:
                source.seek(_VERSION_LINE_BYTES)
                header, _ = _record(source, self._size)
                self._first = source.tell()
            self._index = int.from_bytes(header[b"index_pos"], "little")
            count = int.from_bytes(header[b"conn_count"], "little")
        except DAMAGE as error:
            raise file.broken_header() from error
        if header.get(b"encryptor", b"").endswith(b"CbcEncryptor"):
            raise file.error("the bag is encrypted; run rosbag decrypt on it")
        self.is_cut_short = not 0 < self._index < self._size
        self._connections = self._find_connections(self._index) if self._index else {}
        if not self._index or len(self._connections) < count:
            self._connections = self._find_connections(self._first)

    def topics(self) -> dict[str, Topic]:
        return dict(self._connections.values())

    def places(self) -> list[int]:
        return sorted({start for start in self._chunk_starts if 0 < start < self._size})[1:]

    def messages(self, topics: Collection[str], begin: int, end: int) -> Iterator[Message]:
        wanted = {key: topic for key, (topic, _) in self._connections.items() if topic in topics}
        for header, data, progress in self._records(begin or self._first, end):
            if header[b"op"] == _MESSAGE and header.get(b"conn") in wanted:
                yield wanted[header[b"conn"]], data, progress
            elif header is _HOLE:
                yield None, b"", progress
        if not 0 < self._index < self._size:
            self._file.warn("the bag was not closed or is cut short; every whole message is read")

    def _find_connections(self, start: int) -> dict[bytes, tuple[str, Topic]]:
        connections, described = {}, 0
        try:
            for header, data, progress in self._records(start):
                self._file.show_progress("reading it to find its topics", progress)
                if header[b"op"] == _CONNECTION:
                    if header[b"conn"] in connections:
                        continue
                    described += len(data) + len(header[b"topic"])
                    check_description(self._file, described)
                    fields = _fields(data)
                    definition = fields.get(b"message_definition", b"").decode(errors="replace")
                    topic = Topic(fields[b"type"].decode(), definition)
                    connections[header[b"conn"]] = header[b"topic"].decode(), topic
                elif header[b"op"] == _CHUNK_INFO:
                    self._chunk_starts.append(int.from_bytes(header[b"chunk_pos"], "little"))
        except DAMAGE as error:
            raise self._file.broken_header() from error
        return connections

    def _records(self, position: int, end: int = THE_END) -> Iterator[tuple[_Fields, bytes, float]]:
        with self._path.open("rb") as source:
            source.seek(position)
            while (position := source.tell()) < min(self._size, end):
                following = None
                try:
                    header, data = _record(source, self._size)
                    following = source.tell()
                    for record in _unpacked(self._file, header, data):
                        yield *record, following / self._size
                except DAMAGE:
                    later = (start for start in self._chunk_starts if position < start < self._size)
                    following = min(later, default=following)
                    if following is None and not self.is_cut_short and position < self._index:
                        following = self._index
                    if following is None or following >= self._size:
                        self._file.warn_cut_short(f"at byte {position}")
                        return
                    self._file.warn_skipped(f"at byte {position}")
                    yield _HOLE, b"", following / self._size
                    source.seek(following)


def _unpacked(file: RecordingFile, header: _Fields, data: bytes) -> Iterable[tuple[_Fields, bytes]]:
    if header[b"op"] != _CHUNK:
        return [(header, data)]
    plain = data and unpack(file, header[b"compression"].decode(), data)
    return records_in(file, plain, _record)


def _record(source: BinaryIO, end: int) -> tuple[_Fields, bytes]:
    header = _fields(read_sized(source, 4, end))
    if header[b"op"] == _CHUNK and header[b"compression"] == b"none":
        # Step into a plain chunk: it may never have been finished, yet hold whole messages.
        source.seek(4, io.SEEK_CUR)
        return header, b""
    return header, read_sized(source, 4, end)


def _fields(data: bytes) -> _Fields:
    fields: _Fields = {}
    position = 0
    for _ in range(_MOST_FIELDS):
        if position >= len(data):
            return fields
        end = position + 4 + int.from_bytes(data[position : position + 4], "little")
        name, value = data[position + 4 : end].split(b"=", 1)
        fields[name], position = value, end
    raise ValueError("a header has too many fields")
