"""numpy copies structured arrays field by field, many times slower than it copies plain ones."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records
from asapd._core import copy_events
from asapd.base.chunk import NO_EVENTS


def join_events(parts: Sequence[Records]) -> Records:
    if len(parts) < 2:
        return parts[0] if parts else NO_EVENTS
    return copied(parts)


def copied(parts: Sequence[Records]) -> Records:
    """As one new array. Their fields may have other names."""
    whole, first = np.empty(sum(map(len, parts)), EVENT_DTYPE), 0
    for part in parts:
        copy_events(part, whole, first)
        first += len(part)
    return whole


def select_events(events: Records, keep: npt.NDArray[np.bool_]) -> Records:
    return np.compress(keep, events.view(np.complex128)).view(EVENT_DTYPE)
