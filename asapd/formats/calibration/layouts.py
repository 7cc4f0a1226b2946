"""Finds the cameras in each tool's file, and gives their fields the names of camera_info."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from asapd.formats.calibration.documents import damaged, documents, too_much
from asapd.formats.calibration.extrinsics import Camera, Chain, Stated
from asapd.formats.calibration.one_line import one_line_fields
from asapd.formats.calibration.rigs import (
    basalt_cameras,
    stated,
    ultimate_slam_cameras,
    vins_cameras,
)
from asapd.formats.calibration.values import Fields, mapping_at, numbers

# As the camera_info message, Kalibr and Metavision have them.
_OTHER_NAMES = {
    "width": "image_width",
    "height": "image_height",
    "image_size": "resolution",
    "k": "camera_matrix",
    "d": "distortion_coefficients",
    "distortion_coeffs": "distortion_coefficients",
    "dist_coeffs": "distortion_coefficients",
    "r": "rectification_matrix",
    "p": "projection_matrix",
}
# Kalibr's, OpenVINS's, ESVO's and EuRoC's. Those with -1 lead from the camera to the IMU.
_IMU_TRANSFORMS = {"T_cam_imu": 1, "T_imu_cam": -1, "T_b_c": -1, "T_BS": -1}
_DEEPEST = 3
_MOST_CAMERAS = 64


def cameras_in(text: str, folder: Path) -> list[Camera]:
    """`folder` is where the files are that this one names."""
    cameras: list[Camera] = []
    for camera in _every_camera(text, folder):
        if camera not in cameras:  # an echo repeats itself
            cameras.append(camera)
        if len(cameras) > _MOST_CAMERAS:
            raise too_much(f"has over {_MOST_CAMERAS} cameras")
    if not cameras and (fields := one_line_fields(text)):
        return [Camera(("camera",), fields)]
    return cameras


def _every_camera(text: str, folder: Path) -> Iterator[Camera]:
    if text.lstrip().startswith("<"):
        yield from _xml_cameras(text)
        return
    found = documents(text)
    for document in found:
        if cameras := _dv_cameras(document) or list(_nested_cameras(document, document, (), set())):
            yield from cameras
            continue
        yield from basalt_cameras(document)
        yield from ultimate_slam_cameras(document)
        if document is found[0]:  # so that the files that it names are read once
            yield from vins_cameras(document, folder)


def _nested_cameras(
    document: Fields, mapping: Fields, path: tuple[str, ...], seen: set[int]
) -> Iterator[Camera]:
    """A file is one camera, or has each under a name, as a camchain has cam0 and cam1."""
    if len(path) > _DEEPEST or id(mapping) in seen:
        return
    seen.add(id(mapping))
    fields = {_OTHER_NAMES.get(key.lower(), key.lower()): item for key, item in mapping.items()}
    intrinsics = fields.get("intrinsics")
    is_basalts = path == ("value0",)  # whose intrinsics are a list of cameras
    if "camera_matrix" not in fields and (is_basalts or not isinstance(intrinsics, list)):
        for key, item in mapping.items():
            if isinstance(item, dict):
                yield from _nested_cameras(document, item, (*path, key), seen)
        return
    if _is_true(fields.get("is_rectified")):  # DSEC
        fields.setdefault("distortion_model", "none")
    if _is_true(fields.get("fisheye_model")) or str(fields.get("type")).lower() == "fisheye":
        fields.setdefault("distortion_model", "equidistant")
    header = fields.pop("header", None)
    own = header.get("frame_id") if isinstance(header, dict) else fields.get("camera_name")
    names = [str(name) for name in (*path[-1:], own, fields.get("rostopic")) if name]
    given = (stated(mapping, *known) for known in _IMU_TRANSFORMS.items())
    from_imu: Chain | None = next(((transform,) for transform in given if transform), None)
    from_left = None
    if (link := stated(mapping, "T_right_left")) and _is_right(fields, names):
        # ESVO's two files have the same transforms, and its T_b_c is the left camera's.
        from_left, from_imu = (link,), from_imu and (*from_imu, link)
    offset = stated(mapping, "timeshift_cam_imu")
    rank, from_rig = _place(document, path[-1] if path else "")
    yield Camera(tuple(names or ["camera"]), fields, from_imu, offset, from_rig, from_left, rank)


def _is_right(fields: Fields, names: list[str]) -> bool:
    with suppress(ValueError):
        if numbers(fields, "projection_matrix", 12)[3]:  # the baseline
            return True
    return any("right" in name.lower() for name in names)


def _place(document: Fields, name: str) -> tuple[int, Chain | None]:
    """A camera's number in its rig, and the way to it from the first."""
    links: list[Stated | None] = [None]
    number = 0
    if name in ("proj_master", "proj_slave"):  # Metavision
        number = int(name == "proj_slave")
        links = [stated(document, "pose_slave_master")][:number]
    elif numbered := re.fullmatch(r"cam(Rect)?(\d\d?)", name):  # Kalibr, or else DSEC
        number, extrinsics = int(numbered[2]), mapping_at(document, "extrinsics")
        links = [
            stated(mapping_at(document, f"cam{n}"), "T_cn_cnm1")
            or stated(extrinsics, f"T_{n}{n - 1}")
            for n in range(1, number + 1)
        ]
        if numbered[1]:
            turn = f"R_rect{number}"
            links.append(Stated(turn, {"R": extrinsics[turn]}) if turn in extrinsics else None)
    return number, tuple(filter(None, links)) if all(links) else None


def _is_true(value: object) -> bool:
    return bool(re.fullmatch(r"(?i)\s*(1|true)\s*", str(value)))


def _dv_cameras(document: Fields) -> list[Camera]:
    listed = document.get("cameras")
    imus = [imu for imu in mapping_at(document, "imus").values() if isinstance(imu, dict)]
    cameras: list[Camera] = []
    for designation, entry in listed.items() if isinstance(listed, dict) else ():
        if not isinstance(entry, dict) or "focalLength" not in entry:
            continue
        if len(cameras) > _MOST_CAMERAS:
            break
        width, height = numbers(entry, "resolution", 2)
        fx, fy = numbers(entry, "focalLength", 2)
        cx, cy = numbers(entry, "principalPoint", 2)
        model = entry.get("distortionModel")
        coefficients = [] if model == "none" else list(numbers(entry, "distortionCoefficients"))
        fields = {
            "image_width": width,
            "image_height": height,
            "camera_matrix": [fx, 0, cx, 0, fy, cy, 0, 0, 1],
            "distortion_model": model,
            "distortion_coefficients": coefficients,
        }
        names = (entry.get("name"), designation, entry.get("position"))
        imu = next((imu for imu in imus if imu.get("name") == names[0]), imus[0] if imus else {})
        # An IMU's leads to C0, but a camera's leads from it: so dv-processing rectifies a pair.
        to_first, from_first = (stated(each, "transformationToC0") for each in (imu, entry))
        has_offset = imu.get("timeOffsetMicros") != "-1"  # its default
        camera = Camera(
            tuple(str(name) for name in names if name),
            fields,
            from_imu=(to_first, from_first) if to_first and from_first else None,
            time_offset=stated(imu, "timeOffsetMicros", 1e-6) if has_offset else None,
            from_rig=(from_first,) if from_first else None,
            rank=int(entry.get("position") == "right"),
        )
        cameras.append(camera)
    return cameras


def _xml_cameras(text: str) -> Iterator[Camera]:
    """OpenCV's storage, with an element for each camera that is named after it."""
    if "<!ENTITY" in text:
        raise too_much("defines XML entities")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise damaged("XML", error.position[0]) from error
    is_fisheye = any(_is_true(root.findtext(tag)) for tag in ("use_fisheye_model", "fisheye_model"))
    rig = _xml_fields(root)
    nodes = [node for node in (root, *root) if node.find("camera_matrix") is not None]
    imu, offset = stated(rig, "transformation_cam_imu"), stated(rig, "time_offset_cam_imu")
    from_imu: Chain | None = (imu,) if imu else None
    from_left = None
    for node in nodes:
        fields = _xml_fields(node)
        if is_fisheye:
            fields["distortion_model"] = "equidistant"
        yield Camera((node.tag,), fields, from_imu, offset, from_left=from_left)
        from_imu = offset = None  # they are the first camera's
        if len(nodes) == 2 and rig.keys() >= {"R", "T"}:
            from_left = (Stated("R or T", {"R": rig["R"], "T": rig["T"]}),)


def _xml_fields(node: ElementTree.Element) -> Fields:
    return {child.tag: child.findtext("data", child.text) for child in node}
