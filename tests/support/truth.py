"""What other decoders found in the real recordings, from the truth.json beside them."""

import json

import numpy as np

from support.recordings import real_recording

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


def selection(name):
    return "0/00004" if name.endswith(".h5") else None


def assert_as_published(name, events, resolution, other_streams):
    entries = json.loads(real_recording("truth.json").read_text())
    truth = next(entry for entry in entries if entry["file"].startswith(name))
    t, x, y, p = (events[field].astype(np.int64) for field in "txyp")
    if name.startswith("dvs128"):  # its figures are of the raw address bits
        x, y, p = 127 - x, 127 - y, 1 - p

    assert len(t) == truth["events"]
    if len(t):
        found = [t[0], t[-1], (t - t[0]).sum(), x.sum(), y.sum(), p.sum()]
        figures = ["t_first_us", "t_last_us", "sum_t_minus_first", "sum_x", "sum_y", "on_events"]
        assert found == [truth[figure] for figure in figures]
    if truth["width"]:
        assert resolution == (truth["width"], truth["height"])
    for stream, count in truth["other_streams"].items():
        assert other_streams[stream] == count
