"""Events whose every field is known, and sources that give them."""

import dv_processing as dv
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


def to_store(events):
    store = dv.EventStore()
    for t, x, y, p in events.tolist():
        store.push_back(t, x, y, bool(p))
    return store


def write_aedat4(path, events):
    config = dv.io.MonoCameraWriter.EventOnlyConfig("DAVIS346_test", RESOLUTION)
    writer = dv.io.MonoCameraWriter(str(path), config)
    for start in range(0, len(events), 5000):
        writer.writeEvents(to_store(events[start : start + 5000]))
    del writer
    return path


def all_events(packages):
    return np.concatenate([package.events for package in packages])
