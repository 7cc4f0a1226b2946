"""Events whose every field is known."""

import numpy as np

from asap_client import EVENT_DTYPE

RESOLUTION = (346, 260)


def make_events(times):
    """Events at those times. Each one's pixel is its index, which `index_of` gives back."""
    events = np.zeros(len(times), EVENT_DTYPE)
    index = np.arange(len(times))
    events["t"], events["p"] = times, index % 3 == 0
    events["x"], events["y"] = index % RESOLUTION[0], index // RESOLUTION[0] % RESOLUTION[1]
    return events


def index_of(events):
    return events["y"].astype(int) * RESOLUTION[0] + events["x"]


def all_events(packages):
    return np.concatenate([np.empty(0, EVENT_DTYPE), *(package.events for package in packages)])
