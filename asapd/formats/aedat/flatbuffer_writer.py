"""Writes the two shapes of FlatBuffer that AEDAT4 has.

A table is a numpy record, so thousands are written in one copy and not field by field.
"""

import struct
from typing import Any

import numpy as np

from asap_client._protocol import Records

VECTOR = "vector"  # the name of the field that refers to a table's one vector


def table_type(fields: list[tuple[Any, ...]]) -> np.dtype[np.void]:
    """`fields` are in the schema's order. Each table starts with the way back to its layout."""
    return np.dtype([("layout", "<i4"), *fields], align=True)


def _layout(table: np.dtype[np.void]) -> bytes:
    offsets = [field[1] for field in (table.fields or {}).values()][1:]
    layout = struct.pack(f"<{len(offsets) + 2}H", 2 * len(offsets) + 4, table.itemsize, *offsets)
    return layout + bytes(-len(layout) % 8)


def with_vector(identifier: str, table: Records, length: int, contents: memoryview) -> bytes:
    """One table and its vector, after their size. The contents start at a multiple of 8."""
    layout = _layout(table.dtype)
    start = 16 + len(layout)
    padding = bytes((4 - table.nbytes) % 8)
    assert table.dtype.fields
    reference = table.dtype.fields[VECTOR][1]
    table["layout"], table[VECTOR] = len(layout), table.nbytes + len(padding) - reference
    head = layout + table.data.tobytes() + padding + struct.pack("<I", length)
    tail = bytes(8 - contents.nbytes % 8)  # never empty: a string ends in a zero
    size = 12 + len(head) + contents.nbytes + len(tail)
    prefix = struct.pack("<II4s4x", size, start - 4, identifier.encode())
    return b"".join([prefix, head, contents, tail])


_LIST = table_type([(VECTOR, "<u4")])


def list_of_structs(identifier: str, structs: Records) -> bytes:
    return with_vector(identifier, np.zeros(1, _LIST), len(structs), structs.view(np.uint8).data)


def list_of_tables(identifier: str, tables: Records) -> bytes:
    count, layout = len(tables), _layout(tables.dtype)
    padding = bytes(4 * count % 8)
    steps = np.arange(count)
    tables["layout"] = len(layout) + steps * tables.itemsize
    references = 4 * (count - steps) + len(padding) + tables["layout"]
    parts = [references.astype("<u4").tobytes(), padding, layout, tables.view(np.uint8).tobytes()]
    return with_vector(identifier, np.zeros(1, _LIST), count, memoryview(b"".join(parts)))
