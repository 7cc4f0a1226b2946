"""Finds which columns of a table are t, x, y and p, by their names or else by their values."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from asapd.base.chunk import LARGEST_SIDE
from asapd.base.records import Array
from asapd.formats.file import RecordingFile
from asapd.formats.options import MAX_SIDE
from asapd.formats.sizes import Extent, most_strays

ROLES = "txyp"

_NAMES = {
    "t": r"t|ts|times?|time ?stamps?|stamps?",
    "x": r"xs?|col|columns?",
    "y": r"ys?|rows?",
    "p": r"(ps?|pols?|polarity|polarities|on|sign)( on| off)*",
}
_UNITS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|milli ?seconds?|millis",
    "us": r"us|usecs?|micro ?seconds?|micros",
    "ns": r"ns|nsecs?|nano ?seconds?|nanos",
}
_FILLER = (
    r"events?|ev|pixels?|px|pos|position|coord(inate)?s?|addr(ess)?|in|is|value|unix|\d+"
    r"|dataset|(float|u?int)\d*"
)
_MOST_STEPS_BACK = 0.05  # sensors do stamp a few events out of order


def _words(name: str) -> str:
    # U+FFFD is what "µ" becomes when a legacy code page is read as UTF-8.
    name = re.sub("[μ\ufffd](?=s)", "u", unicodedata.normalize("NFKC", name))
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    words = re.findall(r"[^\W_]+", name.lower())
    return " ".join(word for word in words if not re.fullmatch(_FILLER, word))


def role_named(name: str) -> str | None:
    words = _words(name)
    unit = "|".join(_UNITS.values())
    if re.fullmatch(f"({_NAMES['t']}) ({unit})|{unit}", words):
        return "t"
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, words)), None)


def unit_named(name: str) -> str | None:
    words = _words(name)
    found = (unit for unit, names in _UNITS.items() if re.fullmatch(f"(.* )?({names})", words))
    return next(found, None)


def find_columns(
    file: RecordingFile, names: Sequence[str], sample: Sequence[Array]
) -> dict[str, int]:
    """The column of each role. `names` has an empty string for a column with none."""
    if given := file.options.columns:
        if len(given) != len(sample):
            raise file.error(
                f"it has {len(sample)} columns and --columns names {len(given)}; "
                "write _ for each one to skip"
            )
        return {role: given.index(role) for role in ROLES}
    roles = [role_named(name) for name in names]
    for role in ROLES:
        claims = [at for at, claimed in enumerate(roles) if claimed == role]
        if len(claims) > 1:
            # A column named "row" may only number the lines.
            exact = [at for at in claims if role == "t" or not _is_index(sample[at])]
            if len(exact) != 1:
                listed = ", ".join(names[at] for at in claims)
                raise file.error(f"its columns {listed} could each be {role}; say with --columns")
            roles = [None if at in claims and at not in exact else r for at, r in enumerate(roles)]
    named = {role: at for at, role in enumerate(roles) if role}
    return named if len(named) == len(ROLES) else _infer(file, named, sample)


def _infer(file: RecordingFile, named: dict[str, int], sample: Sequence[Array]) -> dict[str, int]:
    missing = [role for role in ROLES if role not in named]
    free = [
        at
        for at, column in enumerate(sample)
        if at not in named.values() and np.isfinite(column).any()
    ]
    if len(free) > len(missing) and _is_index(sample[free[0]]):
        free = free[1:]
    fits = _FITS
    if not any(_is_polarity(sample[at]) for at in free):
        fits = {**_FITS, "p": counts_from_one}
    fitting = [[at for at in free if fits[role](sample[at])] for role in missing]
    layouts = []
    for columns in itertools.product(*(found[:8] for found in fitting)):
        layout = named | dict(zip(missing, columns, strict=True))
        in_order = "x" in named or "y" in named or layout["y"] == layout["x"] + 1
        if len(set(columns)) == len(columns) and in_order:
            layouts.append(layout)
    if not layouts:
        raise file.error(
            "its columns do not look like a rising time, two coordinates and a polarity; "
            "if they are events, give their order with --columns"
        )
    # A sensor that is read out a row at a time has a y that rises for long stretches too.
    merits = [_merit_as_time(sample[layout["t"]]) for layout in layouts]
    layouts = [
        layout for layout, merit in zip(layouts, merits, strict=True) if merit == max(merits)
    ]
    orders = [_order(layout, len(sample)) for layout in layouts]
    if len(layouts) > 1:
        raise file.error(f"its columns could be {' or '.join(orders[:4])}; pick with --columns")
    file.note(
        f"its columns are read as {orders[0]}: t is the one that rises, p has two values, "
        "and x comes before y unless they are named (see --columns)"
    )
    x, y = sample[layouts[0]["x"]], sample[layouts[0]["y"]]
    width, height = Extent().add(np.nan_to_num(x), np.nan_to_num(y)).size
    if "x" in missing and "y" in missing and height > 1.1 * width:
        file.warn("the picture is taller than wide; if y comes before x, say so with --columns")
    return layouts[0]


def _merit_as_time(column: Array) -> tuple[bool, bool]:
    """Whether it never steps back, and whether it then is more than a coordinate's whole number."""
    never_falls = bool((column[1:] >= column[:-1]).all())
    return never_falls, never_falls and _is_fine_or_large(column)


def _is_fine_or_large(column: Array) -> bool:
    return bool(column.max() > LARGEST_SIDE or (column != np.floor(column)).any())


def awaits_time(file: RecordingFile, names: Sequence[str], rows: Sequence[Array]) -> bool:
    """Whether the time may not have moved yet, as when a simulator fires every pixel at t=0."""
    roles = file.options.columns or [role_named(name) for name in names]
    are_constant = [bool((column == column[0]).all()) for column in rows]
    if "t" in roles and len(roles) == len(rows):
        return are_constant[roles.index("t")]
    return any(are_constant) and not any(
        is_time(column) and _is_fine_or_large(column) and not _is_index(column) for column in rows
    )


def _order(layout: dict[str, int], count: int) -> str:
    roles = {at: role for role, at in layout.items()}
    return ",".join(roles.get(at, "_") for at in range(count))


def _is_index(column: Array) -> bool:
    return len(column) > 1 and bool((np.diff(column) == 1).all())


def is_time(column: Array) -> bool:
    steps_back = np.count_nonzero(column[1:] < column[:-1])
    steps_on = np.count_nonzero(column[1:] > column[:-1])
    if len(column) > 1 and not steps_on:
        return False
    return bool(steps_back <= _MOST_STEPS_BACK * (len(column) - 1)) and not _is_polarity(column)


def _is_coordinate(column: Array) -> bool:
    # Undistorted coordinates can be a little below zero.
    strays = np.count_nonzero(~((column > -100) & (column < MAX_SIDE)))
    return bool(strays <= most_strays(len(column)) and column.max() > 1)


def _is_polarity(column: Array) -> bool:
    return bool(((column == 0) | (np.abs(column) == 1)).all())


def counts_from_one(column: Array) -> bool:
    """Whether OFF is 1 and ON is 2, as in MATLAB. One stray 2 among ones is a broken row."""
    twos = np.count_nonzero(column == 2)
    return bool(twos > len(column) // 100 and ((column == 1) | (column == 2)).all())


_FITS = {"t": is_time, "x": _is_coordinate, "y": _is_coordinate, "p": _is_polarity}
