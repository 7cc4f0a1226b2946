"""What the three kinds of bag file have in common."""

import io
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import BinaryIO, NamedTuple, Protocol, TypeVar

from asapd.formats.compression import unpack_at_most
from asapd.formats.file import RecordingFile

_Record = TypeVar("_Record")

# Recorders close a chunk at about 1 MiB, or after one message that is larger.
_LARGEST_UNPACKED = 128 << 20
_MOST_RECORDS_IN_A_CHUNK = 250_000
_MOST_DESCRIPTION = 64 << 20

THE_END = 2**63 - 1

# The topic, the serialised message and the share of the file read. A hole has no topic.
Message = tuple[str | None, bytes, float]


class Topic(NamedTuple):
    type: str
    definition: str = ""  # empty where the bag does not keep it


class Container(Protocol):
    name: str
    is_cdr: bool  # ROS 2's serialisation, as against ROS 1's
    is_cut_short: bool  # known once its messages have been read

    def topics(self) -> dict[str, Topic]: ...

    def places(self) -> Sequence[int]:
        """Where each of its blocks but the first begins, in order, as far as its index says."""

    def messages(self, topics: Collection[str], begin: int, end: int) -> Iterator[Message]:
        """In the order stored, with a hole wherever damage is skipped.

        `begin` and `end` are places, or 0 and THE_END.
        """


def read_sized(source: BinaryIO, length_bytes: int, end: int) -> bytes:
    """Bytes that follow their own length, all before `end`."""
    length = source.read(length_bytes)
    size = int.from_bytes(length, "little")
    if len(length) < length_bytes or source.tell() + size > end:
        raise ValueError("a record overruns the file")
    return source.read(size)


def unpack(file: RecordingFile, method: str, data: bytes) -> bytes:
    plain = unpack_at_most(method, data, _LARGEST_UNPACKED)
    if plain is None:
        raise file.past_limit(f"a chunk or message unpacks to over {_LARGEST_UNPACKED >> 20} MiB")
    return plain


def records_in(
    file: RecordingFile, chunk: bytes, read: Callable[[BinaryIO, int], _Record]
) -> Iterator[_Record]:
    source = io.BytesIO(chunk)
    for _ in range(_MOST_RECORDS_IN_A_CHUNK):
        if source.tell() >= len(chunk):
            return
        yield read(source, len(chunk))
    if source.tell() < len(chunk):
        raise file.past_limit(f"a chunk has over {_MOST_RECORDS_IN_A_CHUNK:,} records")


def check_description(file: RecordingFile, size: int) -> None:
    """`size` is that of all the names and definitions of topics that have been kept."""
    if size > _MOST_DESCRIPTION:
        raise file.past_limit(f"it describes its topics in over {_MOST_DESCRIPTION >> 20} MiB")
