"""What a file of arrays says about its table, in attributes or in small arrays near it."""

import math
import posixpath
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from asapd.formats.tables.columns import role_named, unit_named
from asapd.formats.tables.stored_arrays import StoredArray
from asapd.formats.tables.table import Table

Facts = dict[str, Any]

_MOST_VALUES = 3
_GROUPS_OF_FACTS = ("calib", "calibration", "info", "meta", "metadata")
# Two numbers, and whether the height usually comes first.
_PAIRS = {"sensor_resolution": True, "sensor_size": False, "resolution": False, "geometry": False}
NAMES = ("width", "height", *_PAIRS, "time_unit", "unit", "units", "t_offset", "serial_number")


def facts_near(
    path: str,
    arrays: Mapping[str, StoredArray],
    attributes: Callable[[str], Mapping[str, Any]] = lambda _: {},
) -> Facts:
    """By their names in lower case. The nearest to the table at `path` wins."""
    places = list(_places(path.strip("/")))
    small = [
        name
        for name, array in arrays.items()
        if posixpath.basename(name).lower() in NAMES and 0 < math.prod(array.shape) <= _MOST_VALUES
    ]
    facts: Facts = {}
    for place in reversed(places):
        for name in small:
            if posixpath.dirname(name) == place and not arrays[name].dtype.hasobject:
                facts[posixpath.basename(name).lower()] = next(arrays[name].rows(), None)
        facts |= {name.lower(): value for name, value in attributes(place).items()}
    for name in arrays:
        if posixpath.dirname(name) == places[0] and role_named(posixpath.basename(name)) == "t":
            for key, value in attributes(name).items():
                facts |= {"time_unit": value} if key.lower() in ("unit", "units") else {}
    return facts


def _places(path: str) -> Iterator[str]:
    yield path
    yield from (posixpath.join(path, group) for group in _GROUPS_OF_FACTS)
    while path:
        yield (path := posixpath.dirname(path))


def with_facts(table: Table, facts: Facts) -> Table:
    if unit := unit_named(stated_text(facts, "time_unit") or ""):
        table = replace(table, time_unit=unit)
    width, height = stated_number(facts, "width"), stated_number(facts, "height")
    if width and height:
        return replace(table, resolution=(width, height))
    if found := re.fullmatch(r"(\d{1,9}) *x *(\d{1,9})", stated_text(facts, "geometry") or ""):
        return replace(table, resolution=(int(found[1]), int(found[2])))
    for name, is_height_first in _PAIRS.items():
        # A third number counts the polarities.
        if len(sides := _whole_numbers(facts, name)[:2]) == 2 and min(sides) > 0:
            width, height = sides[::-1] if is_height_first else sides
            return replace(table, resolution=(width, height), sides_in_any_order=True)
    return table


def stated_number(facts: Facts, name: str) -> int | None:
    numbers = _whole_numbers(facts, name)
    return numbers[0] if len(numbers) == 1 else None


def stated_text(facts: Facts, name: str) -> str | None:
    values = np.ravel(facts.get(name, ())).tolist()
    text = values[0] if len(values) == 1 else None
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    return text.strip() if isinstance(text, str) else None


def _whole_numbers(facts: Facts, name: str) -> list[int]:
    if text := stated_text(facts, name):
        found = re.fullmatch(r"[(\[]?\d{1,18}( *[x, ] *\d{1,18})*[)\]]?", text)
        return list(map(int, re.findall(r"\d+", text))) if found else []
    values = np.ravel(facts.get(name, ()))
    is_numbers = values.dtype.kind in "iuf" and len(values) <= _MOST_VALUES
    return list(map(int, values)) if is_numbers and np.isfinite(values).all() else []
