"""Keeps the ON events, or the OFF events."""

from asapd.filters.filter import Filter, Resolution

_POLARITIES = {"on": 1, "1": 1, "off": 0, "0": 0}


def polarity(value: object, resolution: Resolution) -> Filter:
    kept = _POLARITIES.get(str(value).lower())
    if kept is None:
        raise ValueError(f'expected "on" or "off", not {value!r}')

    return lambda events: events["p"] == kept
