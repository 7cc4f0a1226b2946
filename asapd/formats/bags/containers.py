"""What the three kinds of bag file have in common."""

from collections.abc import Collection, Iterator
from typing import BinaryIO, Protocol

Message = tuple[str, bytes, float]  # topic, serialised message, share of the file read


class Container(Protocol):
    name: str
    is_cdr: bool  # ROS 2's serialisation, as against ROS 1's

    def topics(self) -> dict[str, str]:
        """The message type of each topic."""

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """In the order stored, up to the first damage."""


def read_sized(source: BinaryIO, length_bytes: int, end: int) -> bytes:
    """Bytes that follow their own length, all before `end`."""
    length = source.read(length_bytes)
    size = int.from_bytes(length, "little")
    if len(length) < length_bytes or source.tell() + size > end:
        raise ValueError("a record overruns the file")
    return source.read(size)
