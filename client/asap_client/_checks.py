"""Checks a caller's numbers, and turns them into the plain ones that can be sent."""

import math
from collections.abc import Iterable
from numbers import Real

_LARGEST_SIDE = 2**15 - 1


def _to_float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def positive_number(name: str, value: object, *, or_zero: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = _to_float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        least = "0 or more" if or_zero else "above 0"
        raise ValueError(f"{name} must be finite and {least}, not {value!r}")
    return number


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number = _to_float(value)
    if not number.is_integer() or not least <= number <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(number)


def check_pool(name: object) -> str | None:
    if name is None:
        return None
    if not isinstance(name, str):
        raise TypeError(f"a pool's name must be text, not {name!r:.40}")
    if not 0 < len(name) <= 200:
        raise ValueError(f"a pool's name has 1 to 200 characters, not {len(name)}")
    return name


def rectangle(value: object) -> tuple[int, int, int, int]:
    numbers = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    if len(numbers) != 4:
        raise ValueError(f"a region is x, y, width and height, not {value!r:.60}")
    x, y, width, height = numbers
    return (
        whole_number("x", x, 0, _LARGEST_SIDE),
        whole_number("y", y, 0, _LARGEST_SIDE),
        whole_number("width", width, 1, _LARGEST_SIDE),
        whole_number("height", height, 1, _LARGEST_SIDE),
    )
