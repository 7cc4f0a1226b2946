"""Makes events, writes them as AEDAT4, and reads recordings back whole."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from asap_client import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE
from asapd.base.chunk import MAX_CHUNK_EVENTS, Recording
from asapd.base.errors import UserError
from asapd.formats import ReadOptions, open_recording

SIZE = (346, 260)


def real_recording(name):
    folder = os.environ.get("ASAP_RECORDINGS")
    if not folder:
        pytest.skip(
            "needs recordings: name their folder in ASAP_RECORDINGS (docs/reference/formats.md)"
        )
    return Path(folder) / name


def random_events(count=2000, size=SIZE, start=1_000_000, longest_gap=20, seed=0):
    """Events that reach the far corner of the sensor."""
    random = np.random.default_rng(seed)
    events = np.zeros(count, EVENT_DTYPE)
    events["t"] = start + np.cumsum(random.integers(0, longest_gap, count))
    events["x"], events["y"] = (random.integers(0, side, count) for side in size)
    events["p"] = random.integers(0, 2, count)
    events["x"][0], events["y"][0] = size[0] - 1, size[1] - 1
    return events


def event_store(events):
    import dv_processing as dv

    store = dv.EventStore()
    for t, x, y, p in events.tolist():
        store.push_back(t, x, y, bool(p))
    return store


def write_aedat4(path, events, size=SIZE, compression="LZ4", packet=200):
    import dv_processing as dv

    config = dv.io.MonoCameraWriter.EventOnlyConfig(
        "camera", size, getattr(dv.CompressionType, compression)
    )
    writer = dv.io.MonoCameraWriter(str(path), config)
    for start in range(0, len(events), packet):
        writer.writeEvents(event_store(events[start : start + packet]))
    del writer  # closes the file
    return path


@dataclass
class Whole:
    recording: Recording
    chunks: list
    events: np.ndarray
    imu: np.ndarray
    triggers: np.ndarray
    frames: list


def read_whole(path, **options):
    """Reads a recording, and checks what every format promises of its chunks."""
    recording = open_recording(path, ReadOptions(**options))
    chunks = list(recording.read())
    width, height = recording.resolution
    for chunk in chunks:
        events = chunk.events
        assert events.dtype == EVENT_DTYPE
        assert events.flags.c_contiguous
        assert len(events) <= MAX_CHUNK_EVENTS
        assert ((events["x"] >= 0) & (events["x"] < width)).all()
        assert ((events["y"] >= 0) & (events["y"] < height)).all()
        assert np.isin(events["p"], (0, 1)).all()
        assert 0 <= chunk.progress <= 1

    def joined(stream, dtype):
        return np.concatenate([np.empty(0, dtype), *(getattr(chunk, stream) for chunk in chunks)])

    return Whole(
        recording,
        chunks,
        joined("events", EVENT_DTYPE),
        joined("imu", IMU_DTYPE),
        joined("triggers", TRIGGER_DTYPE),
        [frame for chunk in chunks for frame in chunk.frames],
    )


def assert_same_events(found, expected):
    for field in "txyp":
        np.testing.assert_array_equal(found[field], expected[field], err_msg=field)


def assert_others_come_first(chunks):
    latest_event = -np.inf
    for chunk in chunks:
        times = [*chunk.imu["t"], *chunk.triggers["t"], *(frame.t for frame in chunk.frames)]
        assert min(times, default=np.inf) >= latest_event
        if len(chunk.events):
            latest_event = chunk.events["t"][-1]


def refusal(path, **options):
    """The message that the file is refused with, which must be one line that names it."""
    with pytest.raises(UserError) as caught:
        read_whole(path, **options)
    message = str(caught.value)
    assert message.startswith(f"{path}: ")
    assert "\n" not in message
    return message.removeprefix(f"{path}: ")


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def gaps_in(chunks):
    """How many events come before each hole that is marked."""
    before = np.cumsum([0, *(len(chunk.events) for chunk in chunks)])
    return [int(count) for count, chunk in zip(before, chunks, strict=False) if chunk.after_gap]


def assert_one_marked_hole(whole, written):
    """All but one stretch of the events was read, and the mark is just where that is missing."""
    [gap] = gaps_in(whole.chunks)
    after = len(whole.events) - gap
    assert gap > 0
    assert 0 < after < len(written) - gap
    assert_same_events(whole.events, np.concatenate((written[:gap], written[-after:])))
