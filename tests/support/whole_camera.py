"""A recording with every stream, written by dv-processing, and ways to read one back."""

import datetime

import dv_processing as dv
import numpy as np

from support.recordings import SIZE, assert_same_events, event_store


def write_davis(path, events, image, every=50_000, position=(0, 0)):
    """An IMU sample, a trigger and a frame `every` so many microseconds, up to the last event."""
    writer = dv.io.MonoCameraWriter(str(path), dv.io.MonoCameraWriter.DAVISConfig("c", SIZE))
    for start in range(0, len(events), 1000):
        writer.writeEvents(event_store(events[start : start + 1000]))
    random = np.random.default_rng(1)
    for t in range(events["t"][0], events["t"][-1], every):
        frame = dv.Frame(t, image)
        frame.exposure = datetime.timedelta(microseconds=4321)
        frame.positionX, frame.positionY = position
        writer.writeFrame(frame)
        writer.writeImu(dv.IMU(t, *random.normal(size=7), 0, 0, 0))
        writer.writeTrigger(dv.Trigger(t, dv.TriggerType.EXTERNAL_SIGNAL_FALLING_EDGE))
    del writer
    return path


def read_with_dv(path):
    """Each stream that the file declares, as plain values."""
    file = dv.io.MonoCameraRecording(str(path))

    def batches(read):
        while (batch := read()) is not None:
            yield batch

    found = {"events": b"".join(_fields(batch) for batch in batches(file.getNextEventBatch))}
    if file.isImuStreamAvailable():
        found["imu"] = [
            (
                each.timestamp,
                each.temperature,
                *each.getAccelerations(),
                *each.getAngularVelocities(),
            )
            for batch in batches(file.getNextImuBatch)
            for each in batch
        ]
    if file.isTriggerStreamAvailable():
        triggers = [each for batch in batches(file.getNextTriggerBatch) for each in batch]
        found["triggers"] = [(each.timestamp, each.type) for each in triggers]
    if file.isFrameStreamAvailable():
        found["frames"] = [
            (each.timestamp, each.exposure, each.image.shape, each.image.tobytes())
            for each in batches(file.getNextFrame)
        ]
    found["events"] = np.frombuffer(found["events"], _PACKED)
    return found


_PACKED = np.dtype([("t", "<i8"), ("x", "<i2"), ("y", "<i2"), ("p", "i1")])


def _fields(store):
    return store.numpy().astype(_PACKED).tobytes()


def assert_same_streams(found, expected):
    """Of two `read_whole` results."""
    assert found.recording.resolution == expected.recording.resolution
    assert set(found.recording.streams) == set(expected.recording.streams)
    assert_same_events(found.events, expected.events)
    np.testing.assert_array_equal(found.imu, expected.imu)
    np.testing.assert_array_equal(found.triggers, expected.triggers)
    for frame, original in zip(found.frames, expected.frames, strict=True):
        assert (frame.t, frame.exposure) == (original.t, original.exposure)
        assert frame.position == original.position
        np.testing.assert_array_equal(frame.image, original.image, strict=True)
