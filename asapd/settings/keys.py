"""The keys of a settings file. None may be removed or made stricter: stored files must open."""

import argparse
import difflib
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from asapd.filters import FILTERS
from asapd.filters.chain import UNKNOWN_RESOLUTION, make_filter
from asapd.filters.downsample import FOR_ONE_CLIENT
from asapd.formats.options import MICROSECONDS_PER, _columns, _resolution, format_name
from asapd.sources.cameras import CONTROL_NAMES
from asapd.sources.cameras.controls import SWITCHES, is_number

# Takes the key and its value. It returns the setting, or raises an error that begins with the key.
Check = Callable[[str, Any], Any]

OFF = "none"  # TOML has no null


def can_be_off(key: str) -> bool:
    section, _, name = key.partition(".")
    return name in (FILTERS if section == "filters" else SWITCHES if section == "camera" else ())


def nearest(word: str, choices: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word.lower(), list(choices), 1)), None)


def advice(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    match = nearest(word, choices)
    return f"did you mean {match}?" if match else f"use one of {', '.join(choices)}"


def _shown(value: Any) -> str:
    return f"{'the text ' if isinstance(value, str) else ''}{value!r:.60}"


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError(f"{key} must be text in quotes, not {value!r:.60}")
    return value


def _switch(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{key} must be true or false, without quotes, not {value!r:.60}")
    return value


def _number(key: str, value: Any, least: float, most: float, unit: str = "") -> float:
    if not is_number(value, least, most):
        span = f"{least:g} to {most:g} {unit}".rstrip()
        raise ValueError(f"{key} must be a number from {span}, not {_shown(value)}")
    return float(value)


def _whole_number(key: str, value: Any, least: int, most: int) -> int:
    if not is_number(value, least, most) or value % 1:
        raise ValueError(
            f"{key} must be a whole number from {least} to {most}, not {_shown(value)}"
        )
    return int(value)


def _speed(key: str, value: Any) -> float:
    return math.inf if value == "max" else _number(key, value, 1e-6, 1e6, 'or "max"')


def _time_unit(key: str, value: Any) -> str:
    if _text(key, value) not in MICROSECONDS_PER:
        raise ValueError(f"{key} cannot be {value!r:.60}: {advice(value, MICROSECONDS_PER)}")
    return str(value)


def _like_flag(key: str, value: Any, parse: Callable[[str], Any], separator: str) -> Any:
    """Takes a list, or the text that the flag takes."""
    try:
        return parse(separator.join(map(str, value)) if isinstance(value, list) else str(value))
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"{key}: {error}") from error


def _filter(key: str, value: Any) -> Any:
    try:
        make_filter(key.partition(".")[2], value, UNKNOWN_RESOLUTION)
    except ValueError as error:
        raise ValueError(f"filters.{error}") from error
    return _plain(key, value)


def _camera_value(key: str, value: Any) -> Any:
    """Checks its form. A camera's own limits are known only once it is open."""
    numbers = value if isinstance(value, list) else [value]
    is_numeric = all(is_number(number, -1e9, 1e9) for number in numbers)
    if key == "camera.crop":
        form, fits = "[x, y, width, height]", is_numeric and len(numbers) == 4
    elif key == "camera.exposure":
        form, fits = '"auto" or seconds', value == "auto" or is_number(value, 0, 1e9)
    else:
        form, fits = "a number or a list of numbers", is_numeric
    if not fits:
        raise ValueError(f"{key} must be {form}, not {_shown(value)}")
    return value


def _plain(key: str, value: Any) -> Any:
    """What a message can carry."""
    if isinstance(value, list):
        return [_plain(key, item) for item in value]
    if not isinstance(value, str | int | float) or (isinstance(value, int) and abs(value) >= 2**63):
        raise ValueError(f"{key} must be a number, text or a list, not {value!s:.60}")
    return value


_FIXED_KEYS: dict[str, Check] = {
    "source": _text,
    "tick": partial(_number, least=1e-5, most=1, unit="seconds"),
    "speed": _speed,
    "loop": _switch,
    "start": partial(_number, least=0, most=1e6, unit="seconds"),
    "duration": partial(_number, least=1e-3, most=1e6, unit="seconds"),
    "wait_for": partial(_whole_number, least=0, most=1024),
    "core": partial(_whole_number, least=0, most=8191),
    "priority": partial(_whole_number, least=1, most=99),
    "calibration": _text,
    "calibration_camera": _text,
    "admin_group": _text,
    "camera.biases": _text,
    "reading.select": _text,
    "reading.columns": partial(_like_flag, parse=_columns, separator=","),
    "reading.format": partial(_like_flag, parse=format_name, separator=","),
    "reading.time_unit": _time_unit,
    "reading.resolution": partial(_like_flag, parse=_resolution, separator="x"),
    "rate.window": partial(_number, least=1e-6, most=1, unit="seconds"),
    "rate.alpha": partial(_number, least=0.5, most=1),
    "rate.first_max": partial(_number, least=1, most=1e10, unit="events a second"),
    "limits.clients": partial(_whole_number, least=1, most=1024),
    "limits.filter_sets": partial(_whole_number, least=0, most=1024),
    "limits.ring_mib": partial(_whole_number, least=16, most=4096),
    "limits.total_ring_mib": partial(_whole_number, least=1, most=2**23),
    "limits.published_streams": partial(_whole_number, least=0, most=48),
}
SECTIONS = ("camera", "filters", "reading", "rate", "limits")


def checked_values(document: dict[str, Any], *, any_camera_key: bool) -> dict[str, Any]:
    """By dotted key, as in `limits.clients`. Raises ValueError."""
    checks = {
        **_FIXED_KEYS,
        **{f"filters.{name}": _filter for name in FILTERS},
        **{f"camera.{name}": _camera_value for name in CONTROL_NAMES},
        "camera.auto_threshold": _switch,
    }
    values: dict[str, Any] = {}
    for key, value in flattened(document).items():
        if value == OFF and can_be_off(key):
            values[key] = None
        elif any_camera_key and key.startswith("camera."):
            values[key] = _plain(key, value)
        elif key in checks:
            values[key] = checks[key](key, value)
        else:
            raise ValueError(f"there is no key {key:.80}: {_key_advice(key, list(checks))}")
    return values


def flattened(document: dict[str, Any]) -> dict[str, Any]:
    flat = {}
    for name, value in document.items():
        if name in SECTIONS and isinstance(value, dict):
            flat.update({f"{name}.{key}": item for key, item in value.items()})
        elif name in SECTIONS:
            hint = '; to choose one, write source = "camera:SERIAL"' if name == "camera" else ""
            raise ValueError(f"{name} is a section, written [{name}]{hint}")
        elif isinstance(value, dict) and name in _FIXED_KEYS:
            raise ValueError(f"{name} is not a section: write {name} = VALUE")
        elif isinstance(value, dict):
            sections = [f"[{section}]" for section in (*SECTIONS, "pair.NAME")]
            raise ValueError(f"there is no section [{name:.80}]: {advice(f'[{name}]', sections)}")
        else:
            flat[name] = value
    return flat


def _key_advice(key: str, known: list[str]) -> str:
    section, _, name = key.rpartition(".")
    if name == "downsample":
        return FOR_ONE_CLIENT
    homes = {each.rpartition(".")[2]: each.rpartition(".")[0] for each in known}
    neighbours = [each for each, home in homes.items() if home == section]
    match = name if name in homes else nearest(name, neighbours) or nearest(name, homes)
    if match is None or homes[match] == section:
        return advice(name, neighbours or homes)
    place = f"under [{homes[match]}]" if homes[match] else "above the first [section]"
    return f"did you mean {match}, which goes {place}?"
