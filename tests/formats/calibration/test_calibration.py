import json
import subprocess
import sys

import dv_processing as dv
import numpy as np
import pytest
import yaml

from asapd.base.errors import UserError
from asapd.formats.calibration import load_calibration

MATRIX = [[250.5, 0, 170.25], [0, 251.5, 130.75], [0, 0, 1]]
DISTORTION = [-0.375, 0.125, 1e-05, -0.002, 0]
RECTIFICATION = [[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]]
PROJECTION = [[200, 0, 171, -20], [0, 201, 131, 0], [0, 0, 1, 0]]

CAMERA_INFO = """\
image_width: 346
image_height: 260
camera_name: 00000254  # caméra
camera_matrix:
  rows: 3
  cols: 3
  data: [250.5,   0.  , 170.25,
           0.  , 251.5, 130.75,
           0.  ,   0.  ,   1.  ]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.375, 0.125, 1e-05, -0.002, 0]
rectification_matrix:
  rows: 3
  cols: 3
  data: [0.8, -0.6, 0, 0.6, 0.8, 0, 0, 0, 1]
projection_matrix:
  rows: 3
  cols: 4
  data: [200, 0, 171, -20, 0, 201, 131, 0, 0, 0, 1, 0]
"""


def echoed(names, sequence=1):
    arrays = (DISTORTION, MATRIX, RECTIFICATION, PROJECTION)
    lines = [f"header:\n  seq: {sequence}\n  frame_id: ''\nheight: 260\nwidth: 346"]
    lines += [f"{n}: {np.ravel(array).tolist()}" for n, array in zip(names, arrays, strict=True)]
    return "\n".join([*lines, 'distortion_model: "plumb_bob"', "---\n"])


def xml(cameras, coefficients, fisheye=0):
    def matrix(name, rows, values):
        shape = f"<rows>{rows}</rows><cols>{len(values) // rows}</cols><dt>d</dt>"
        data = " ".join(f"{value:e}" for value in values)
        return f'<{name} type_id="opencv-matrix">{shape}<data>\n {data}</data></{name}>\n'

    body = "".join(
        f"<{name}>{matrix('camera_matrix', 3, [focal, *np.ravel(MATRIX)[1:]])}"
        f"{matrix('distortion_coefficients', len(coefficients), coefficients)}"
        f"<image_width>346</image_width><image_height>260</image_height></{name}>\n"
        for name, focal in cameras.items()
    )
    return (
        f'<?xml version="1.0"?>\n<opencv_storage>\n{body}'
        f"<use_fisheye_model>{fisheye}</use_fisheye_model><type>camera</type></opencv_storage>\n"
    )


def write_dv_json(path, *cameras):
    calibrations = dv.camera.CalibrationSet()
    for name, position, model, coefficients in cameras:
        geometry = (346, 260), (170.25, 130.75), (250.5, 251.5)
        model = getattr(dv.camera.DistortionModel, model)
        pose = dv.kinematics.Transformationf()
        calibrations.addCameraCalibration(
            dv.camera.calibrations.CameraCalibration(
                name, position, position == "left", *geometry, coefficients, model, pose, None
            )
        )
    calibrations.writeToFile(str(path))
    return path


@pytest.fixture
def load(tmp_path):
    def load(content, select=None):
        path = tmp_path / "calibration.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_calibration(path, select)

    return load


SAME_CAMERA_INFO = {
    "as ROS saves it": CAMERA_INFO,
    "Windows": CAMERA_INFO.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": CAMERA_INFO.encode("utf-16"),
    "code page": CAMERA_INFO.encode("cp1252"),
    "tabs": CAMERA_INFO.replace("\n  ", "\n\t"),
    "from a web page": CAMERA_INFO.replace("  ", "\xa0 ").replace("-0", "−0"),
    "from a chat": f"```yaml\n{CAMERA_INFO}```\n",
    "edited JSON": "// left\n" + json.dumps(yaml.safe_load(CAMERA_INFO)).replace("]", ",]"),
    "OpenCV": "%YAML:1.0\n---\n" + CAMERA_INFO.replace("matrix:", "matrix: !!opencv-matrix"),
    "OpenCV, old Mac": "%YAML:1.0\r" + CAMERA_INFO.replace("\n", "\r"),
    "YAML 1.0": "%YAML 1.0\n---\n" + CAMERA_INFO + "corners:\n  - { x:167, y:49 }\n",
    "rows not indented": CAMERA_INFO.replace("\n           0", "\n0"),
    "no model": CAMERA_INFO.replace("distortion_model: plumb_bob\n", ""),
    "four coefficients": CAMERA_INFO.replace("-0.002, 0]", "-0.002]").replace("cols: 5", "cols: 4"),
    "rostopic echo": echoed("DKRP", 1) + echoed("DKRP", 2),
    "ros2 topic echo": echoed("dkrp"),
}


@pytest.mark.parametrize("form", SAME_CAMERA_INFO)
def test_camera_info_reads_the_same_however_it_was_saved(load, form):
    calibration = load(SAME_CAMERA_INFO[form])
    assert calibration.resolution == (346, 260)
    assert calibration.camera_matrix.tolist() == MATRIX
    assert calibration.distortion_model == "plumb_bob"
    assert calibration.distortion.tolist() == DISTORTION
    assert calibration.rectification.tolist() == RECTIFICATION
    assert calibration.projection.tolist() == PROJECTION


@pytest.mark.parametrize(
    ("model", "written", "name", "coefficients"),
    [
        ("RADIAL_TANGENTIAL", DISTORTION[:4], "plumb_bob", DISTORTION),
        ("EQUIDISTANT", [0.1, 0.2, 0.3, 0.4], "equidistant", [0.1, 0.2, 0.3, 0.4]),
        ("NONE", [], "plumb_bob", [0] * 5),
    ],
)
def test_json_that_dv_processing_wrote(tmp_path, model, written, name, coefficients):
    path = write_dv_json(tmp_path / "c.json", ("DAVIS346_1", "left", model, written))
    calibration = load_calibration(path.rename(tmp_path / "no-extension"))
    assert calibration.resolution == (346, 260)
    assert calibration.camera_matrix.tolist() == MATRIX
    assert calibration.distortion_model == name
    assert calibration.distortion.tolist() == pytest.approx(coefficients)
    assert calibration.rectification.tolist() == np.eye(3).tolist()
    assert calibration.projection.tolist() == [[*row, 0] for row in MATRIX]


@pytest.mark.parametrize(
    ("fisheye", "name", "coefficients"),
    [(0, "plumb_bob", DISTORTION), (1, "equidistant", DISTORTION[:4])],
)
def test_xml_reads_as_dv_processing_reads_it(tmp_path, fisheye, name, coefficients):
    path = tmp_path / "c.xml"
    path.write_text(xml({"DAVIS346_1": 250.5}, coefficients, fisheye))
    theirs = dv.camera.CalibrationSet.LoadFromFile(str(path)).getCameraCalibration("C0")
    ours = load_calibration(path)
    assert ours.resolution == theirs.resolution
    assert ours.camera_matrix.tolist() == theirs.getCameraMatrix().tolist() == MATRIX
    assert ours.distortion.tolist() == pytest.approx(theirs.distortion)
    assert ours.distortion_model == name
    assert (theirs.distortionModel == dv.camera.DistortionModel.EQUIDISTANT) == bool(fisheye)


def test_one_camera_of_several_must_be_picked(tmp_path, load):
    path = write_dv_json(
        tmp_path / "stereo.json",
        ("DAVIS346_1", "left", "NONE", []),
        ("DAVIS346_2", "right", "EQUIDISTANT", [1, 2, 3, 4]),
    )
    for select in (None, "DAVIS346_3"):
        with pytest.raises(
            UserError, match=r"DAVIS346_1 or C0 or left, DAVIS346_2 .* --calibration-camera"
        ):
            load_calibration(path, select)
    for select in ("DAVIS346_2", "C1", "right"):
        assert load_calibration(path, select).distortion.tolist() == [1, 2, 3, 4]
    stereo = xml({"first": 100, "second": 200}, DISTORTION)
    assert load(stereo, "second").camera_matrix[0, 0] == 200
    with pytest.raises(UserError, match="first, second"):
        load(stereo)


MISTAKES = {
    "empty": ("", "is empty"),
    "binary": (bytes(range(256)), "not a calibration"),
    "prose": ("a: b: c\n", "not a calibration"),
    "other JSON": (json.dumps({"cameras": {"C0": 1}}), "not a calibration"),
    "deep": ("[" * 5000, "not a calibration"),
    "cut YAML": (CAMERA_INFO[:-9], "YAML is broken or cut short at line 22"),
    "cut JSON": ('{"cameras":\n{', "JSON is broken or cut short at line 2"),
    "cut XML": (xml({"a": 1}, DISTORTION)[:-30], "XML is broken or cut short"),
    "cut between fields": (CAMERA_INFO.split("projection")[0], "projection_matrix is missing"),
    "two joined": (CAMERA_INFO + CAMERA_INFO.replace("250.5", "9"), "camera_matrix twice"),
    "two echoed": (echoed("dkrp") + echoed("dkrp").replace("250.5", "9"), "2 calibrations"),
    "decimal comma": (CAMERA_INFO.replace("250.5", "250,5"), "needs 9 number"),
    "comma in a coefficient": (CAMERA_INFO.replace("0.125", "0,125"), "coefficients"),
    "not a number": (CAMERA_INFO.replace("251.5", "nan"), "holds 'nan'"),
    "uncalibrated": (CAMERA_INFO.replace("250.5", "0"), "uncalibrated"),
    "by columns": (CAMERA_INFO.replace("0.  ,   0.  ,   1.", "170, 130, 1"), "row by row"),
    "no size": (CAMERA_INFO.replace("346", "0"), "image_width is 0"),
    "unknown model": (CAMERA_INFO.replace("plumb_bob", "omni"), "'omni'"),
    "wrong model": (echoed("dkrp").replace("-0.002, 0.0]", "1, 2, 3, 4, 5]"), "has 5 coefficients"),
}


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "missing.yaml", tmp_path):
        with pytest.raises(UserError, match=f"{path}: cannot read it"):
            load_calibration(path)


def test_reading_a_calibration_loads_no_camera_driver():
    check = "import sys, asapd.formats.calibration; sys.exit('dv_processing' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_more_coefficients_than_are_declared_are_taken_unless_a_comma_made_them(load):
    four = CAMERA_INFO.replace("cols: 5", "cols: 4")
    assert load(four.replace("-0.002, 0]", "-0.002, 0.5]")).distortion[4] == 0.5
    with pytest.raises(UserError, match="declares 4 coefficients and has 5"):
        load(four.replace("-0.002, 0]", "-0,002]"))


def aliased(levels, width, first="1"):
    lines = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * width)}]" for n in range(levels)]
    return "\n".join([f"a0: &a0 {first}", *lines, f"camera_name: *a{levels}", "camera_matrix: 1"])


TOO_MUCH = {
    "aliases of aliases": (aliased(12, 9), "200,000 values"),
    "aliases of a long text": (aliased(2, 99, "x" * 100_000), "2 MiB"),
    "a chain of aliases": (aliased(40, 1), "nested over 32"),
    "an alias of itself": ("camera_matrix: &a [*a]", "broken or cut short at line 1"),
    "a flat list": ("a: [" + "1," * 500_000 + "]", "200,000 values"),
    "many documents": ("---\n" * 250_000, "200,000 values"),
    "deep YAML": ("- " * 100_000, "nested over 32"),
    "deep JSON": ('{"a":' * 33 + "1" + "}" * 33, "nested over 32"),
    "very deep JSON": ('{"a":' + "[" * 900_000, "nested over 32"),
    "many cameras": (json.dumps({n: {"K": n} for n in range(30_000)}), "over 64 cameras"),
    "many in XML": (xml({f"c{n}": 1 for n in range(65)}, DISTORTION), "over 64 cameras"),
    "XML entities": ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "XML entities"),
    "deep XML": ("<a>" * 100_000 + "</a>" * 100_000, "not a calibration"),
    "a long number": ("1" * 60_000 + "x", "not a calibration"),
    "a long file": (CAMERA_INFO + "#" * 2**20, "over 1 MiB"),
}


@pytest.mark.parametrize("mistake", MISTAKES | TOO_MUCH)
def test_a_faulty_or_excessive_file_gets_one_line_with_the_cause(load, mistake):
    content, cause = (MISTAKES | TOO_MUCH)[mistake]
    with pytest.raises(UserError, match=rf"^\S+calibration.txt: .*{cause}.*$"):
        load(content)


def test_aliases_and_a_long_list_of_corners_are_within_the_limits(load):
    text = CAMERA_INFO.replace("rows: 3", "rows: *three").replace("*three", "&three 3", 1)
    calibration = load(text + f"image_points: {[123.5] * 50_000}")
    assert calibration.camera_matrix.tolist() == MATRIX
