"""Checks a caller's numbers, and turns them into the plain ones that can be sent."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

_LARGEST_SIDE = 2**15 - 1

LONGEST_SIDE = 4096  # of a published stream: its readers' filters keep tables of its pixels


def _to_float(value: Real | int) -> float:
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


def check_stream_name(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"a published stream's name must be text, not {name!r:.40}")
    if not 0 < len(name) <= 200:
        raise ValueError(f"a published stream's name has 1 to 200 characters, not {len(name)}")
    return name


def check_resolution(value: object) -> tuple[int, int] | None:
    if value is None:
        return None
    sides = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    if len(sides) != 2:
        raise ValueError(f"resolution must be a width and a height, not {value!r:.40}")
    width, height = (whole_number("a resolution's side", side, 1, LONGEST_SIDE) for side in sides)
    return width, height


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
    is_text = isinstance(value, str | bytes)
    numbers = list(value) if isinstance(value, Iterable) and not is_text else []
    if len(numbers) != 4:
        raise ValueError(f"a region is x, y, width and height, not {value!r:.60}")
    x, y, width, height = numbers
    return (
        whole_number("x", x, 0, _LARGEST_SIDE),
        whole_number("y", y, 0, _LARGEST_SIDE),
        whole_number("width", width, 1, _LARGEST_SIDE),
        whole_number("height", height, 1, _LARGEST_SIDE),
    )


def check_filters(filters: object) -> dict[str, Any]:
    """Only their form: the daemon knows the names and the values. None is off."""
    if filters is None:
        return {}
    if not isinstance(filters, Mapping) or not all(isinstance(name, str) for name in filters):
        raise TypeError(f'filters must be like {{"background": 0.002}}, not {filters!r:.80}')
    return {name: _plain(name, value) for name, value in filters.items() if value is not None}


def _plain(name: str, value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value  # numpy's
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    if not isinstance(value, str | int | float):
        raise TypeError(f"the filter {name} takes a number, text or a list, not {value!r:.60}")
    return _to_float(value) if isinstance(value, int) and abs(value) >= 2**63 else value
