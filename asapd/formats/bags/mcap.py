"""The records of an MCAP file, walked in order, so that a file needs no summary."""

import io
import struct
import zlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import lz4.frame

from asapd.formats.bags.containers import Message, read_sized
from asapd.formats.compression import DAMAGE, unzstd
from asapd.formats.file import RecordingFile

_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_ENDING = struct.Struct("<Q12x8s")  # where the summary starts, and the magic
_MESSAGE_PREFIX_BYTES = 22
_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"": bytes,
    b"lz4": lz4.frame.decompress,
    b"zstd": unzstd,
}


class Mcap:
    name = "MCAP bag"

    def __init__(self, file: RecordingFile, path: Path) -> None:
        self._file, self._path = file, path
        self._size = path.stat().st_size
        self.is_cdr = True
        with path.open("rb") as source:
            source.seek(max(self._size - _ENDING.size, 0))
            summary, magic = _ENDING.unpack(source.read().ljust(_ENDING.size))
        try:
            self._channels = self._find_channels(summary) if magic == _MAGIC and summary else {}
            self._channels = self._channels or self._find_channels(len(_MAGIC))
        except DAMAGE as error:
            raise file.broken_header() from error

    def topics(self) -> dict[str, str]:
        return dict(self._channels.values())

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        wanted = {key: topic for key, (topic, _) in self._channels.items() if topic in topics}
        for opcode, data, progress in self._records(len(_MAGIC)):
            if opcode == _MESSAGE and data[:2] in wanted:
                yield wanted[data[:2]], data[_MESSAGE_PREFIX_BYTES:], progress

    def _find_channels(self, start: int) -> dict[bytes, tuple[str, str]]:
        schemas, channels = {}, {}
        for opcode, data, _ in self._records(start):
            record = io.BytesIO(data)
            if opcode == _SCHEMA:
                key = record.read(2)
                schemas[key] = read_sized(record, 4, len(data)).decode()
            elif opcode == _CHANNEL:
                key, schema = record.read(2), record.read(2)
                topic = read_sized(record, 4, len(data)).decode()
                if read_sized(record, 4, len(data)) == b"ros1":
                    self.is_cdr = False
                if schema in schemas:
                    channels[key] = (topic, schemas[schema])
        return channels

    def _records(self, position: int) -> Iterator[tuple[int, bytes, float]]:
        with self._path.open("rb") as source:
            source.seek(position)
            try:
                while (record := _record(source, self._size))[0] != _FOOTER:
                    progress = source.tell() / self._size
                    if record[0] == _CHUNK:
                        plain = _unpack_chunk(record[1])
                        inner = io.BytesIO(plain)
                        while inner.tell() < len(plain):
                            yield *_record(inner, len(plain)), progress
                    else:
                        yield *record, progress
                    position = source.tell()
            except DAMAGE:
                self._file.warn_cut_short(f"at byte {position} of {self._path.name}")


def _record(source: BinaryIO, end: int) -> tuple[int, bytes]:
    opcode = int.from_bytes(source.read(1), "little")
    if not opcode:
        raise ValueError("no record")
    return opcode, read_sized(source, 8, end)


def _unpack_chunk(data: bytes) -> bytes:
    record = io.BytesIO(data)
    size, checksum = struct.unpack("<16xQI", record.read(28))
    decompress = _DECOMPRESSORS[read_sized(record, 4, len(data))]
    plain = decompress(read_sized(record, 8, len(data)))
    if len(plain) != size or (checksum and checksum != zlib.crc32(plain)):
        raise ValueError("a chunk is damaged")
    return plain
