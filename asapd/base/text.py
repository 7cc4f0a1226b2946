"""Figures and users' text, made fit for a terminal or a log."""

import json
import math
import unicodedata
from collections.abc import Sequence

_UNSAFE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_DIRECTION_CONTROLS = frozenset(map(chr, [*range(0x202A, 0x202F), *range(0x2066, 0x206A)]))

STREAM_NOUNS = {"events": "event", "imu": "IMU sample", "frames": "frame", "triggers": "trigger"}
SYNCHRONISED = {True: "synchronised", False: "NOT synchronised", None: "perhaps synchronised"}


def printable(text: str) -> str:
    """Escapes whatever a terminal or a log would act on instead of showing."""
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in _UNSAFE_CATEGORIES or letter in _DIRECTION_CONTROLS
        else letter
        for letter in text
    )


def to_json(value: object, indent: int | None = None) -> str:
    """JSON has no infinity and no NaN, so they become null."""
    return json.dumps(_finite(value), indent=indent, allow_nan=False)


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    for unit, scale in (("µs", 1e6), ("ms", 1e3)):
        if seconds * scale < 999.5:
            return f"{seconds * scale:.3g} {unit}"
    return f"{seconds:.3g} s"


def amount(number: float | None) -> str:
    if number is None:
        return "-"
    for suffix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if number >= scale * (10 if suffix == "k" else 0.9995):
            return f"{number / scale:.3g}{suffix}"
    return f"{number:.0f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float | None) -> str:
    if share is None:
        return "-"
    return f"{share:.0%}" if share in (0, 1) or 0.01 <= share <= 0.99 else f"{share:.1%}"


def width(text: str) -> int:
    """In a terminal's columns."""
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
    )


def table(rows: Sequence[Sequence[str]], align: str) -> list[str]:
    """`align` has a < or a > for each column. Its last one holds for the rest."""
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = []
        for cell, room, side in zip(row, widths, align.ljust(len(row), align[-1]), strict=True):
            padding = " " * (room - width(cell))
            cells.append(cell + padding if side == "<" else padding + cell)
        lines.append("  ".join(cells).rstrip())
    return lines
