"""Reads the fields of a serialised ROS message. Damage raises ValueError or struct.error."""

import struct
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from asapd.base.records import Array
from asapd.formats.bags.definitions import NUMBER_CODES, Field

_CDR_LITTLE_ENDIAN = b"\0\1"
_CDR_PREAMBLE_BYTES = 4
_WIDEST_NUMBER = 8
_LONGEST_LIST = 1000
_TIME = np.dtype([("s", "<u4"), ("ns", "<u4")])


class Header(NamedTuple):
    sequence: int | None  # only ROS 1 has one
    stamp: int  # microseconds


class Cursor:
    """Reads fields in order. CDR aligns them; ROS 1 does not."""

    def __init__(self, data: bytes, is_cdr: bool) -> None:
        if is_cdr and not data.startswith(_CDR_LITTLE_ENDIAN):
            raise ValueError("not little-endian CDR")
        self._is_cdr = is_cdr
        self._data = memoryview(data)[_CDR_PREAMBLE_BYTES * is_cdr :]
        self._position = 0

    @property
    def is_at_end(self) -> bool:
        """CDR may pad a message, and not every writer clears the padding."""
        rest = self._data[self._position :]
        return not rest or (self._is_cdr and (len(rest) < _WIDEST_NUMBER or not any(rest)))

    def numbers(self, code: str, count: int = 1) -> tuple[Any, ...]:
        return struct.unpack(f"<{count}{code}", self._take_numbers(code, count))

    def time(self) -> int:
        seconds, nanoseconds = self.numbers("I", 2)
        return int(seconds * 1_000_000 + nanoseconds // 1000)

    def header(self) -> Header:
        header = Header(None if self._is_cdr else self.numbers("I")[0], self.time())
        self.blob()  # the frame's name
        return header

    def blob(self) -> memoryview:
        return self._take(self.numbers("I")[0])

    def text(self) -> str:
        return bytes(self.blob()).rstrip(b"\0").decode()

    def message(self, fields: Sequence[Field]) -> dict[str, Any]:
        """An array of numbers comes as its bytes, and an array of messages as its columns."""
        return {field.name: self._value(field) for field in fields}

    def _value(self, field: Field) -> Any:
        type_ = field.type
        if field.is_array:
            count = self.numbers("I")[0] if field.length is None else field.length
            if isinstance(type_, tuple):
                return self._columns(type_, count)
            if type_ in NUMBER_CODES:
                return self._take_numbers(NUMBER_CODES[type_], count)
            if count > _LONGEST_LIST:
                raise ValueError("a list of texts or times is too long for a message of events")
            return [self._value(Field(field.name, type_)) for _ in range(count)]
        if isinstance(type_, tuple):
            return self.message(type_)
        if type_ in NUMBER_CODES:
            return self.numbers(NUMBER_CODES[type_])[0]
        return {"string": self.text, "time": self.time, "header": self.header}[type_]()

    def _columns(self, fields: tuple[Field, ...], count: int) -> dict[str, Array]:
        # In CDR, the padding of the first element depends on what is before it. The rest are alike.
        parts = []
        for length in (min(count, 1), max(count - 1, 0)):
            layout = _layout(fields, self._position % _WIDEST_NUMBER if self._is_cdr else None)
            parts.append(np.frombuffer(self._take(length * layout.itemsize), layout))
        return {name: np.concatenate([part[name] for part in parts]) for name, *_ in fields}

    def _take_numbers(self, code: str, count: int) -> memoryview:
        size = struct.calcsize("<" + code)
        if self._is_cdr and count:
            self._position += -self._position % size
        return self._take(size * count)

    def _take(self, size: int) -> memoryview:
        start, self._position = self._position, self._position + size
        if self._position > len(self._data):
            raise ValueError("a field overruns its message")
        return self._data[start : self._position]


def has_fixed_size(fields: Sequence[Field]) -> bool:
    return all(not field.is_array and field.type in (*NUMBER_CODES, "time") for field in fields)


@cache
def _layout(fields: tuple[Field, ...], start: int | None) -> np.dtype[np.void]:
    """Of an element that begins at `start`, or that is not aligned at all."""
    if not has_fixed_size(fields):
        raise ValueError("the elements of an array differ in size")
    formats, offsets, size = [], [], 0
    for field in fields:
        is_time = field.type == "time"
        stored = _TIME if is_time else np.dtype("<" + NUMBER_CODES[str(field.type)])
        if start is not None:
            size += -(start + size) % (4 if is_time else stored.itemsize)
        formats.append(stored)
        offsets.append(size)
        size += stored.itemsize
    names = [field.name for field in fields]
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})
