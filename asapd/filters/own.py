"""Which filters a client may have for itself."""

from collections.abc import Iterable
from typing import Any

from asapd.base.assignment import parse_assignment
from asapd.filters import BUILT_IN, FILTERS

Values = dict[str, Any]


def own_filters(asked: object) -> Values:
    """From a map, or from the C client's text. The values are checked when the filters are made."""
    if isinstance(asked, str):
        asked = dict(map(parse_assignment, asked.split()))
    if not isinstance(asked, dict):
        raise TypeError("filters must be a map of names to values")
    for name in asked:
        if name in FILTERS and name not in BUILT_IN:
            raise ValueError(f"the filter {name} is a plug-in: only `asapd set` can switch it on")
        if name not in BUILT_IN:
            raise ValueError(f"there is no filter {name!r:.60}: use one of {', '.join(BUILT_IN)}")
    return {name: value for name, value in asked.items() if value not in (None, "none")}


def split_filters(values: Values) -> tuple[Values, Values]:
    """The daemon's and the client's, where one list may name both plug-ins and `downsample`."""
    if values.get("downsample") is None and "downsample" not in FILTERS:
        return {name: value for name, value in values.items() if name != "downsample"}, {}
    own = () if "downsample" in FILTERS else ("downsample", "threshold")
    return (
        {name: value for name, value in values.items() if name not in own},
        own_filters({name: value for name, value in values.items() if name in own}),
    )


def streams_that_fit(streams: Iterable[str], values: Values) -> tuple[str, ...]:
    """Frames keep the sensor's size, so they cannot be passed on beside downsampled events."""
    return tuple(name for name in streams if name != "frames" or values.get("downsample", 1) == 1)
