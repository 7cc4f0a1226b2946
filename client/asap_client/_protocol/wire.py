"""Control messages: a 4-byte little-endian length, then a msgpack map. No I/O happens here."""

from typing import Any

import msgpack

Message = dict[str, Any]

LONGEST_NAME = 200
LONGEST_REQUEST = 2**16
LONGEST_REPLY = 2**22


class WireError(ValueError):
    pass


def encode(message: Message) -> bytes:
    # A name taken from a command line or a path may hold bytes that are not UTF-8.
    body = msgpack.packb(message, unicode_errors="backslashreplace")
    return len(body).to_bytes(4, "little") + body


class Decoder:
    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next_message(self) -> Message | None:
        if len(self._buffer) < 4:
            return None
        length = int.from_bytes(self._buffer[:4], "little")
        if length > self._longest:
            raise WireError(f"a message of {length} bytes is over the limit of {self._longest}")
        if len(self._buffer) < 4 + length:
            return None
        body = bytes(self._buffer[4 : 4 + length])
        del self._buffer[: 4 + length]
        try:
            message = msgpack.unpackb(body)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise WireError("a message is not valid msgpack") from error
        if not isinstance(message, dict):
            raise WireError("a message is not a map")
        return message
