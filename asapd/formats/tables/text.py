"""Text and CSV with a line for each event, as programs, spreadsheets and people save it."""

import codecs
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from asapd.base.records import Array
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.tables.columns import role_named, unit_named
from asapd.formats.tables.packed import TextFile
from asapd.formats.tables.table import (
    Block,
    Table,
    check_column_count,
    table_contents,
    unclear_mark,
)
from asapd.formats.tables.text_rows import (
    FEWEST_COLUMNS,
    SEPARATORS,
    Dialect,
    count_numbers,
    without_comment,
)

_BLOCK_CHARACTERS = 1 << 19
_SAMPLE_LINES = 400
_LONGEST_LINE = 1 << 16
# In a row with no event. A spreadsheet may save all its 1,048,576 rows.
_MOST_IDLE_LINES, _MOST_DIFFERENT_IDLE_LINES = 2_000_000, 10_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_EXACT_IN_FLOAT64 = 15  # digits


@dataclass(frozen=True)
class _Layout:
    source: TextFile
    encoding: str
    dialect: Dialect
    preamble: list[str]  # the lines above the first event
    width: int
    number_type: type[np.float64] | type[np.longdouble]
    maybe_grouped: frozenset[int]
    has_fractions: bool


def open_file(file: RecordingFile) -> Contents:
    layout = _find_layout(file)
    names = _column_names(file, layout)
    size, labelled = _sensor_size(layout)
    # Only faery heads its columns so, and it writes microseconds.
    faery = [re.search(rf"(?im)^{axis}@(\d{{1,9}})$", "\n".join(names)) for axis in "xy"]
    unit = None
    if faery[0] and faery[1]:
        size, labelled = (int(faery[0][1]), int(faery[1][1])), True
        unit = "us" if "t" in map(str.lower, names) and not layout.has_fractions else None
    table = Table(
        names,
        lambda: _blocks(file, layout),
        size,
        unit,
        sides_in_any_order=not labelled,
        maybe_grouped=layout.maybe_grouped,
    )
    return table_contents(file, "text", table)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = (start[first:64:2].count(0) for first in (0, 1))
    if max(even, odd) > len(start[:64]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    # Numbers are the same in every legacy code page; only a title could come out wrong.
    return "utf-8-sig"


def _decoded(stored: io.RawIOBase, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BufferedReader(stored), encoding, errors="replace")


def _find_layout(file: RecordingFile) -> _Layout:
    source = TextFile(file)
    encoding = _encoding(source.start[:64])
    with source.open() as stored, _decoded(stored, encoding) as text:
        lines = text.read(_BLOCK_CHARACTERS // 8).split("\n")[:_SAMPLE_LINES]
    if re.search(r"[\x01-\x08]", "".join(lines)):
        raise file.foreign()

    def rows_under(dialect: Dialect) -> dict[int, list[str]]:
        rows = {at: dialect.numbers(line) for at, line in enumerate(lines)}
        return {at: row for at, row in rows.items() if count_numbers(row) >= FEWEST_COLUMNS}

    # "0,5 1 2 3" splits on commas too, but not into numbers.
    dialect = max(map(Dialect, SEPARATORS), key=lambda dialect: len(rows_under(dialect)))
    rows = rows_under(dialect)
    if not rows:
        if any(map(_looks_like_a_table, lines)):
            raise file.error("it has no line of four numbers; write t, x, y and p on each line")
        raise file.foreign()
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    check_column_count(file, width)
    rows = {at: row for at, row in rows.items() if len(row) == width}
    first = min(rows)
    # pandas heads unnamed columns 0, 1, 2, 3.
    heads = [cell for cell in rows[first] if cell != "nan"]
    if heads == list(map(str, range(len(heads)))) and len(rows) > 1:
        del rows[first]
        first += 1
    else:
        # A broken first row is reported with the others, not taken for a title.
        while first and _looks_like_a_row(dialect.numbers(lines[first - 1]), width):
            first -= 1
    maybe_grouped = _maybe_grouped_columns(file, list(rows.values()))
    digits = max(len(cell.lstrip("-0.")) for row in rows.values() for cell in row)
    is_large = any(abs(float(cell)) >= 1e9 for row in rows.values() for cell in row)
    number_type = np.longdouble if is_large and digits > _EXACT_IN_FLOAT64 else np.float64
    fractions = any(float(cell) % 1 > 0 for row in rows.values() for cell in row)
    return _Layout(
        source, encoding, dialect, lines[:first], width, number_type, maybe_grouped, fractions
    )


def _looks_like_a_table(line: str) -> bool:
    roles = {role_named(name) for name in re.split(r"\W", line[:200])} - {None}
    return len(roles) >= 3 or bool(re.fullmatch(r"[-\d\s.,;|]+", line) and line.strip())


def _looks_like_a_row(cells: list[str], width: int) -> bool:
    return count_numbers(cells) >= FEWEST_COLUMNS - 1 and (len(cells) <= width or cells[0] != "nan")


def _maybe_grouped_columns(file: RecordingFile, rows: list[list[str]]) -> frozenset[int]:
    """1.002, 1.010 may be thousands or decimals. Beside 998 they are refused at once."""
    found = set()
    for index, column in enumerate(zip(*rows, strict=False)):
        marked = [cell for cell in column if "." in cell]
        if marked and all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell) for cell in marked):
            if any(re.fullmatch(r"\d{3,}", cell) for cell in column):
                raise unclear_mark(file, marked[0])
            found.add(index)
    return frozenset(found)


def _column_names(file: RecordingFile, layout: _Layout) -> list[str]:
    header: list[str] = []
    units: list[str] = []
    for line in reversed(layout.preamble):
        header = _header(line, layout)
        if header:
            break
        cells = layout.dialect.fields(line.lstrip("#%/ "))
        units = cells if any(map(unit_named, cells)) and len(cells) <= layout.width else units
    if len(header) == layout.width - 1 and _first_column_is_index(file, layout):
        header.insert(0, "")
    if header and len(header) < layout.width and not file.options.columns:
        raise file.error(
            f"its header names {len(header)} columns and its rows have {layout.width}; "
            "if a comma is both decimal mark and separator, save it again, or else give --columns"
        )
    names = [*header, *[""] * layout.width][: layout.width]
    for at, unit in enumerate(units):
        if unit_named(unit) and role_named(names[at]) == "t":
            names[at] += f" {unit}"
    return names


def _header(line: str, layout: _Layout) -> list[str]:
    """The names in a line, if it names at least two of t, x, y and p."""
    line = line.strip("\r\n ").lstrip("#%/ ")
    line = re.sub(r"(?i)^(columns|fields|format) *([:=]|is |are ) *", "", line)
    line = re.sub(r"(?<=\w) *[(\[]([^()\[\]]*)[)\]]", _as_one_piece, line)
    best: list[str] = []
    most = 1
    for separator in (layout.dialect.separator, *SEPARATORS):
        names = Dialect(separator).fields(line)
        found = len({role_named(name) for name in names} - {None})
        is_prose = separator is None and len(names) > layout.width
        if found > most and not is_prose:
            best, most = names, found
    return best


def _as_one_piece(remark: re.Match[str]) -> str:
    """Keeps "polarity (0=off, 1=on)" in one cell, but not "events (t, x, y, p)"."""
    words = re.split(r"[\s,;|]+", remark[1])
    is_list = len({role_named(word) for word in words} - {None}) > 2
    return remark[0] if is_list else f"({'_'.join(words)})"


def _first_column_is_index(file: RecordingFile, layout: _Layout) -> bool:
    columns = next(_blocks(file, layout)).columns
    return bool((np.diff(columns[0]) == 1).all())


def _sensor_size(layout: _Layout) -> tuple[tuple[int, int] | None, bool]:
    """The size given above the events, and whether it says which side is the width."""
    text = "\n".join(layout.preamble)
    named = [re.search(rf"(?i)\b{side}\W{{1,3}}(\d{{1,9}})", text) for side in ("width", "height")]
    if named[0] and named[1]:
        return (int(named[0][1]), int(named[1][1])), True
    if found := re.search(r"(?i)\b(?:geometry|resolution)\W{1,3}(\d{1,9}) *[x,] *(\d{1,9})", text):
        return (int(found[1]), int(found[2])), True
    for line in layout.preamble:
        if found := re.fullmatch(r"\W*?(\d{2,4})[\s,;|\"]+(\d{2,4})\W*", without_comment(line)):
            sides = sorted(map(int, found.groups()))
            return (sides[1], sides[0]), False
    return None, False


def _blocks(file: RecordingFile, layout: _Layout) -> Iterator[Block]:
    with layout.source.open() as stored, _decoded(stored, layout.encoding) as text:
        line_number = 1 + sum(1 for _ in itertools.islice(text, len(layout.preamble)))
        unfinished, after_gap, idle = "", False, _IdleLines(file)
        above = _array(layout, [])
        following = text.read(_BLOCK_CHARACTERS)
        while data := following:
            following = text.read(_BLOCK_CHARACTERS)
            if "\0\0" in data:
                file.warn("it has a stretch of zeros, as a power cut leaves; whole lines are read")
                data = re.sub("\0+", "\0", data)
            *lines, unfinished = (unfinished + data).split("\n")
            if max(map(len, lines), default=0) > _LONGEST_LINE or len(unfinished) > _LONGEST_LINE:
                raise file.past_limit(f"a line has more than {_LONGEST_LINE:,} characters")
            runs = _parse(file, layout, lines, line_number, idle)
            line_number += len(lines)
            above = runs[-1] if len(runs[-1]) > 1 else above
            if not following and stored.is_cut_short:
                file.warn_cut_short(f"at line {line_number}")
            elif not following:
                last = _last_line(file, layout, unfinished, line_number, above)
                runs[-1] = np.concatenate((runs[-1], last))
            for number, rows in enumerate(runs):
                after_gap |= number > 0
                # What follows the last event, such as a total, is no hole.
                yield Block(list(rows.T), stored.progress, after_gap and len(rows) > 0)
                after_gap &= not len(rows)


class _IdleLines:
    """The lines since the last event. It bounds them, and spares reading one twice."""

    def __init__(self, file: RecordingFile) -> None:
        self._file = file
        self.count = 0
        self.is_lost: dict[str, bool] = {}

    def add(self, count: int) -> None:
        self.count += count
        if self.count > _MOST_IDLE_LINES:
            raise self._file.past_limit(f"over {_MOST_IDLE_LINES:,} lines in a row hold no event")
        if len(self.is_lost) > _MOST_DIFFERENT_IDLE_LINES:
            raise self._file.past_limit(
                f"over {_MOST_DIFFERENT_IDLE_LINES:,} different lines in a row hold no event"
            )

    def clear(self) -> None:
        self.count = 0
        self.is_lost.clear()


def _parse(
    file: RecordingFile, layout: _Layout, lines: list[str], first: int, idle: _IdleLines
) -> list[Array]:
    """The runs of events between the lines that are lost."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about a block with no rows
            rows = np.loadtxt(
                lines,
                layout.number_type,
                comments=None,
                delimiter=layout.dialect.separator,
                ndmin=2,
            )
        if not len(rows):
            idle.add(len(lines))
            return [_array(layout, [])]
        if rows.shape[1] == layout.width:
            idle.clear()
            return [rows]
    except ValueError:
        pass
    # Only a block that is not plain numbers pays for going cell by cell.
    runs: list[list[list[str]]] = [[]]
    known: dict[str, list[str]] = {}  # a few bytes of gzip can hold a million copies of a line
    for number, line in enumerate(lines, first):
        if line not in idle.is_lost:
            if row := known.get(line) or _row(file, layout, line, number):
                known[line] = row
                runs[-1].append(row)
                idle.clear()
                continue
            idle.is_lost[line] = row is None
        idle.add(1)
        if idle.is_lost[line] and (runs[-1] or len(runs) == 1):
            runs.append([])
    return [_array(layout, run) for run in runs]


def _row(file: RecordingFile, layout: _Layout, line: str, number: int) -> list[str] | None:
    """The cells of an event, none for a line that is not meant to hold one, or None if lost."""
    if "\0" in line:
        return None
    cells = layout.dialect.numbers(line)
    count = count_numbers(cells)
    if count >= FEWEST_COLUMNS and count_numbers(cells[layout.width :]) == 0:
        return [*cells, *["nan"] * layout.width][: layout.width]
    if not cells:
        return []
    if count == 0 or (cells[0] == "nan" and count == 1):
        if not _header(line, layout):
            file.warn("lines of text among the events are skipped")
            return None
        if _header(line, layout) not in (_header(above, layout) for above in layout.preamble):
            raise file.error(f"line {number} is a different header; split the file there")
        return []
    raise file.error(
        f"line {number} ({line.strip()[:60]!r}) is not an event of {layout.width} columns; "
        "mend or delete it"
    )


def _last_line(file: RecordingFile, layout: _Layout, line: str, number: int, above: Array) -> Array:
    """A line with no line end may be whole, or cut in the middle of a number."""
    cells = layout.dialect.numbers(line)
    if count_numbers(cells) == 0:
        return _array(layout, [])
    cut = len(cells) < layout.width or "\0" in line
    if not cut and len(above) > 1 and cells[layout.width - 1] != "nan":
        final = above[:, -1]
        is_time = final[-1] > final[0] and np.mean(np.diff(final) >= 0) > 0.95
        cut = bool(is_time and np.ptp(final) != 1 and float(cells[layout.width - 1]) < final[-1])
    if cut:
        file.warn_cut_short(f"in line {number}")
    row = [] if cut else _row(file, layout, line, number)
    return _array(layout, [row] if row else [])


def _array(layout: _Layout, rows: list[list[str]]) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", RuntimeWarning
        )  # an overflow is infinite, and refused later
        return np.array(rows, dtype=layout.number_type).reshape(-1, layout.width)
