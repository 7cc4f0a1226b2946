"""Finds the tables of events among the named arrays of an HDF5 or NumPy file."""

import math
import posixpath
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from asapd.base.records import Array
from asapd.formats.file import RecordingFile
from asapd.formats.tables.columns import role_named
from asapd.formats.tables.seeking import Rows
from asapd.formats.tables.table import MOST_COLUMNS, Block, Table, check_column_count

DEEPEST = 32  # groups, structs or cells inside each other

_COLUMN_COUNTS = (4, 5)  # t, x, y, p and perhaps an index
_NUMBERS = "biuf"
_LONGEST_NARROW_ROW = 64
_LARGEST_ROW = 8 * MOST_COLUMNS  # bytes
_PAIRS = re.compile(
    r"(?i)(?:dataset_)?(?:events?_?)?(xy|yx)s?|(?:xy_?)?(?:coords?|coordinates|pos|positions?)"
)


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    # BLOCK_ROWS at a time. An array that `is_wide` comes transposed. A lost block is empty.
    rows: Callable[[], Iterator[Array]]
    take: Callable[[int, int], Array] | None = None  # in the same way, from one row up to another


def is_wide(shape: tuple[int, ...]) -> bool:
    """Whether it has a column, not a row, for each event."""
    if len(shape) != 2:
        return False
    if shape[0] in _COLUMN_COUNTS:
        return shape[1] not in _COLUMN_COUNTS
    return shape[0] <= 2 and shape[1] > _LONGEST_NARROW_ROW


def check_row_size(file: RecordingFile, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Call it before reading, since thousands of rows are read at once."""
    if math.prod(shape[:1] if is_wide(shape) else shape[1:]) * dtype.itemsize > _LARGEST_ROW:
        raise file.past_limit(f"an array in it has rows of more than {_LARGEST_ROW:,} bytes")


def is_column(name: str, array: StoredArray) -> bool:
    """Whether its name and its shape are those of t, x, y or p, or of x and y in pairs."""
    return not array.dtype.names and any(map(role_named, _vectors(name, array)))


def choose_table(file: RecordingFile, arrays: Mapping[str, StoredArray]) -> tuple[str, Table]:
    labelled: dict[str, Table] = {}
    plain: dict[str, Table] = {}
    groups: dict[str, dict[str, StoredArray]] = {}
    for path, array in arrays.items():
        if array.dtype.names and array.shape[1:] in ((), (1,)) and array.shape:
            table = _records(array)
            if len(table.names) >= min(_COLUMN_COUNTS):
                (labelled if _names_events(table) else plain)[path] = table
        elif array.dtype.kind not in _NUMBERS:
            continue
        elif vectors := _vectors(posixpath.basename(path), array):
            members = groups.setdefault(posixpath.dirname(path) or "/", {})
            members |= vectors if len(vectors) == 1 else {**vectors, **members}
        elif len(array.shape) == 2 and (file.options.columns or {*array.shape} & {*_COLUMN_COUNTS}):
            (labelled if "event" in path.lower() else plain)[path] = _matrix(file, array)
    for group, members in groups.items():
        named = _named_columns(members)
        if {"x", "y"} <= {role_named(name) for name in named} and len(named) >= 4:
            labelled[group] = _side_by_side(file, named)
        elif len(members) >= 4 and len({array.shape for array in members.values()}) == 1:
            plain[group] = _side_by_side(file, members)
    # A table that is plainly events outranks, say, four columns of quaternions.
    tables = labelled if labelled and file.options.select is None else labelled | plain
    if not tables:
        raise file.error(
            "it has no table of events; store t, x, y and p as columns or as arrays, "
            "or give --columns for an array with more columns"
        )
    return file.choose("tables", {path: (path, table) for path, table in tables.items()})


def _vectors(name: str, array: StoredArray) -> dict[str, StoredArray]:
    """The columns in an array of shape N, N×1 or 1×N, or in one of x and y in pairs."""
    shape = array.shape
    if len(shape) != 2:
        return {name: array} if len(shape) == 1 else {}

    def column(at: int, count: int) -> StoredArray:
        is_turned = (shape[1] != count) != is_wide(shape)  # only if it is a few rows long
        take = None if is_turned else array.take
        return StoredArray(
            (shape[0] * shape[1] // count,),
            array.dtype,
            lambda: (rows[at] if is_turned and len(rows) else rows[:, at] for rows in array.rows()),
            take and (lambda first, after: take(first, after)[:, at]),
        )

    if 2 in shape and (axes := _axes_paired_in(name)):
        return {axis: column(at, 2) for at, axis in enumerate(axes)}
    if 1 in shape and (role_named(name) or not {*shape} & {*_COLUMN_COUNTS}):
        return {name: column(0, 1)}
    return {}


def _named_columns(members: Mapping[str, StoredArray]) -> dict[str, StoredArray]:
    """Beside `t`, a shorter `timestamps` belongs to something else, such as frames."""
    named = {name: array for name, array in members.items() if role_named(name)}
    shapes = Counter(array.shape for array in named.values())
    usual = max(shapes, key=lambda shape: (shapes[shape], shape), default=None)
    covered = {role_named(name) for name in named if named[name].shape == usual}
    return {
        name: array
        for name, array in named.items()
        if array.shape == usual or role_named(name) not in covered
    }


def _names_events(table: Table) -> bool:
    return {"t", "x", "y", "p"} <= {role_named(name) for name in table.names}


def _records(array: StoredArray) -> Table:
    fields: dict[str, tuple[str, int]] = {}  # for each column: its field, and its place in that
    for name in array.dtype.names or ():
        field = array.dtype[name]
        if field.base.kind in _NUMBERS and field.shape in ((), (1,)):
            fields[name] = name, 0
        elif field.base.kind in _NUMBERS and field.shape == (2,):
            fields |= {axis: (name, at) for at, axis in enumerate(_axes_paired_in(name))}

    def columns_of(rows: Array) -> list[Array]:
        rows = rows.ravel()
        return [
            rows[name][:, at] if rows[name].ndim > 1 else rows[name] for name, at in fields.values()
        ]

    length = array.shape[0]
    return Table(
        list(fields),
        lambda: _counted(map(columns_of, array.rows()), length),
        rows=_rows_of(array, length, columns_of),
    )


def _rows_of(
    array: StoredArray, length: int, columns_of: Callable[[Array], list[Array]]
) -> Rows | None:
    def take(wanted: Sequence[int], first: int, after: int) -> list[Array]:
        assert array.take
        columns = columns_of(array.take(first, after))
        return _numbers([columns[at] for at in wanted])

    return Rows(length, take) if array.take else None


def _axes_paired_in(name: str) -> str:
    pairs = _PAIRS.fullmatch(name)
    return (pairs[1] or "xy").lower() if pairs else ""


def _matrix(file: RecordingFile, array: StoredArray) -> Table:
    length, width = array.shape[::-1] if is_wide(array.shape) else array.shape

    def columns() -> Iterator[list[Array]]:
        check_column_count(file, width)
        yield from (list(rows.T) for rows in array.rows())

    rows = _rows_of(array, length, lambda taken: list(taken.T))
    return Table([""] * min(width, MOST_COLUMNS), lambda: _counted(columns(), length), rows=rows)


def _side_by_side(file: RecordingFile, arrays: Mapping[str, StoredArray]) -> Table:
    lengths = {array.shape[0] for array in arrays.values()}

    def columns() -> Iterator[list[Array]]:
        check_column_count(file, len(arrays))
        if len(lengths) > 1:
            raise file.error(f"its arrays {', '.join(arrays)} differ in length; write it again")
        for parts in zip(*(array.rows() for array in arrays.values()), strict=False):
            whole = min(len(part) for part in parts)  # they differ only at damage
            yield [part[:whole] for part in parts]

    def take(wanted: Sequence[int], first: int, after: int) -> list[Array]:
        return _numbers([takers[at](first, after) for at in wanted])

    takers = [array.take for array in arrays.values() if array.take]
    rows = Rows(max(lengths), take) if len(takers) == len(arrays) else None
    return Table(list(arrays), lambda: _counted(columns(), max(lengths)), rows=rows)


def _numbers(columns: list[Array]) -> list[Array]:
    return [column.view(np.int8) if column.dtype == bool else column for column in columns]


def _counted(blocks: Iterator[list[Array]], length: int) -> Iterator[Block]:
    done = 0
    for columns in blocks:
        done += len(columns[0])
        yield Block(_numbers(columns), done / max(length, 1), after_gap=not len(columns[0]))
