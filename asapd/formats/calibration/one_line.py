"""The calib.txt of the RPG data sets: fx fy cx cy k1 k2 p1 p2 k3 on one line, with no size."""

import re

from asapd.formats.calibration.values import NO_SIZE, Fields

_NAMES = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_LONGEST_TEXT = 1 << 16


def one_line_fields(text: str) -> Fields | None:
    """A line of names above the numbers gives their order. They may also be in one column."""
    if len(text) > _LONGEST_TEXT:
        return None
    names, rows = list(_NAMES), []
    for line in text.splitlines():
        words = re.findall(r"[a-z]\w*", line.lower())
        if len(known := [word for word in words if word in _NAMES]) >= len(_NAMES) - 1:
            names = known
        if cells := _numbers(line.partition("#")[0]):
            rows.append(cells)
    values = [cell.replace(",", ".") for row in rows for cell in row]
    if len(rows) not in (1, 3, len(values)) or not 4 < len(values) <= 2 * len(_NAMES):
        return None
    if len(values) == 9 and [float(value) for value in values[6:]] == [0, 0, 1]:
        raise ValueError(f"it is a bare camera matrix; write {' '.join(_NAMES)} on one line")
    if len(rows) == 3:
        return None
    if len(values) not in (len(_NAMES) - 1, len(_NAMES)) or len(values) > len(names):
        raise ValueError(f"it has {len(values)} numbers; write {' '.join(_NAMES)} on one line")
    given = {"k3": "0", **dict(zip(names, values, strict=False))}
    if missing := [name for name in _NAMES if name not in given]:
        raise ValueError(f"{missing[0]} is missing; add it")
    ordered = [given[name] for name in _NAMES]
    return {
        "resolution": NO_SIZE,
        "intrinsics": ordered[:4],
        "distortion_coefficients": ordered[4:],
    }


def _numbers(line: str) -> list[str]:
    """Nothing, if the line has anything else. A comma is a decimal mark only if it can be."""
    line = re.sub(r"[\"'()\[\]]", " ", line)
    for separators in (r"[\s;|]+", r"[\s;|,]+"):
        cells = [cell for cell in re.split(separators, line) if cell]
        if all(_NUMBER.fullmatch(cell) and not cell.endswith(",") for cell in cells):
            return cells
    return []
