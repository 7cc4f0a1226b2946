"""Walks a MATLAB 5 file's tags first, since scipy allocates whatever they declare."""

import math
import struct
import zlib

from asapd.formats.file import RecordingFile
from asapd.formats.limits import Allowance
from asapd.formats.tables.stored_arrays import DEEPEST

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of element
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17  # classes of matrix
_FREE_CELLS = 250_000  # and one more for each byte of the file
_MOST_DIMENSIONS = 32


def check_limits(file: RecordingFile) -> None:
    """Raises ValueError, struct.error or zlib.error for damage."""
    size = file.path.stat().st_size
    with file.path.open("rb") as source:
        order = "<" if source.read(_HEADER_BYTES).endswith(b"IM") else ">"
        walk, unpacked = _Walk(file, order, _FREE_CELLS + size), 0
        while len(tag := source.read(8)) == 8:
            type_, length = struct.unpack(order + "II", tag)
            data = source.read(min(length, size))
            if type_ == _COMPRESSED:
                stream = zlib.decompressobj()
                type_, length = struct.unpack(order + "II", stream.decompress(data, 8))
                unpacked += length
                Allowance(file).spend(size, unpacked)
                data = stream.decompress(stream.unconsumed_tail, length + 8)
                if len(data) > length + 7:
                    raise ValueError("a variable is longer than it says")
            if type_ != _MATRIX:
                raise ValueError("a variable is no matrix")
            walk.matrix(memoryview(data), 0)


class _Walk:
    def __init__(self, file: RecordingFile, order: str, most_cells: int) -> None:
        self._file, self._order = file, order
        self._cells, self._most_cells = 0, most_cells

    def matrix(self, data: memoryview, depth: int) -> None:
        if not data:
            return
        if depth > DEEPEST:
            raise self._file.past_limit(f"its structs or cells are nested more than {DEEPEST} deep")
        class_ = struct.unpack_from(self._order + "I", data, 8)[0] & 0xFF
        count, position = 1, 16
        if class_ != _OPAQUE:
            _, sides, position = self._element(data, position)
            shape = struct.unpack_from(
                f"{self._order}{min(len(sides) // 4, _MOST_DIMENSIONS)}I", sides
            )
            count = math.prod(shape)
        if class_ in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
            self._members(data, position, class_, count, depth)
        elif class_ != _SPARSE and count > len(data):
            self._add_cells(count)  # scipy fills out text that is missing

    def _members(
        self, data: memoryview, position: int, class_: int, count: int, depth: int
    ) -> None:
        if class_ in (_STRUCT, _OBJECT):
            for _ in range(1 + (class_ == _OBJECT)):  # its name, and its class's
                position = self._element(data, position)[2]
            _, name_length, position = self._element(data, position)
            _, names, position = self._element(data, position)
            fields = len(names) // max(struct.unpack(self._order + "I", name_length)[0], 1)
            self._add_cells(fields)
            count *= max(fields, 1)
        self._add_cells(count)
        for _ in range(count + 3):  # up to three names come first
            if position + 8 > len(data):
                break
            type_, member, position = self._element(data, position)
            if type_ == _MATRIX:
                self.matrix(member, depth + 1)

    def _add_cells(self, count: int) -> None:
        self._cells += count
        if self._cells > self._most_cells:
            raise self._file.past_limit(f"it declares more than {self._most_cells:,} cells")

    def _element(self, data: memoryview, position: int) -> tuple[int, memoryview, int]:
        """Its type, its bytes, and where the next begins."""
        type_, length = struct.unpack_from(self._order + "II", data, position)
        start = position + 8
        if type_ >> 16:  # a short one shares its tag's eight bytes
            return type_ & 0xFFFF, data[position + 4 : position + 4 + (type_ >> 16)], start
        return type_, data[start : start + length], start + length + -length % 8
