"""Recordings that others published, against the figures in the truth.json beside them."""

import dv_processing as dv
import numpy as np
import pytest

from support.recordings import (
    assert_others_come_first,
    read_whole,
    real_recording,
    refusal,
    warnings_in,
)
from support.truth import FILES, assert_as_published, selection


@pytest.mark.parametrize("name", FILES)
def test_a_real_recording_matches_other_decoders(name, caplog):
    whole = read_whole(real_recording(name), select=selection(name))
    others = {stream: len(getattr(whole, stream)) for stream in ("imu", "frames", "triggers")}
    assert_as_published(name, whole.events, whole.recording.resolution, others)
    assert_others_come_first(whole.chunks)
    assert not warnings_in(caplog)


@pytest.mark.parametrize("name", FILES[:2])
def test_real_frames_imu_and_triggers_match_dv_processing(name):
    path = real_recording(name)
    whole, theirs = read_whole(path), dv.io.MonoCameraRecording(str(path))
    for ours, frame in zip(whole.frames, iter(theirs.getNextFrame, None), strict=True):
        assert (ours.t, ours.exposure) == (frame.timestamp, frame.exposure.total_seconds())
        np.testing.assert_array_equal(ours.image, frame.image)
    imu = [sample for batch in iter(theirs.getNextImuBatch, None) for sample in batch]
    assert whole.imu["t"].tolist() == [sample.timestamp for sample in imu]
    accelerations = [sample.getAccelerations() for sample in imu]
    np.testing.assert_allclose(whole.imu["acceleration"], accelerations, rtol=1e-3)
    turns = [sample.getAngularVelocities() for sample in imu]
    np.testing.assert_allclose(whole.imu["angular_velocity"], turns, rtol=1e-5)
    triggers = [item for batch in iter(theirs.getNextTriggerBatch, None) for item in batch]
    assert whole.triggers.tolist() == [(item.timestamp, item.type.value, 0) for item in triggers]


def test_forty_recordings_in_one_file_need_a_choice():
    assert "40 tables (0/00004, " in refusal(real_recording("nmnist_aertb.h5"))


@pytest.mark.parametrize(
    ("name", "count", "warns"),
    [
        ("whole", 2000, False),
        ("never_closed", 2000, False),
        ("cut_in_index", 2000, True),
        ("cut_in_packet", 1000, True),
        ("copy_cut_short", 1000, True),
        ("zero_tail", 1000, True),
        ("zeros_in_packet", 1000, True),
    ],
)
def test_the_damaged_samples(name, count, warns, caplog):
    assert len(read_whole(real_recording(f"../damaged/{name}.aedat4")).events) == count
    assert bool(warnings_in(caplog)) == warns
