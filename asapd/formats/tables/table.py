"""Turns any table with a row for each event into a recording."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from asap_client._protocol import Records
from asapd.base.chunk import LARGEST_SIDE, CannotSeek, Chunk
from asapd.base.errors import UserError
from asapd.base.records import Array, make_events
from asapd.formats.blanks import Blanks
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.options import MICROSECONDS_PER
from asapd.formats.sensors import KNOWN_SIZES
from asapd.formats.sizes import Extent
from asapd.formats.tables.columns import (
    ROLES,
    awaits_time,
    counts_from_one,
    find_columns,
    is_time,
    unit_named,
)
from asapd.formats.tables.seeking import Rows, TableIndex
from asapd.formats.tables.time_unit import (
    ROWS_TO_JUDGE,
    WrapCounter,
    infer_time_unit,
    to_microseconds,
)

BLOCK_ROWS = 32768
MOST_COLUMNS = 256

_ENOUGH_ROWS = 4096
_MOST_ROWS_AT_ONE_TIME = 1 << 21  # two for each pixel of the largest sensor
_LARGEST_NUMBER = 1e20
_LATEST_MICROSECOND = 2.0**62
_WIDEST_SENSOR = max(map(max, KNOWN_SIZES))


class Block(NamedTuple):
    columns: Sequence[Array]  # of some rows
    progress: float  # the share of the file read
    after_gap: bool = False


@dataclass(frozen=True)
class Table:
    names: Sequence[str]  # an empty string for a column with no name
    blocks: Callable[[], Iterator[Block]]
    resolution: tuple[int, int] | None = None
    time_unit: str | None = None
    time_offset: int = 0  # in microseconds
    sides_in_any_order: bool = False  # whether `resolution` may be the other way round
    maybe_grouped: frozenset[int] = frozenset()  # columns whose 1.002 may mean 1002
    rows: Rows | None = None  # if they can be read in any order


def unclear_mark(file: RecordingFile, number: str) -> UserError:
    return file.error(
        f"the mark in {number} could be a decimal or a thousands separator; "
        "save the numbers without thousands separators"
    )


def check_column_count(file: RecordingFile, count: int) -> None:
    if count > MOST_COLUMNS:
        raise file.past_limit(f"its table has more than {MOST_COLUMNS} columns")


def table_contents(file: RecordingFile, format_name: str, table: Table) -> Contents:
    """Columns and units are judged by the first block, and every later row is held to them."""
    sample, rows_before = _sample(file, table)
    at = find_columns(file, table.names, sample)
    if from_one := counts_from_one(sample[at["p"]]):
        file.note("its polarities are 1 and 2; 1 is read as OFF and 2 as ON")
    _check(file, [sample[at[role]] for role in ROLES], rows_before, from_one)
    sample[at["t"]] = WrapCounter(file).unwrapped(sample[at["t"]])
    _check_scale(file, table, sample[at["x"]], sample[at["y"]])
    _check_sample(file, *(sample[at[role]] for role in "txy"))
    maybe_grouped, marked_time = at["t"] in table.maybe_grouped, f"{sample[at['t']][-1]:.3f}"
    doubt = f", unless the mark in {marked_time} separates thousands: then save it without"
    unit = (
        file.options.time_unit
        or table.time_unit
        or unit_named(table.names[at["t"]])
        or infer_time_unit(file, sample[at["t"]], doubt * maybe_grouped)
    )
    if maybe_grouped and unit in ("us", "ns"):
        raise unclear_mark(file, marked_time)
    resolution = table.resolution
    if resolution and table.sides_in_any_order and not file.options.resolution:
        resolution = _orient(file, resolution, sample[at["x"]], sample[at["y"]])

    columns = [at[role] for role in ROLES]

    def to_times(t: Array) -> Array:
        is_small = not len(t) or (t.dtype.kind != "f" and t.itemsize <= 4)
        if not (is_small or _magnitude(t) * MICROSECONDS_PER[unit] <= _LATEST_MICROSECOND):
            raise file.error(f"its times are too large for the unit {unit}; give --time-unit")
        times = to_microseconds(t, unit)
        times += table.time_offset
        return times

    def to_events(taken: list[Array], rows: int) -> Records:
        _check(file, taken, rows, from_one)
        t, x, y, p = taken
        return make_events(t, x, y, p == 2 if from_one else p)

    def read(table: Table = table, rows: int = 0) -> Iterator[Chunk]:
        in_doubt, wraps = maybe_grouped, WrapCounter(file)
        for block, progress, after_gap in _written(file, table):
            t, *others = (block[column] for column in columns)
            _check(file, [t], rows, from_one)
            if in_doubt and len(large := t[t >= 1000]):
                if large[0] >= 1e6:  # 999.998 was followed by 1.000.002
                    raise unclear_mark(file, marked_time)
                in_doubt = False
            events = to_events([to_times(wraps.unwrapped(t)), *others], rows)
            rows += len(t)
            yield Chunk(events, progress=progress, after_gap=after_gap)

    def index(*, for_a_start: bool = False) -> TableIndex:
        if table.rows is None:
            raise CannotSeek
        try:
            return TableIndex(
                file, table.rows, columns, to_times, to_events, for_a_start=for_a_start
            )
        except UserError as error:  # reading it in order names the row
            raise CannotSeek from error

    def read_from(start: int) -> Iterator[Chunk]:
        first = index(for_a_start=True).first_row(start)
        return read(replace(table, blocks=partial(_blocks_from, table, first)), first)

    return Contents(format_name, resolution, ("events",), read, True, read_from, index=index)


def _blocks_from(table: Table, first: int) -> Iterator[Block]:
    assert table.rows
    count = table.rows.count
    for row in range(first, count, BLOCK_ROWS):
        columns = table.rows.take(range(len(table.names)), row, row + BLOCK_ROWS)
        whole = min(map(len, columns))
        progress = min((row + BLOCK_ROWS) / count, 1.0)
        yield Block([column[:whole] for column in columns], progress, after_gap=not whole)


def _magnitude(values: Array) -> float:
    """NaN if any is."""
    return max(float(values.max()), -float(values.min()))


def _sample(file: RecordingFile, table: Table) -> tuple[list[Array], int]:
    """The first rows in which time passes, and how many come before them."""
    groups = _groups(file, table)
    sample, skipped = next(groups, None), 0
    if sample is None:
        raise file.error("it holds no events; check that it was written whole")
    previous = sample
    while skipped < _MOST_ROWS_AT_ONE_TIME and awaits_time(file, table.names, sample):
        if (following := next(groups, None)) is None:
            break
        skipped += len(sample[0]) - len(previous[0])
        sample, previous = _joined([previous, following]), following
    return sample, skipped


def _groups(file: RecordingFile, table: Table) -> Iterator[list[Array]]:
    """The blocks, joined where holes have cut them small."""
    parts: list[Sequence[Array]] = []
    rows = 0
    for columns, _, after_gap in _written(file, table):
        if rows >= ROWS_TO_JUDGE and not after_gap:
            yield _joined(parts)
            parts, rows = [], 0
        parts.append(columns)
        if (rows := rows + len(columns[0])) >= _ENOUGH_ROWS:
            yield _joined(parts)
            parts, rows = [], 0
    if rows:
        yield _joined(parts)


def _joined(parts: Sequence[Sequence[Array]]) -> list[Array]:
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _written(file: RecordingFile, table: Table) -> Iterator[Block]:
    """Leaves out rows of zeros: a table that was sized first and never filled ends in them."""
    blanks, after_gap = Blanks(file, shortest=2, shortest_at_end=1), False
    for columns, progress, follows_hole in table.blocks():
        after_gap |= follows_hole
        is_blank = columns[0] == 0
        for column in columns[1:]:
            is_blank &= column == 0
        for span, follows_zeros in blanks.spans(is_blank):
            yield Block([column[span] for column in columns], progress, after_gap or follows_zeros)
            after_gap = False
    if blanks.in_hole:
        file.warn("it ends in rows of zeros, which were never written and are left out")
    if after_gap:
        yield Block([column[:0] for column in columns], 1.0, after_gap)


def _check(file: RecordingFile, columns: list[Array], rows_before: int, from_one: bool) -> None:
    for role, column in zip(ROLES, columns, strict=False):
        if column.dtype.kind != "f" and (role != "p" or _are_polarities(column, from_one)):
            continue
        if role != "p":
            valid, expected = np.abs(column) < np.float64(_LARGEST_NUMBER), "a usable number"
        elif from_one:
            valid, expected = (column == 1) | (column == 2), "1 or 2 as those before"
        else:
            valid, expected = (column == 0) | (np.abs(column) == 1), "0, 1 or -1"
        if not valid.all():
            row = int(valid.argmin())
            raise file.error(
                f"event {rows_before + row + 1} has {role}={float(column[row]):g}, not {expected}; "
                "mend that row, or give the right --columns"
            )


def _are_polarities(whole_numbers: Array, from_one: bool) -> bool:
    least, most = (1, 2) if from_one else (-1, 1)
    return not len(whole_numbers) or least <= whole_numbers.min() <= whole_numbers.max() <= most


def _check_scale(file: RecordingFile, table: Table, x: Array, y: Array) -> None:
    """A few stray values do not make a scale."""
    reach = [float(np.percentile(side.astype(np.float64), 99, method="lower")) for side in (x, y)]
    if max(reach) >= LARGEST_SIDE:
        raise _scaled(file, reach, f"no sensor is wider than {LARGEST_SIDE}")
    if file.options.resolution or table.resolution:
        return
    values = np.concatenate((x, y), dtype=np.float64)
    values = np.unique(values[(values >= 0) & (values < LARGEST_SIDE)])
    factor = np.gcd.reduce(values.astype(np.int64))
    if len(values) > 20 and factor >= (2 if max(reach) > _WIDEST_SENSOR else 16):
        raise _scaled(file, reach, f"are all multiples of {factor}", ", or else give --resolution")


def _scaled(file: RecordingFile, reach: list[float], sign: str, other_way: str = "") -> UserError:
    return file.error(
        f"its coordinates reach x={reach[0]:.0f}, y={reach[1]:.0f} and {sign}, so they seem to be "
        f"stored times a factor, as BS-ERGB's are times 32; divide them to pixels{other_way}"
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
    """The size given, in the first order that fits the events. A known sensor comes first."""
    shown = "{} and {}".format(*sides)
    likely = (file.options.calibrated_size, *KNOWN_SIZES)
    extent = Extent().add(x, y)
    for width, height in sorted((sides, sides[::-1]), key=lambda size: size not in likely):
        if extent.fits((width, height)):
            file.note(f"its sides, {shown}, are read as {width}x{height} (see --resolution)")
            return width, height
    file.warn(f"its events do not fit a sensor whose sides are {shown}, so those are not used")
    return None
