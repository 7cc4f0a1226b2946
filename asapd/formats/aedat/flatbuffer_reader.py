"""Reads one FlatBuffers table; lists are read in C. Damage raises ValueError or struct.error."""

import struct
from typing import Any


class Table:
    def __init__(self, data: bytes, reference: int) -> None:
        """The table that the offset stored at `reference` points to."""
        self._data = data
        self._start = self._follow(reference)
        vtable = self._start - struct.unpack_from("<i", data, self._start)[0]
        size = struct.unpack_from("<H", data, vtable)[0] if vtable >= 0 else 0
        if size < 4:
            raise ValueError("a table has no layout")
        self._offsets = struct.unpack_from(f"<{size // 2 - 2}H", data, vtable + 4)

    def scalar(self, field: int, code: str, default: int = 0) -> Any:
        position = self._position(field)
        if position is None:
            return default
        return struct.unpack_from("<" + code, self._data, position)[0]

    def vector(self, field: int) -> memoryview:
        """A vector of bytes, or a string."""
        position = self._position(field)
        if position is None:
            return memoryview(b"")
        start = self._follow(position) + 4
        end = start + struct.unpack_from("<I", self._data, start - 4)[0]
        if end > len(self._data):
            raise ValueError("a vector overruns its buffer")
        return memoryview(self._data)[start:end]

    def _position(self, field: int) -> int | None:
        present = field < len(self._offsets) and self._offsets[field]
        return self._start + self._offsets[field] if present else None

    def _follow(self, reference: int) -> int:
        return reference + int(struct.unpack_from("<I", self._data, reference)[0])
