"""Finds the cameras in each tool's file, and gives their fields the names of camera_info."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

from asapd.formats.calibration.documents import damaged, documents
from asapd.formats.calibration.one_line import one_line_fields
from asapd.formats.calibration.values import Fields, numbers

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
_DEEPEST = 3


@dataclass(frozen=True)
class Camera:
    names: tuple[str, ...]  # any of them selects it
    fields: Fields


def cameras_in(text: str) -> list[Camera]:
    if text.lstrip().startswith("<"):
        return _xml_cameras(text)
    cameras: list[Camera] = []
    for document in documents(text):
        found = _dv_cameras(document) or list(_nested_cameras(document, (), set()))
        cameras += [camera for camera in found if camera not in cameras]  # an echo repeats itself
    if not cameras and (fields := one_line_fields(text)):
        return [Camera(("camera",), fields)]
    return cameras


def _nested_cameras(mapping: Fields, path: tuple[str, ...], seen: set[int]) -> Iterator[Camera]:
    """A file is one camera, or has each under a name, as a camchain has cam0 and cam1."""
    if len(path) > _DEEPEST or id(mapping) in seen:
        return
    seen.add(id(mapping))
    fields = {_OTHER_NAMES.get(key.lower(), key.lower()): item for key, item in mapping.items()}
    if "camera_matrix" not in fields and not isinstance(fields.get("intrinsics"), list):
        for key, item in mapping.items():
            if isinstance(item, dict):
                yield from _nested_cameras(item, (*path, key), seen)
        return
    if _is_true(fields.get("is_rectified")):  # DSEC
        fields.setdefault("distortion_model", "none")
    if _is_true(fields.get("fisheye_model")) or str(fields.get("type")).lower() == "fisheye":
        fields.setdefault("distortion_model", "equidistant")
    header = fields.pop("header", None)
    own = header.get("frame_id") if isinstance(header, dict) else fields.get("camera_name")
    names = [str(name) for name in (*path[-1:], own, fields.get("rostopic")) if name]
    yield Camera(tuple(names or ["camera"]), fields)


def _is_true(value: object) -> bool:
    return bool(re.fullmatch(r"(?i)\s*(1|true)\s*", str(value)))


def _dv_cameras(document: Fields) -> list[Camera]:
    listed = document.get("cameras")
    cameras = []
    for designation, entry in listed.items() if isinstance(listed, dict) else ():
        if not isinstance(entry, dict) or "focalLength" not in entry:
            continue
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
        cameras.append(Camera(tuple(str(name) for name in names if name), fields))
    return cameras


def _xml_cameras(text: str) -> list[Camera]:
    """OpenCV's storage, with an element for each camera that is named after it."""
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise damaged("XML", error.position[0]) from error
    is_fisheye = any(_is_true(root.findtext(tag)) for tag in ("use_fisheye_model", "fisheye_model"))
    cameras = []
    for node in (root, *root):
        if node.find("camera_matrix") is not None:
            fields: Fields = {child.tag: child.findtext("data", child.text) for child in node}
            if is_fisheye:
                fields["distortion_model"] = "equidistant"
            cameras.append(Camera((node.tag,), fields))
    return cameras
