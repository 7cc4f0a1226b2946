"""Kalibr's, Metavision's and the RPG data sets' calibrations."""

import json

import pytest

from asapd.base.errors import UserError
from asapd.formats.calibration import fitted, load_calibration

MATRIX = [[250.5, 0, 170.25], [0, 251.5, 130.75], [0, 0, 1]]
FLAT = [value for row in MATRIX for value in row]
DISTORTION = [-0.375, 0.125, 1e-05, -0.002, 0]
LINE = "250.5 251.5 170.25 130.75 -0.375 0.125 1e-05 -0.002 0.0\n"
CAMERA = """\
  camera_model: pinhole
  intrinsics: [250.5, 251.5, 170.25,
    130.75]
  distortion_model: radtan
  distortion_coeffs: [-0.375, 0.125, 1.0e-05, -0.002]
  resolution: [346, 260]
  T_cam_imu:
  - [1, 0, 0, 0]
"""


def opencv(rows, data):
    return {"type_id": "opencv-matrix", "rows": rows, "cols": len(data) // rows, "data": data}


METAVISION = {"type": "PINHOLE", "width": 346, "height": 260, "K": FLAT, "D": DISTORTION}
SAME_CAMERA = {
    "camchain": f"cam0:\n{CAMERA}",
    "one sensor": CAMERA.replace("radtan", "radial-tangential"),
    "DSEC": "intrinsics:\n cam0:\n" + CAMERA.replace("intrinsics", "camera_matrix"),
    "Metavision 4": json.dumps(
        {
            "image_size": [346, 260],
            "camera_matrix": opencv(3, FLAT),
            "distortion_coefficients": opencv(1, DISTORTION),
        }
    ),
    "Metavision 5": json.dumps(METAVISION),
    "Metavision rig": json.dumps({"proj_master": METAVISION, "pose_slave_master": {"T": [1]}}),
    "one line": LINE,
    "with names": f"# fx fy cx cy k1 k2 p1 p2 k3\n{LINE}",
    "in OpenCV's other order": "fx,fy,cx,cy,k1,k2,k3,p1,p2\n"
    "250.5,251.5,170.25,130.75,-0.375,0.125,0,1e-05,-0.002",
    "decimal commas": LINE.replace(" ", ";").replace(".", ","),
    "one column, no k3": LINE.replace(" 0.0\n", "").replace(" ", "\r\n"),
}


@pytest.fixture
def load(tmp_path):
    def load(text, select=None):
        (tmp_path / "a").write_text(text)
        return load_calibration(tmp_path / "a", select)

    return load


@pytest.mark.parametrize("form", SAME_CAMERA)
def test_each_tool_gives_the_same_camera(load, form):
    calibration = fitted(load(SAME_CAMERA[form]), (346, 260))
    assert calibration.resolution == (346, 260)
    assert calibration.camera_matrix.tolist() == MATRIX
    assert calibration.distortion_model == "plumb_bob"
    assert calibration.distortion.tolist() == DISTORTION


def test_a_camchains_camera_is_picked_by_name_or_topic_whatever_the_others_are(load):
    fisheye = CAMERA.replace("radtan", "equidistant") + "  rostopic: /right/image\n"
    chain = f"cam0:\n{CAMERA.replace('pinhole', 'omni')}cam1:\n{fisheye}"
    for name in ("cam1", "/right/image"):
        calibration = load(chain, name)
        assert calibration.distortion_model == "equidistant"
        assert calibration.distortion.tolist() == DISTORTION[:4]
    with pytest.raises(UserError, match=r"cam0, cam1 or /right/image.*--calibration-camera"):
        load(chain)
    with pytest.raises(UserError, match="camera model is 'omni'"):
        load(chain, "cam0")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CAMERA.replace("radtan", "fov"), "distortion model is 'fov'"),
        (" ".join(map(str, FLAT)), "bare camera matrix"),
        (LINE[:33], "5 numbers"),
        (LINE + LINE.replace("250", "9"), "not a calibration"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    ],
)
def test_what_is_not_read_says_why(load, text, cause):
    with pytest.raises(UserError, match=cause):
        load(text)


def test_a_calibration_with_no_size_must_have_its_centre_on_the_sensor(load):
    with pytest.raises(ValueError, match=r"centre is at x=170\.25"):
        fitted(load(LINE), (128, 128))
