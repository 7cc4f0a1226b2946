"""Turns any table with a row for each event into a recording."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from asapd.base.chunk import Chunk
from asapd.base.errors import UserError
from asapd.base.records import Array, make_events
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.options import MICROSECONDS_PER
from asapd.formats.tables.columns import ROLES, find_columns, is_time, unit_named
from asapd.formats.tables.time_unit import ROWS_TO_JUDGE, infer_time_unit, to_microseconds

BLOCK_ROWS = 32768

Block = tuple[Sequence[Array], float]  # some rows as columns, and the share of the file read

_LARGEST_NUMBER = 1e20
_LATEST_MICROSECOND = 2.0**62


@dataclass(frozen=True)
class Table:
    names: Sequence[str]  # an empty string for a column with no name
    blocks: Callable[[], Iterator[Block]]
    resolution: tuple[int, int] | None = None
    time_unit: str | None = None
    time_offset: int = 0  # in microseconds
    sides_in_any_order: bool = False  # whether `resolution` may be a height and a width
    maybe_grouped: frozenset[int] = frozenset()  # columns whose 1.002 may mean 1002


def unclear_mark(file: RecordingFile, number: str) -> UserError:
    return file.error(
        f"the mark in {number} could be a decimal or a thousands separator; "
        "save the numbers without thousands separators"
    )


def table_contents(file: RecordingFile, format_name: str, table: Table) -> Contents:
    """Columns and units are judged by the first block, and every later row is held to them."""
    sample = next((block for block, _ in _written(file, table) if len(block[0])), None)
    if sample is None:
        raise file.error("it holds no events; check that it was written whole")
    at = find_columns(file, table.names, sample)
    _check(file, [sample[at[role]] for role in ROLES], 0)
    _check_sample(file, *(sample[at[role]] for role in "txy"))
    unit = (
        file.options.time_unit
        or table.time_unit
        or unit_named(table.names[at["t"]])
        or infer_time_unit(file, sample[at["t"]])
    )
    maybe_grouped, marked_time = at["t"] in table.maybe_grouped, f"{sample[at['t']][-1]:.3f}"
    if maybe_grouped and unit in ("us", "ns"):
        raise unclear_mark(file, marked_time)
    resolution = table.resolution
    if resolution and table.sides_in_any_order and not file.options.resolution:
        resolution = _orient(file, resolution, sample[at["x"]], sample[at["y"]])

    def read() -> Iterator[Chunk]:
        rows, in_doubt = 0, maybe_grouped
        for block, progress in _written(file, table):
            t, x, y, p = columns = [block[at[role]] for role in ROLES]
            _check(file, columns, rows)
            rows += len(t)
            if in_doubt and len(large := t[t >= 1000]):
                if large[0] >= 1e6:  # 999.998 was followed by 1.000.002
                    raise unclear_mark(file, marked_time)
                in_doubt = False
            if len(t) and float(np.abs(t).max()) * MICROSECONDS_PER[unit] > _LATEST_MICROSECOND:
                raise file.error(f"its times are too large for the unit {unit}; give --time-unit")
            t = to_microseconds(t, unit) + table.time_offset
            yield Chunk(make_events(t, x, y, p), progress=progress)

    return Contents(format_name, resolution, ("events",), read, is_table=True)


def _written(file: RecordingFile, table: Table) -> Iterator[Block]:
    """Leaves out the rows of zeros that end a table which was sized first and never filled."""
    for columns, progress in table.blocks():
        if len(columns[0]) and not any(column[-1] for column in columns):
            filled = np.flatnonzero(np.any(columns, axis=0))
            file.warn("it ends in rows of zeros, which were never written and are left out")
            columns = [column[: filled.max(initial=-1) + 1] for column in columns]
        yield columns, progress


def _check(file: RecordingFile, columns: list[Array], rows_before: int) -> None:
    for role, column in zip(ROLES, columns, strict=True):
        size = np.abs(column)
        valid = (size == 0) | (size == 1) if role == "p" else size < np.float64(_LARGEST_NUMBER)
        if not valid.all():
            row = int(valid.argmin())
            expected = "0, 1 or -1" if role == "p" else "a usable number"
            raise file.error(
                f"event {rows_before + row + 1} has {role}={float(column[row]):g}, not {expected}; "
                "mend that row, or give the right --columns"
            )


def _check_sample(file: RecordingFile, t: Array, x: Array, y: Array) -> None:
    if len(t) < ROWS_TO_JUDGE:
        return
    if (t == t[0]).all():
        raise file.error("its timestamps are all the same; export them again with every digit")
    if all(0 < np.abs(side).max() <= 1 and (side % 1).any() for side in (x, y)):
        raise file.error("its x and y are fractions of the sensor; save them in pixels")
    if not is_time(t):
        file.warn("its rows are not in time order, and are played as they stand; sort them by time")


def _orient(
    file: RecordingFile, sides: tuple[int, int], x: Array, y: Array
) -> tuple[int, int] | None:
    for width, height in ((max(sides), min(sides)), (min(sides), max(sides))):
        if x.max() < width and y.max() < height:
            file.note(
                f"the two numbers above the events are read as {width}x{height} (see --resolution)"
            )
            return width, height
    return None
