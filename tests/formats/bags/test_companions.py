"""The IMU, frames and calibration that a bag has beside its events."""

import json
import logging

import numpy as np
import pytest

import asapd
from commands.test_info import run_info
from formats.bags.test_ros_bag import EVENTS, KINDS, Bag
from support.recordings import SIZE, read_whole

START = int(EVENTS["t"][0])


@pytest.mark.parametrize(
    ("imus", "taken", "said"),
    [
        (["/imu"], 0, "its only IMU, /imu,"),
        (["/xsens/imu/data"], 0, "its only IMU, /xsens/imu/data,"),
        (["/imu", "/right/data"], 1, ""),
        (["/imu", "/vehicle/imu"], None, "any of them could be the camera's"),
        (["/left/imu"], None, "another camera's"),
    ],
)
def test_an_only_imu_is_taken_from_outside_the_namespace(tmp_path, caplog, imus, taken, said):
    caplog.set_level(logging.INFO)
    bag = Bag("ros1").add_events(EVENTS, "/right/events").add_events(EVENTS[:1], "/left/events")
    for number, topic in enumerate(imus):
        bag.add_imu(topic, START + number)
    whole = read_whole(bag.write(tmp_path / "bag"), select="/right/events")
    assert whole.imu["t"].tolist() == ([] if taken is None else [START + taken])
    assert said in caplog.text


@pytest.mark.parametrize("kind", KINDS)
def test_camera_info_is_the_calibration_unless_one_is_given(tmp_path, kind):
    bag = Bag(kind).add_camera_info("/colour/camera_info", 900).add_events(EVENTS)
    path = bag.add_camera_info().write(tmp_path / "bag")
    with asapd.replay(path) as stream:
        assert stream.calibration.camera_matrix[0].tolist() == [250, 0, 170]
        assert stream.calibration.distortion.tolist() == [-0.3, 0.1, 0, 0, 0]
    (tmp_path / "calib.txt").write_text("200 200 170 130 0 0 0 0 0")
    with asapd.replay(path, calibration=tmp_path / "calib.txt") as stream:
        assert stream.calibration.camera_matrix[0, 0] == 200


def test_a_daemon_serves_a_bags_calibration(processes, tmp_path):
    path = Bag("ros1").add_camera_info().add_events(EVENTS).write(tmp_path / "bag")
    with processes.daemon(path, "--speed", "max").connect() as stream:
        assert stream.calibration.camera_matrix[0, 0] == 250
        assert np.isfinite(stream.calibration.undistort(next(stream).events)).all()


@pytest.mark.parametrize(
    ("info", "said"), [({"focal": 0}, "uncalibrated"), ({"size": (640, 480)}, "another size")]
)
def test_a_camera_info_of_no_use_is_left_out_and_the_log_says_why(tmp_path, caplog, info, said):
    caplog.set_level(logging.INFO)
    whole = read_whole(Bag("mcap").add_camera_info(**info).add_events(EVENTS).write(tmp_path / "b"))
    assert whole.recording.calibration is None
    assert len(whole.events) == len(EVENTS)
    assert said in caplog.text


@pytest.mark.parametrize(("stated", "size"), [((400, 300), (400, 300)), ((240, 180), SIZE)])
def test_events_with_no_size_take_the_camera_infos_if_they_fit(tmp_path, stated, size):
    bag = Bag("ros1").add_events(EVENTS)
    for _, message in bag.messages:
        message.width = message.height = 0
    path = bag.add_camera_info(size=stated).write(tmp_path / "bag")
    assert read_whole(path).recording.resolution == size


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("encoding", "channels", "colour_filter"),
    [
        ("rgb16", [2, 1, 0], None),
        ("bgr16", [0, 1, 2], None),
        ("rgba16", [2, 1, 0, 3], None),
        ("bgra16", [0, 1, 2, 3], None),
        ("bayer_rggb8", 0, "RGBG"),
        ("bayer_grbg8", 0, "GRGB"),
        ("bayer_gbrg16", 0, "GBGR"),
        ("bayer_bggr16", 0, "BGRG"),
    ],
)
def test_deep_colour_and_mosaics(tmp_path, capsys, order, encoding, channels, colour_filter):
    pixel = np.dtype("u2" if "16" in encoding else "u1")
    shape = (2, 4, np.size(channels))  # the last column is padding
    rows = (np.arange(np.prod(shape)) * 1001).astype(pixel.newbyteorder(order)).reshape(shape)
    fields = (2, 3, encoding, int(order == ">"), rows[0].nbytes, rows.view("u1").ravel())
    bag = Bag("ros1").add_events(EVENTS).add("/dvs/image_raw", "sensor_msgs/Image", START, *fields)
    [frame] = read_whole(path := bag.write(tmp_path / "bag")).frames
    assert frame.image.dtype == pixel
    np.testing.assert_array_equal(frame.image, rows[:, :3, channels])
    assert json.loads(run_info(capsys, path, "--json")).get("colour_filter") == colour_filter
    if colour_filter:
        mosaic = encoding.upper()
        assert f"with the rows {mosaic[6:8]} and {mosaic[8:10]}" in run_info(capsys, path)
