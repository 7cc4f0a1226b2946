"""Finds the tables of events among the named arrays of an HDF5 or NumPy file."""

import posixpath
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from asapd.base.records import Array
from asapd.formats.file import RecordingFile
from asapd.formats.tables.columns import role_named
from asapd.formats.tables.table import Block, Table

_COLUMN_COUNTS = (4, 5)  # t, x, y, p and perhaps an index
_NUMBERS = "biuf"


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    # BLOCK_ROWS at a time. An array that `is_wide` comes transposed.
    rows: Callable[[], Iterator[Array]]


def is_wide(shape: tuple[int, ...]) -> bool:
    """Whether it has a column, not a row, for each event."""
    return len(shape) == 2 and shape[0] in _COLUMN_COUNTS and shape[1] not in _COLUMN_COUNTS


def choose_table(file: RecordingFile, arrays: Mapping[str, StoredArray]) -> tuple[str, Table]:
    labelled: dict[str, Table] = {}
    plain: dict[str, Table] = {}
    groups: dict[str, dict[str, StoredArray]] = {}
    for path, array in arrays.items():
        if array.dtype.names and len(array.shape) == 1:
            table = _records(array)
            if len(table.names) >= min(_COLUMN_COUNTS):
                (labelled if _names_events(table) else plain)[path] = table
        elif array.dtype.kind not in _NUMBERS:
            continue
        elif len(array.shape) == 1:
            group, name = posixpath.split(path)
            groups.setdefault(group or "/", {})[name] = array
        elif len(array.shape) == 2 and (file.options.columns or {*array.shape} & {*_COLUMN_COUNTS}):
            (labelled if "event" in path.lower() else plain)[path] = _matrix(array)
    for group, members in groups.items():
        named = {name: array for name, array in members.items() if role_named(name)}
        if {"x", "y"} <= {role_named(name) for name in named} and len(named) >= 4:
            labelled[group] = _side_by_side(file, named)
        elif len(members) >= 4 and len({array.shape for array in members.values()}) == 1:
            plain[group] = _side_by_side(file, members)
    # A table that is plainly events outranks, say, four columns of quaternions.
    tables = labelled if labelled and file.options.select is None else labelled | plain
    if not tables:
        raise file.error("it has no table of events; store t, x, y and p as columns or as arrays")
    return file.choose("tables", {path: (path, table) for path, table in tables.items()})


def _names_events(table: Table) -> bool:
    return {"t", "x", "y", "p"} <= {role_named(name) for name in table.names}


def _records(array: StoredArray) -> Table:
    names = [name for name in array.dtype.names or () if array.dtype[name].kind in _NUMBERS]
    return Table(
        names,
        lambda: _counted(([rows[name] for name in names] for rows in array.rows()), array.shape[0]),
    )


def _matrix(array: StoredArray) -> Table:
    length, width = array.shape[::-1] if is_wide(array.shape) else array.shape
    return Table([""] * width, lambda: _counted((list(rows.T) for rows in array.rows()), length))


def _side_by_side(file: RecordingFile, arrays: Mapping[str, StoredArray]) -> Table:
    lengths = {array.shape[0] for array in arrays.values()}

    def columns() -> Iterator[list[Array]]:
        if len(lengths) > 1:
            raise file.error(f"its arrays {', '.join(arrays)} differ in length; write it again")
        for parts in zip(*(array.rows() for array in arrays.values()), strict=False):
            whole = min(len(part) for part in parts)  # they differ only at a cut
            yield [part[:whole] for part in parts]

    return Table(list(arrays), lambda: _counted(columns(), max(lengths)))


def _counted(blocks: Iterator[list[Array]], length: int) -> Iterator[Block]:
    done = 0
    for columns in blocks:
        done += len(columns[0])
        numbers = [column.view(np.int8) if column.dtype == bool else column for column in columns]
        yield numbers, done / max(length, 1)
