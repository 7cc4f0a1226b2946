"""numpy copies structured arrays field by field, many times slower than it copies plain ones."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records
from asapd.base.chunk import NO_EVENTS


def join_events(parts: Sequence[Records]) -> Records:
    if len(parts) < 2:
        return parts[0] if parts else NO_EVENTS
    return np.concatenate([part.view(np.uint8) for part in parts]).view(EVENT_DTYPE)


def select_events(events: Records, keep: npt.NDArray[np.bool_]) -> Records:
    return np.compress(keep, events.view(np.complex128)).view(EVENT_DTYPE)
