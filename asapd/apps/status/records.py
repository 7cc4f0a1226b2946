"""The records of a daemon's history: how they are packed, and how to fetch them."""

import zlib

import msgpack

from asap_client import RefusedError
from asap_client._protocol import Message, ask


def pack(record: Message) -> bytes:
    return zlib.compress(msgpack.packb(record, unicode_errors="backslashreplace"), 1)


def unpack(data: bytes) -> Message:
    record: Message = msgpack.unpackb(zlib.decompress(data))
    return record


def fetch_records(paths: list[str], after: float = 0) -> list[tuple[float, Message]]:
    """Each with its time on the daemon's monotonic clock, which `after` is on too."""
    records: list[tuple[float, Message]] = []
    while True:
        try:
            page = ask(paths, {"type": "history", "after": records[-1][0] if records else after})
        except RefusedError as error:
            if "does not know the request" not in str(error):
                raise
            raise RefusedError(
                "this daemon is of an older release, which keeps no history: restart it"
            ) from None
        records += ((time, unpack(data)) for time, data in page["records"])
        if not page["more"]:
            return records
