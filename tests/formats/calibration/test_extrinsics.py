"""One stereo rig with an IMU, written as each tool writes it."""

import json

import cv2
import dv_processing as dv
import numpy as np
import pytest
import yaml
from numpy.linalg import inv
from scipy.spatial.transform import Rotation

import asapd
from asapd.base.errors import UserError
from asapd.formats.calibration import load_calibration
from support.processes import run_asapd
from support.recordings import random_events, read_whole, warnings_in, write_aedat4


def transform(turn, shift):
    return np.vstack(
        [np.column_stack([Rotation.from_rotvec(turn).as_matrix(), shift]), np.eye(4)[3]]
    )


LEFT_FROM_IMU = transform([0.3, -1.2, 0.5], [0.01, -0.02, 0.03])
RIGHT_FROM_LEFT = transform([0.05, -0.03, 0.04], [-0.1, 0.01, 0])
FROM_IMU = [LEFT_FROM_IMU, RIGHT_FROM_LEFT @ LEFT_FROM_IMU]
OFFSET = 0.0025
INTRINSICS = [250.5, 251.5, 170.25, 130.75]
MATRIX = [250.5, 0, 170.25, 0, 251.5, 130.75, 0, 0, 1]
DISTORTION = [-0.3, 0.1, 0.001, -0.002]
SIZE = {"image_width": 346, "image_height": 260}
KALIBR = {"intrinsics": INTRINSICS, "distortion_coeffs": DISTORTION, "resolution": [346, 260]}


def named(names, values):
    return dict(zip(names.split(), values, strict=True))


def stored(matrix):
    rows, cols = np.atleast_2d(matrix).shape
    return {"rows": rows, "cols": cols, "data": np.ravel(matrix).tolist()}


def save(path, document):
    path.write_text(json.dumps(document) if path.suffix == ".json" else yaml.safe_dump(document))
    return path


def by_opencv(path, document):
    def write(fields):
        for name, value in fields.items():
            if isinstance(value, dict):
                storage.startWriteStruct(name, cv2.FileNode_MAP)
                write(value)
                storage.endWriteStruct()
            else:
                storage.write(name, value)

    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    write(document)
    storage.release()
    return path


def kalibr(folder):
    chain = {
        f"cam{n}": KALIBR | {"T_cam_imu": pose.tolist(), "timeshift_cam_imu": OFFSET}
        for n, pose in enumerate(FROM_IMU)
    }
    chain["cam1"]["T_cn_cnm1"] = RIGHT_FROM_LEFT.tolist()
    return save(folder / "a.yaml", chain)


def openvins(folder):
    cameras = [KALIBR | {"T_imu_cam": inv(pose).tolist()} for pose in FROM_IMU]
    return save(folder / "a.yaml", named("cam0 cam1", cameras))


def basalt(folder, models=("pinhole-radtan8",) * 2, sizes=([346, 260],) * 2, poses=FROM_IMU):
    values = named("fx fy cx cy", INTRINSICS)
    lenses = {
        "pinhole-radtan8": named("k1 k2 p1 p2 k3 k4 k5 k6 rpmax", [*DISTORTION, 0, 0, 0, 0, 2]),
        "kb4": named("k1 k2 k3 k4", DISTORTION),
    }
    rig = {
        "T_imu_cam": [
            named("px py pz qx qy qz qw", [*to[:3, 3], *Rotation.from_matrix(to[:3, :3]).as_quat()])
            for to in map(inv, poses)
        ],
        "intrinsics": [
            {"camera_type": m, "intrinsics": values | lenses.get(m, {})} for m in models
        ],
        "resolution": sizes,
        "cam_time_offset_ns": 2_500_000,
    }
    return save(folder / "a.json", {"value0": rig})


VINS = SIZE | {
    "model_type": "PINHOLE",
    "distortion_parameters": named("k1 k2 p1 p2", DISTORTION),
    "projection_parameters": named("fx fy cx cy", INTRINSICS),
}


def vins_fusion(folder, **others):
    by_opencv(folder / "lens.yaml", VINS)
    document = {"imu": 1, "td": OFFSET, "cam0_calib": "lens.yaml", "cam1_calib": "lens.yaml"}
    document |= {f"body_T_cam{n}": inv(pose) for n, pose in enumerate(FROM_IMU)}
    return by_opencv(folder / "a.yaml", document | others)


def ultimate_slam(folder, poses=FROM_IMU):
    lens = {"type": "radial-tangential", "parameters": stored(DISTORTION)}
    camera = SIZE | {"type": "pinhole", "intrinsics": stored(INTRINSICS), "distortion": lens}
    first = {"camera": camera | {"label": "dvs"}, "T_B_C": stored(inv(poses[0]))}
    second = {"camera": camera | {"label": "standard"}, "T_C_B": stored(poses[1])}
    return save(folder / "a.yaml", {"label": "rig", "cameras": [first, second]})


def dv_json(folder):
    def pose(matrix):
        return dv.kinematics.Transformationf(0, matrix.astype("f4"))

    kinds, rig = dv.camera.calibrations, dv.camera.CalibrationSet()
    lens = (170.25, 130.75), (250.5, 251.5), DISTORTION, dv.camera.DistortionModel.RADIAL_TANGENTIAL
    for n, (side, link) in enumerate((("left", np.eye(4)), ("right", RIGHT_FROM_LEFT))):
        camera = kinds.CameraCalibration(
            f"cam{n}", side, not n, (346, 260), *lens, pose(link), None
        )
        rig.addCameraCalibration(camera)
    noise = (1, 1, (0, 0, 0), (0, 0, 0), *[1] * 6)
    rig.addImuCalibration(kinds.IMUCalibration("cam0", *noise, 2500, pose(LEFT_FROM_IMU), None))
    rig.writeToFile(str(folder / "a.json"))
    return folder / "a.json"


def assert_placed(calibration, from_imu, offset, from_left):
    expected = named(
        "camera_from_imu imu_time_offset camera_from_left", (from_imu, offset, from_left)
    )
    for name, value in expected.items():
        if value is None:
            assert getattr(calibration, name) is None, name
        else:
            np.testing.assert_allclose(getattr(calibration, name), value, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("write", [kalibr, openvins, basalt, vins_fusion, ultimate_slam, dv_json])
def test_each_tool_gives_the_same_rig(tmp_path, caplog, write):
    path, offset = write(tmp_path), None if write in (openvins, ultimate_slam) else OFFSET
    for number, from_left in enumerate((None, RIGHT_FROM_LEFT)):
        camera = load_calibration(path, f"cam{number}")
        assert camera.resolution == (346, 260)
        assert camera.camera_matrix.ravel().tolist() == MATRIX
        assert camera.distortion[:5].tolist() == pytest.approx([*DISTORTION, 0])
        assert_placed(camera, FROM_IMU[number], offset, from_left)
    assert not warnings_in(caplog)


def test_dv_processing_puts_a_point_on_one_row_if_it_is_moved_by_our_transform(tmp_path):
    """Its name for the transform suggests the other direction."""
    path = dv_json(tmp_path)
    rig = dv.camera.CalibrationSet.LoadFromFile(str(path))
    stereo = dv.camera.StereoGeometry(*(rig.getCameraCalibration(each) for each in ("C0", "C1")))
    point = np.array([0.1, 0.1, 1, 1])
    seen = point, load_calibration(path, "right").camera_from_left @ point
    pixels = [np.round(np.reshape(MATRIX, (3, 3)) @ p[:3] / p[2])[:2].astype("i4") for p in seen]
    sides = stereo.CameraPosition.LEFT, stereo.CameraPosition.RIGHT
    left, right = map(stereo.remapPoint, sides, pixels)
    assert abs(left[1] - right[1]) <= 1
    assert left[0] > right[0]


def test_dvs_xml_is_read_as_dv_processing_reads_it(tmp_path):
    camera = SIZE | {"camera_matrix": np.reshape(MATRIX, (3, 3))}
    camera["distortion_coefficients"] = np.array([DISTORTION])
    pair = {
        "R": RIGHT_FROM_LEFT[:3, :3],
        "T": RIGHT_FROM_LEFT[:3, 3:],
        "E": np.eye(3),
        "F": np.eye(3),
    }
    path = by_opencv(tmp_path / "a.xml", {"a": camera, "b": camera, "type": "stereo", **pair})
    theirs = dv.camera.CalibrationSet.LoadFromFile(str(path)).getCameraCalibration("C1")
    assert_placed(load_calibration(path, "a"), None, None, None)
    assert_placed(load_calibration(path, "b"), None, None, theirs.transformationToC0.getTransform())
    imu = {"transformation_cam_imu": LEFT_FROM_IMU, "time_offset_cam_imu": OFFSET}
    path = by_opencv(tmp_path / "b.xml", {"a": camera, "type": "camera", **imu})
    # dv-processing 2.1 transposes this matrix as it loads it, so only the offset is compared.
    theirs = dv.camera.CalibrationSet.LoadFromFile(str(path)).getImuCalibration("S0")
    assert_placed(load_calibration(path), LEFT_FROM_IMU, theirs.timeOffsetMicros / 1e6, None)


def test_vins_mono(tmp_path):
    to_imu = inv(LEFT_FROM_IMU)
    document = VINS | {"extrinsicRotation": to_imu[:3, :3], "extrinsicTranslation": to_imu[:3, 3:]}
    camera = load_calibration(by_opencv(tmp_path / "a.yaml", document | {"td": OFFSET}))
    assert (camera.distortion_model, camera.distortion.tolist()) == ("plumb_bob", [*DISTORTION, 0])
    assert_placed(camera, LEFT_FROM_IMU, OFFSET, None)
    fisheye = named("mu mv u0 v0 k2 k3 k4 k5", INTRINSICS + DISTORTION)
    document |= {"model_type": "KANNALA_BRANDT", "projection_parameters": fisheye}
    camera = load_calibration(by_opencv(tmp_path / "a.yaml", document | {"estimate_extrinsic": 2}))
    assert (camera.distortion_model, camera.distortion.tolist()) == ("equidistant", DISTORTION)
    assert camera.camera_matrix.ravel().tolist() == MATRIX
    assert_placed(camera, None, None, None)
    for change, cause in (
        ({"model_type": "MEI"}, "model is 'MEI'"),
        ({"model_type": "PINHOLE"}, "fx"),
    ):
        with pytest.raises(UserError, match=cause):
            load_calibration(by_opencv(tmp_path / "a.yaml", document | change))


def test_vins_fusion_with_no_imu_or_without_its_cameras_file(tmp_path):
    assert_placed(
        load_calibration(vins_fusion(tmp_path, imu=0), "cam1"), None, None, RIGHT_FROM_LEFT
    )
    with pytest.raises(UserError, match=r"cam1_calib, gone\.yaml, is not beside it"):
        load_calibration(vins_fusion(tmp_path, cam1_calib="gone.yaml"))


def test_cameras_of_one_size_pair_up_whatever_the_others_are(tmp_path):
    sizes, poses = [[1024, 1024]] * 2 + [[346, 260]] * 2, [np.eye(4)] * 2 + FROM_IMU
    path = basalt(tmp_path, ("ds", "pinhole", "kb4", "kb4"), sizes, poses)
    camera = load_calibration(path, "cam2")
    assert (camera.distortion_model, camera.distortion.tolist()) == ("equidistant", DISTORTION)
    assert_placed(camera, LEFT_FROM_IMU, OFFSET, None)
    assert_placed(load_calibration(path, "cam3"), FROM_IMU[1], OFFSET, RIGHT_FROM_LEFT)
    assert not load_calibration(path, "cam1").distortion.any()
    with pytest.raises(UserError, match="camera model is 'ds'"):
        load_calibration(path, "cam0")


def test_the_frames_and_the_events_of_one_sensor_are_no_pair(tmp_path):
    path = ultimate_slam(tmp_path, [LEFT_FROM_IMU] * 2)
    assert_placed(load_calibration(path, "standard"), LEFT_FROM_IMU, None, None)


def test_dsecs_event_cameras_are_at_the_ends_of_its_chain(tmp_path):
    links = [transform([0.01 * n, 0.02, 0], [-0.1 * n, 0, 0.01]) for n in (1, 2, 3)]
    turns = [transform([0, 0.01, 0.02 * n], [0, 0, 0]) for n in range(4)]
    extrinsics = named("T_10 T_21 T_32", [link.tolist() for link in links])
    extrinsics |= {f"R_rect{n}": turn[:3, :3].tolist() for n, turn in enumerate(turns)}
    cameras = {
        f"cam{kind}{n}": KALIBR | {"resolution": [side, 480], "is_rectified": bool(kind)}
        for n, side in enumerate((640, 1440, 1440, 640))
        for kind in ("", "Rect")
    }
    path = save(tmp_path / "a.yaml", {"intrinsics": cameras, "extrinsics": extrinsics})
    across = links[2] @ links[1] @ links[0]
    expected = {"cam1": None, "cam2": links[1], "cam3": across}
    for name, from_left in (expected | {"camRect3": turns[3] @ across @ turns[0].T}).items():
        assert_placed(load_calibration(path, name), None, None, from_left)


def test_metavisions_rig(tmp_path):
    camera = {"width": 346, "height": 260, "K": MATRIX, "D": DISTORTION}
    pose = {"T": RIGHT_FROM_LEFT.ravel().tolist()}
    rig = {"proj_slave": camera, "proj_master": camera, "pose_slave_master": pose}
    path = save(tmp_path / "a.json", rig)
    assert_placed(load_calibration(path, "proj_master"), None, None, None)
    assert_placed(load_calibration(path, "proj_slave"), None, None, RIGHT_FROM_LEFT)


@pytest.mark.parametrize("baseline", [0, -20])
def test_esvos_two_files_both_have_the_left_cameras_transforms(tmp_path, baseline):
    document = SIZE | {
        "camera_matrix": MATRIX,
        "distortion_coefficients": {"rows": 1, "cols": 4, "data": [*DISTORTION, 0]},
        "rectification_matrix": stored(np.eye(3)),
        "projection_matrix": stored(np.column_stack([np.eye(3), [baseline, 0, 0]])),
        "T_right_left": stored(RIGHT_FROM_LEFT[:3]),
        "T_b_c": stored(inv(LEFT_FROM_IMU)[:3]),
    }
    camera = load_calibration(save(tmp_path / "a.yaml", document))
    assert camera.distortion.tolist() == [*DISTORTION, 0]
    assert_placed(camera, FROM_IMU[bool(baseline)], None, RIGHT_FROM_LEFT if baseline else None)


@pytest.mark.parametrize(
    "wrong", [LEFT_FROM_IMU.T, np.eye(3), np.zeros((4, 4)), np.diag([1, 1, -1, 1]), ["x"] * 16]
)
def test_a_faulty_transform_is_left_out_with_a_warning(tmp_path, caplog, wrong):
    camera = KALIBR | {"T_cam_imu": np.asarray(wrong).tolist(), "timeshift_cam_imu": OFFSET}
    assert_placed(load_calibration(save(tmp_path / "a.yaml", camera)), None, OFFSET, None)
    [warning] = warnings_in(caplog)
    assert "camera_from_imu is left out: T_cam_imu" in warning


def test_a_client_is_given_all_three(tmp_path):
    path = write_aedat4(tmp_path / "a.aedat4", random_events())
    with asapd.replay(path, calibration=kalibr(tmp_path), calibration_camera="cam1") as stream:
        assert_placed(stream.calibration, FROM_IMU[1], OFFSET, RIGHT_FROM_LEFT)
        assert type(stream.calibration.imu_time_offset) is float


def test_a_recording_keeps_all_three(processes, tmp_path):
    path, copy = write_aedat4(tmp_path / "a.aedat4", random_events()), tmp_path / "b.aedat4"
    calibration = ["--calibration", kalibr(tmp_path), "--calibration-camera", "cam1"]
    processes.daemon(path, "--speed", "max", *calibration)
    assert run_asapd("record", copy, "--socket", processes.socket).returncode == 0
    assert_placed(read_whole(copy).recording.calibration, FROM_IMU[1], OFFSET, RIGHT_FROM_LEFT)
