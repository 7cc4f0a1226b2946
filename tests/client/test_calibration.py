"""Undistortion against OpenCV, and a calibration on its way to a client."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from asap_client import EVENT_DTYPE, Calibration
from asap_client._protocol import downsampled
from sources.live.test_bad_devices import daemon_with
from support.processes import PATIENCE

SIZE = (346, 260)
MATRIX = np.array([[250.5, 0, 170.25], [0, 251.5, 130.75], [0, 0, 1]])
TURN = cv2.Rodrigues(np.array([0.02, -0.05, 0.01]))[0]
PROJECTION = np.array([[200.0, 0, 171, -20], [0, 201, 131, 0], [0, 0, 1, 0]])
RATIONAL = [0.9, 0.2, 0.002, -0.001, 0.01, 1.2, 0.4, 0.05]
LENSES = {
    "none": ("plumb_bob", [0] * 5),
    "barrel": ("plumb_bob", [-0.38, 0.19, -0.001, -0.0006, 0]),
    "pincushion": ("plumb_bob", [0.2, -0.05, 0.01, -0.008, 0.03]),
    "rational": ("rational_polynomial", RATIONAL),
    "thin prism": ("rational_polynomial", [*RATIONAL, 0.004, -0.002, 0.003, 0.001]),
    "tilted": ("rational_polynomial", [*RATIONAL, 0.004, -0.002, 0.003, 0.001, 0.03, -0.02]),
    "fisheye": ("equidistant", [-0.08, 0.15, -0.23, 0.13]),
}


def calibrated(model, distortion, matrix=MATRIX):
    projection = np.column_stack([matrix, np.zeros(3)])
    return Calibration(SIZE, matrix, model, np.array(distortion, float), np.eye(3), projection)


def every_pixel(size=SIZE):
    events = np.zeros(size[0] * size[1], EVENT_DTYPE)
    events["y"], events["x"] = np.divmod(np.arange(len(events)), size[0])
    return events


def pixels_of(events):
    return np.column_stack([events["x"], events["y"]]).astype(float)


def by_opencv(calibration, pixels):
    """By default it stops after five rounds, which is pixels short in a wide lens's corners."""
    undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # one function since 5.0
    if calibration.distortion_model == "equidistant":
        undistort = cv2.fisheye.undistortPoints
    lens = calibration.camera_matrix, calibration.distortion
    until = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 200, 1e-9)
    rectified = {"R": calibration.rectification, "P": calibration.projection}
    return undistort(pixels[:, None], *lens, **rectified, criteria=until)[:, 0]


@pytest.mark.parametrize("is_rectified", [False, True])
@pytest.mark.parametrize("lens", LENSES)
def test_every_pixel_is_where_opencv_puts_it(lens, is_rectified):
    calibration, events = calibrated(*LENSES[lens]), every_pixel()
    if is_rectified:
        calibration = replace(calibration, rectification=TURN, projection=PROJECTION)
    found = calibration.undistort(events)
    assert (found.dtype, found.shape) == (np.float32, (len(events), 2))
    assert np.abs(found - by_opencv(calibration, pixels_of(events))).max() < 0.001


@pytest.mark.parametrize(
    ("distortion", "least", "most"),
    [
        ([-0.4, 0, 0.001, 0.001, 0], 0.2, 0.3),  # turns back before the corners
        ([-4.1, 0.4, 0.001, 0, 0, -4.00001, 0, 0], 0, 0.02),  # a pole beside a zero
    ],
)
def test_a_pixel_has_its_true_ray_or_none(distortion, least, most):
    calibration, events = calibrated("rational_polynomial", distortion), every_pixel()
    found = calibration.undistort(events)
    has_ray = np.isfinite(found).all(axis=1)
    assert least <= 1 - has_ray.mean() < most
    rays = np.column_stack([found, np.ones(len(found))])[has_ray] @ np.linalg.inv(MATRIX).T
    back = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), MATRIX, calibration.distortion)[0]
    assert np.abs(back[:, 0] - pixels_of(events)[has_ray]).max() < 0.01


def test_a_fisheyes_rays_from_behind_have_no_place():
    matrix = np.array([[100.0, 0, 170], [0, 100, 130], [0, 0, 1]])
    events = np.array([(0, 170, 130, 0), (0, 270, 130, 0), (0, 330, 130, 0)], EVENT_DTYPE)
    found = calibrated("equidistant", [0] * 4, matrix).undistort(events)
    expected = [[170, 130], [170 + 100 * np.tan(1), 130], [np.nan, np.nan]]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_zeros_for_the_rectification_keep_the_camera_matrix():
    plain, events = calibrated(*LENSES["barrel"]), every_pixel()
    zeros = replace(plain, rectification=np.zeros((3, 3)), projection=np.zeros((3, 4)))
    np.testing.assert_array_equal(zeros.undistort(events), plain.undistort(events))


def test_any_array_of_whole_pixels_on_the_sensor_is_taken():
    calibration, events = calibrated(*LENSES["barrel"]), every_pixel()
    expected = calibration.undistort(events)[::7]
    columns = {axis: events[axis][::7].astype(float) for axis in "xy"}
    for form in (events[::7], columns):
        np.testing.assert_array_equal(calibration.undistort(form), expected)
    assert calibration.undistort(events[:0]).shape == (0, 2)
    for x, y in ((346, 0), (0, 260), (-1, 0), (65536, 0)):
        with pytest.raises(ValueError, match=f"event 1 is at x={x}, y={y}, outside the 346×260"):
            calibration.undistort({"x": [0, x], "y": [0, y]})
    with pytest.raises(ValueError, match="whole pixels"):
        calibration.undistort({"x": [0.5], "y": [1]})


@pytest.mark.parametrize(("factor", "size"), [(1, SIZE), (2, (173, 130)), (3, (116, 87))])
def test_a_downsampled_pixel_has_the_ray_of_its_blocks_centre(factor, size):
    whole = replace(calibrated(*LENSES["barrel"]), rectification=TURN, projection=PROJECTION)
    small, events = downsampled(whole, factor), every_pixel(size)
    assert small.resolution == size
    assert small.projection[0, 3] / small.projection[0, 0] == pytest.approx(-0.1)  # the baseline
    centre = (factor - 1) / 2
    expected = by_opencv(whole, pixels_of(events) * factor + centre)
    assert np.abs(small.undistort(events) * factor + centre - expected).max() < 0.001


def test_a_calibration_with_no_size_takes_that_of_a_camera_that_comes_later(processes, tmp_path):
    (tmp_path / "calib.txt").write_text("50 50 32 32 0 0 0 0 0")
    plug_in = f"""
        class Plugged(Device):
            name, resolution, streams = "late", (64, 64), ("events",)

            def __init__(self, argument, tick):
                open("{tmp_path / "plugged"}").close()

            def read(self):
                time.sleep(0.001)
                return Chunk(np.array([(time.monotonic_ns() // 1000, 3, 4, 1)], EVENT_DTYPE))
    """
    daemon = daemon_with(processes, plug_in, "--calibration", tmp_path / "calib.txt")
    with daemon.connect() as stream:
        assert stream.calibration.resolution == (0, 0)
        (tmp_path / "plugged").touch()
        assert stream.calibration.undistort(np.empty(0, EVENT_DTYPE)).shape == (0, 2)
        events = stream.receive(PATIENCE).events
        assert stream.calibration.undistort(events)[0].tolist() == pytest.approx([3, 4])
