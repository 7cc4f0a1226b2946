"""Recordings that others published, against the figures in the truth.json beside them."""

import json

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

FILES = [
    "davis346_emlb.aedat4",
    "davis346_evlib_trimmed.aedat4",
    "dvxplorer_lite_tonic.aedat4",
    "davis346red_header_tonic.aedat",
    "dvs128_calibration.aedat",
    "gen3_evt2_faery.raw",
    "gen41_evt3_burst.raw",
    "ncars_tonic.dat",
    "ncars_loris.es",
    "nmnist_aertb.h5",
    "evt3_ros1.bag",
    "libcaer_rollover_ros2",
    "libcaer_rollover_ros2/libcaer_rollover_0.db3",
    "libcaer_cmp_ros2",
    "libcaer_cmp_ros2/test_events_2_0.mcap",
    "slider_depth_rpg.txt",
    "slider_depth_us_header.txt",
    "dynamic_rotation_float.npy",
]


@pytest.mark.parametrize("name", FILES)
def test_a_real_recording_matches_other_decoders(name, caplog):
    entries = json.loads(real_recording("truth.json").read_text())
    truth = next(entry for entry in entries if entry["file"].startswith(name))
    whole = read_whole(real_recording(name), select="0/00004" if name.endswith(".h5") else None)
    t, x, y, p = (whole.events[field].astype(np.int64) for field in "txyp")
    if name.startswith("dvs128"):  # its figures are of the raw address bits
        x, y, p = 127 - x, 127 - y, 1 - p

    assert len(t) == truth["events"]
    if len(t):
        found = [t[0], t[-1], (t - t[0]).sum(), x.sum(), y.sum(), p.sum()]
        figures = ["t_first_us", "t_last_us", "sum_t_minus_first", "sum_x", "sum_y", "on_events"]
        assert found == [truth[figure] for figure in figures]
    if truth["width"]:
        assert whole.recording.resolution == (truth["width"], truth["height"])
    for stream, count in truth["other_streams"].items():
        assert len(getattr(whole, stream)) == count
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
