"""The filters that are switched on."""

import logging
from typing import Any

import numpy as np

from asap_client._protocol import Records
from asapd.base.arrays import select_events
from asapd.filters import FILTERS
from asapd.filters.filter import Filter, Resolution

log = logging.getLogger(__name__)

UNKNOWN_RESOLUTION = (0, 0)


def make_filter(name: str, value: object, resolution: Resolution) -> Filter:
    """With an unknown resolution it only checks the value, and the filter is not run."""
    try:
        return FILTERS[name](value, resolution)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name}: {error}") from error
    except Exception as error:  # a plug-in's
        raise ValueError(f"{name}: the filter failed with {error!r}") from error


class FilterChain:
    def __init__(self, resolution: Resolution) -> None:
        self.values: dict[str, Any] = {}
        self.active: dict[str, Filter] = {}
        self._resolution = resolution

    def prepare(self, changes: dict[str, Any]) -> dict[str, Filter]:
        """Makes the filters for `apply`, or raises ValueError. A value of None is off."""
        return {
            name: make_filter(name, value, self._resolution)
            for name, value in changes.items()
            if value is not None and value != self.values.get(name)
        }

    def apply(self, changes: dict[str, Any], prepared: dict[str, Filter]) -> None:
        values, active = {**self.values, **changes}, {**self.active, **prepared}
        self.values = {name: values[name] for name in FILTERS if values.get(name) is not None}
        self.active = {name: active[name] for name in self.values}

    def resize(self, resolution: Resolution) -> None:
        self._resolution = resolution
        for name, value in self.values.items():
            try:
                self.active[name] = make_filter(name, value, resolution)
            except ValueError as error:
                log.error("%s; the filter is now off", error)
                self.apply({name: None}, {})

    def run(self, events: Records) -> Records:
        for name, keep in self.active.items():
            try:
                view = events.view()
                view.flags.writeable = False  # events reach clients unchanged
                mask = np.asarray(keep(view))
                if mask.shape != events.shape or mask.dtype != np.bool_:
                    raise TypeError("a filter must return one boolean for each event")
                events = select_events(events, mask)
            except Exception as error:  # one filter's fault must not take the camera away
                log.error("the filter %s raised %r, and is now off", name, error)
                self.apply({name: None}, {})
        return events
