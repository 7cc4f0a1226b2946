"""What the three kinds of bag file have in common."""

from collections.abc import Collection, Iterator
from typing import BinaryIO, NamedTuple, Protocol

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

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """In the order stored, with a hole wherever damage is skipped."""


def read_sized(source: BinaryIO, length_bytes: int, end: int) -> bytes:
    """Bytes that follow their own length, all before `end`."""
    length = source.read(length_bytes)
    size = int.from_bytes(length, "little")
    if len(length) < length_bytes or source.tell() + size > end:
        raise ValueError("a record overruns the file")
    return source.read(size)
