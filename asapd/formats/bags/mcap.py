"""The records of an MCAP file, walked in order, so that a file needs no summary."""

import io
import struct
import zlib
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

_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX = 2, 3, 4, 5, 6, 8
_HOLE = -1
_ENDING = struct.Struct("<Q12x8s")  # where the summary starts, and the magic
_MESSAGE_PREFIX_BYTES = 22


class Mcap:
    name = "MCAP bag"

    def __init__(self, file: RecordingFile, path: Path) -> None:
        self._file, self._path = file, path
        self._size = path.stat().st_size
        self.is_cdr = True
        self.is_cut_short = False
        self._chunk_starts: list[int] = []
        with path.open("rb") as source:
            source.seek(max(self._size - _ENDING.size, 0))
            summary, magic = _ENDING.unpack(source.read().ljust(_ENDING.size))
        try:
            self._channels = self._find_channels(summary) if magic == _MAGIC and summary else {}
            self._channels = self._channels or self._find_channels(len(_MAGIC))
        except DAMAGE as error:
            raise file.broken_header() from error

    def topics(self) -> dict[str, Topic]:
        return dict(self._channels.values())

    def places(self) -> list[int]:
        return sorted({start for start in self._chunk_starts if 0 < start < self._size})[1:]

    def messages(self, topics: Collection[str], begin: int, end: int) -> Iterator[Message]:
        wanted = {key: topic for key, (topic, _) in self._channels.items() if topic in topics}
        for opcode, data, progress in self._records(begin or len(_MAGIC), end):
            if opcode == _MESSAGE and data[:2] in wanted:
                yield wanted[data[:2]], data[_MESSAGE_PREFIX_BYTES:], progress
            elif opcode == _HOLE:
                yield None, b"", progress

    def _find_channels(self, start: int) -> dict[bytes, tuple[str, Topic]]:
        schemas, channels, described = {}, {}, 0
        known: set[tuple[int, bytes]] = set()
        for opcode, data, progress in self._records(start):
            self._file.show_progress("reading it to find its topics", progress)
            record = io.BytesIO(data)
            if opcode in (_SCHEMA, _CHANNEL) and (opcode, data) not in known:
                known.add((opcode, data))  # a writer may repeat them in each chunk
                check_description(self._file, described := described + len(data))
            if opcode == _SCHEMA:
                key = record.read(2)
                type_, _, definition = (read_sized(record, 4, len(data)) for _ in range(3))
                schemas[key] = Topic(type_.decode(), definition.decode(errors="replace"))
            elif opcode == _CHUNK_INDEX:
                self._chunk_starts.append(struct.unpack_from("<16xQ", data)[0])
            elif opcode == _CHANNEL:
                key, schema = record.read(2), record.read(2)
                topic = read_sized(record, 4, len(data)).decode()
                if read_sized(record, 4, len(data)) == b"ros1":
                    self.is_cdr = False
                if schema in schemas:
                    channels[key] = (topic, schemas[schema])
        return channels

    def _records(self, position: int, end: int = THE_END) -> Iterator[tuple[int, bytes, float]]:
        with self._path.open("rb") as source:
            source.seek(position)
            while (position := source.tell()) < end:
                following = None
                try:
                    opcode, data = _record(source, self._size)
                    if opcode == _FOOTER:
                        return
                    following = source.tell()
                    for record in _unpacked(self._file, opcode, data):
                        yield *record, following / self._size
                except DAMAGE:
                    where = f"at byte {position} of {self._path.name}"
                    later = (start for start in self._chunk_starts if position < start < self._size)
                    following = min(later, default=following)
                    if following is None or following >= self._size:
                        self._file.warn_cut_short(where)
                        self.is_cut_short = True
                        return
                    self._file.warn_skipped(where)
                    yield _HOLE, b"", following / self._size
                    source.seek(following)


def _unpacked(file: RecordingFile, opcode: int, data: bytes) -> Iterable[tuple[int, bytes]]:
    if opcode != _CHUNK:
        return [(opcode, data)]
    return records_in(file, _unpack_chunk(file, data), _record)


def _record(source: BinaryIO, end: int) -> tuple[int, bytes]:
    opcode = int.from_bytes(source.read(1), "little")
    if not opcode:
        raise ValueError("no record")
    return opcode, read_sized(source, 8, end)


def _unpack_chunk(file: RecordingFile, data: bytes) -> bytes:
    record = io.BytesIO(data)
    size, checksum = struct.unpack("<16xQI", record.read(28))
    method, packed = read_sized(record, 4, len(data)), read_sized(record, 8, len(data))
    plain = unpack(file, method.decode(), packed) if method else packed
    if len(plain) != size or (checksum and checksum != zlib.crc32(plain)):
        raise ValueError("a chunk is damaged")
    return plain
