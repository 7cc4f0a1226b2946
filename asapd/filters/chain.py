"""The filters that are switched on, and the work that the lanes behind them share."""

import logging
from functools import partial
from typing import Any

import numpy as np

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records
from asapd._core import Kernel, Ranker, RateTracker, Selection
from asapd.filters import BUILT_IN, FILTERS
from asapd.filters.downsample import divided
from asapd.filters.filter import Filter, FilterMaker, Mask, Resolution

log = logging.getLogger(__name__)

UNKNOWN_RESOLUTION = (0, 0)

Filters = dict[str, Kernel | Filter]


def make_filter(
    name: str, value: object, resolution: Resolution, makers: dict[str, FilterMaker] = FILTERS
) -> Kernel | Filter:
    """With an unknown resolution it only checks the value, and the filter is not run."""
    try:
        return makers[name](value, resolution)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name}: {error}") from error
    except Exception as error:  # a plug-in's
        raise ValueError(f"{name}: the filter failed with {error!r}") from error


class FilterChain:
    def __init__(self, sensor: Resolution, parent: "FilterChain | None" = None) -> None:
        """A client's own chain has the daemon's as its parent, and gets what that leaves."""
        self.sensor = sensor
        self.parent = parent
        self.values: dict[str, Any] = {}
        self.active: Filters = {}
        self.failures: dict[str, str] = {}  # why each filter that has failed is off
        self.selection: Selection = Selection(parent.selection) if parent else Selection()
        self._makers = BUILT_IN if parent else FILTERS

    def followed_by(self, values: dict[str, Any]) -> "FilterChain":
        """A client's own chain, or this one if there are no values. Any thread may call it."""
        if not values:
            return self
        chain = FilterChain(self.sensor, self)
        chain.apply(values, chain.prepare(values))
        return chain

    @property
    def factor(self) -> int:
        """By which x and y are divided."""
        return int(self.values.get("downsample", 1)) if self.parent else 1

    @property
    def resolution(self) -> Resolution:
        """Of the events that it gives."""
        return divided(self.sensor, self.factor)

    def prepare(self, changes: dict[str, Any]) -> Filters:
        """Makes the filters for `apply`, or raises ValueError. A value of None is off."""
        return {
            name: self._make(name, self.values | changes)
            for name in self._makers  # `downsample` is checked before another relies on it
            if changes.get(name) not in (None, self.values.get(name))
        }

    def apply(self, changes: dict[str, Any], prepared: Filters) -> None:
        values, active = {**self.values, **changes}, {**self.active, **prepared}
        self.values = {name: values[name] for name in self._makers if values.get(name) is not None}
        self.active = {name: active[name] for name in self.values}
        self.failures = {name: why for name, why in self.failures.items() if name not in changes}
        self.selection.set_filters(
            each if isinstance(each, Kernel) else partial(self._run_plug_in, name, each)
            for name, each in self.active.items()
        )

    def resize(self, sensor: Resolution) -> None:
        if sensor == self.sensor:
            return
        self.sensor = sensor
        if self.selection.ranker:
            self.selection.ranker = Ranker(*self.resolution)
        for name in self.values:
            try:
                self.apply({}, {name: self._make(name, self.values)})
            except ValueError as error:
                self._switch_off(name, f"{error}; the filter is now off")

    def measure_load(self, window: int, alpha: float, first_highest: float) -> None:
        """From now on, whenever some lane asks. The arguments are RateTracker's."""
        if self.selection.tracker is None:
            self.selection.tracker = RateTracker(window, alpha, first_highest)

    def rank(self, is_wanted: bool) -> None:
        """It has tables only while some lane needs ranks."""
        selection = self.selection
        selection.ranker = (selection.ranker or Ranker(*self.resolution)) if is_wanted else None

    def run(self, events: Records) -> Records:
        """Outside a turn."""
        return np.frombuffer(self.selection.run(events), EVENT_DTYPE) if self.active else events

    def _make(self, name: str, values: dict[str, Any]) -> Kernel | Filter:
        factor = values.get("downsample", 1) if self.parent and name == "threshold" else 1
        return make_filter(name, values[name], divided(self.sensor, int(factor)), self._makers)

    def _run_plug_in(self, name: str, keep: Filter, data: bytes) -> Mask | None:
        events = np.frombuffer(data, EVENT_DTYPE)
        try:
            mask = np.ascontiguousarray(keep(events))
            if mask.shape != events.shape or mask.dtype != np.bool_:
                raise TypeError("a filter must return one boolean for each event")
        except KeyboardInterrupt:  # in a replay
            raise
        except BaseException as error:  # one filter's fault must not take the camera away
            self._switch_off(name, f"the filter {name} raised {error!r:.300}, and is now off")
            return None
        return mask

    def _switch_off(self, name: str, why: str) -> None:
        log.error("%s", why)
        self.apply({name: None}, {})
        self.failures[name] = why
