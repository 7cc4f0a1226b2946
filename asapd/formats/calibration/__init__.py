"""Reads a camera's intrinsics from ROS's camera_info or from dv-processing's calibration files."""

import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import yaml

from asap_client import Calibration
from asap_client._protocol import Matrix
from asapd.base.errors import UserError
from asapd.base.text import printable

Fields = dict[str, Any]

_LARGEST_FILE = 1 << 20
_LARGEST_SIDE = 32767
_FOREIGN = "not a calibration; asapd reads ROS camera_info (YAML) and dv-processing's JSON and XML"

# Every layout is brought to the names in a camera_info file. These are the message's own.
_MESSAGE_FIELDS = {
    "width": "image_width",
    "height": "image_height",
    "k": "camera_matrix",
    "d": "distortion_coefficients",
    "r": "rectification_matrix",
    "p": "projection_matrix",
}
_COEFFICIENT_COUNTS = {"plumb_bob": (5,), "rational_polynomial": (8, 12, 14), "equidistant": (4,)}
_MODEL_ALIASES = {
    "none": "plumb_bob",
    "radialtangential": "plumb_bob",
    "radtan": "plumb_bob",
    "fisheye": "equidistant",
}


@dataclass(frozen=True)
class _Camera:
    names: tuple[str, ...]  # any of them selects it
    fields: Fields


def load_calibration(path: Path, select: str | None = None) -> Calibration:
    """`select` names a camera, in a file that has several."""
    try:
        return _calibration(_choose(_cameras(_read_text(path)), select))
    except OSError as error:
        problem = f"cannot read it ({error.strerror}); check the path and its access"
    except RecursionError:
        problem = _FOREIGN
    except ValueError as error:
        problem = str(error)
    raise UserError(printable(f"{path}: {problem}"))


def _read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    # Numbers are the same in every legacy code page; only a name or a comment could come out wrong.
    text = data.decode(json.detect_encoding(data), "replace").rstrip("\0\x1a")
    if len(data) > _LARGEST_FILE or "\0" in text:
        raise ValueError(_FOREIGN)
    text = text.replace("\ufeff", "").replace("\xa0", " ").replace("−", "-").expandtabs(2)
    return re.sub(r"(?m)^ *(```|//).*", "", text)  # as pasted from a page, or annotated


def _cameras(text: str) -> list[_Camera]:
    try:
        if text.lstrip().startswith("<"):
            return _xml_cameras(ElementTree.fromstring(text.strip()))
        if text.lstrip().startswith("{"):
            text = re.sub(r",(?=\s*[]}])", "", text)
            documents = [json.loads(text, object_pairs_hook=_without_repeats)]
        else:
            # OpenCV begins its YAML with a directive that is not YAML.
            documents = list(yaml.load_all(re.sub(r"^\s*%YAML:.*", "", text), _TextLoader))
    except json.JSONDecodeError as error:
        raise _damaged("JSON", error.lineno) from error
    except ElementTree.ParseError as error:
        raise _damaged("XML", error.position[0]) from error
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        if mark is None or "distortion" not in text:
            raise ValueError(_FOREIGN) from error
        raise _damaged("YAML", mark.line + 1) from error
    cameras: list[_Camera] = []
    for document in filter(_is_mapping, documents):
        found = _dv_cameras(document) or _ros_cameras(document)
        cameras += [camera for camera in found if camera not in cameras]  # an echo repeats itself
    return cameras


def _damaged(language: str, line: int) -> ValueError:
    return ValueError(
        f"its {language} is broken or cut short at line {line}; mend or save it again"
    )


def _is_mapping(value: object) -> bool:
    return isinstance(value, dict)


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> Fields:
    fields: Fields = {}
    for name, value in pairs:
        if fields.setdefault(name, value) != value:
            raise ValueError(f"it gives {name} twice; remove one")
    return fields


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text: YAML 1.1 would take a serial number for an octal one."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        pairs = self.construct_pairs(node, deep)
        return _without_repeats((str(name), value) for name, value in pairs)


def _ros_cameras(document: Fields) -> list[_Camera]:
    fields = {_MESSAGE_FIELDS.get(key.lower(), key.lower()): item for key, item in document.items()}
    if "camera_matrix" not in fields:
        return []
    header = fields.pop("header", None)
    name = header.get("frame_id") if isinstance(header, dict) else fields.get("camera_name")
    return [_Camera((str(name or "camera"),), fields)]


def _dv_cameras(document: Fields) -> list[_Camera]:
    listed = document.get("cameras")
    cameras = []
    for designation, entry in listed.items() if isinstance(listed, dict) else ():
        if not _is_mapping(entry) or "focalLength" not in entry:
            continue
        width, height = _numbers(entry, "resolution", 2)
        fx, fy = _numbers(entry, "focalLength", 2)
        cx, cy = _numbers(entry, "principalPoint", 2)
        model = entry.get("distortionModel")
        coefficients = [] if model == "none" else list(_numbers(entry, "distortionCoefficients"))
        fields = {
            "image_width": width,
            "image_height": height,
            "camera_matrix": [fx, 0, cx, 0, fy, cy, 0, 0, 1],
            "distortion_model": model,
            "distortion_coefficients": coefficients,
        }
        names = (entry.get("name"), designation, entry.get("position"))
        cameras.append(_Camera(tuple(str(name) for name in names if name), fields))
    return cameras


def _xml_cameras(root: ElementTree.Element) -> list[_Camera]:
    """OpenCV's storage, with an element for each camera that is named after it."""
    is_fisheye = root.findtext("use_fisheye_model", "0").strip().lower() in ("1", "true")
    cameras = []
    for node in (root, *root):
        if node.find("camera_matrix") is not None:
            fields: Fields = {child.tag: child.findtext("data", child.text) for child in node}
            if is_fisheye:
                fields["distortion_model"] = "equidistant"
            cameras.append(_Camera((node.tag,), fields))
    return cameras


def _choose(cameras: list[_Camera], select: str | None) -> Fields:
    if not cameras:
        raise ValueError(_FOREIGN)
    chosen = [camera for camera in cameras if select is None or select in camera.names]
    if len(chosen) == 1:
        return chosen[0].fields
    choices = ", ".join(" or ".join(camera.names) for camera in cameras)
    if len({camera.names for camera in chosen}) == 1:
        raise ValueError(f"it has {len(chosen)} calibrations of {chosen[0].names[0]}; keep one")
    problem = "it has several cameras" if select is None else f"{select!r} is none of its cameras"
    raise ValueError(f"{problem} ({choices}); pick one with --calibration-camera")


def _calibration(fields: Fields) -> Calibration:
    resolution = _side(fields, "image_width"), _side(fields, "image_height")
    matrix = _numbers(fields, "camera_matrix", 9).reshape(3, 3)
    if min(matrix[0, 0], matrix[1, 1]) <= 0:
        raise ValueError("it has no focal length, as for an uncalibrated camera; calibrate it")
    if not np.allclose(matrix[2], (0, 0, 1)):
        raise ValueError("camera_matrix must end in 0, 0, 1; give it row by row")
    model, distortion = _distortion(fields)
    if "rectification_matrix" in fields or "projection_matrix" in fields:
        rectification = _numbers(fields, "rectification_matrix", 9).reshape(3, 3)
        projection = _numbers(fields, "projection_matrix", 12).reshape(3, 4)
    else:
        rectification, projection = np.eye(3), np.column_stack([matrix, np.zeros(3)])
    return Calibration(resolution, matrix, model, distortion, rectification, projection)


def _side(fields: Fields, name: str) -> int:
    (side,) = _numbers(fields, name, 1)
    if side % 1 or not 0 < side <= _LARGEST_SIDE:
        raise ValueError(f"{name} is {side:g}; give the sensor's size in pixels")
    return int(side)


def _distortion(fields: Fields) -> tuple[str, Matrix]:
    given = _numbers(fields, "distortion_coefficients")
    stored = fields["distortion_coefficients"]
    if isinstance(stored, dict) and {"rows", "cols"} <= set(stored):
        declared = _numbers(stored, "rows", 1)[0] * _numbers(stored, "cols", 1)[0]
        if len(given) != declared:  # as a decimal comma makes it
            raise ValueError(f"it declares {declared:g} coefficients and has {len(given)}; mend it")
    usual = "plumb_bob" if len(given) <= 5 else "rational_polynomial"
    name = str(fields.get("distortion_model") or usual).strip()
    model = _MODEL_ALIASES.get(name.lower(), name.lower())
    if model not in _COEFFICIENT_COUNTS:
        known = ", ".join(_COEFFICIENT_COUNTS)
        raise ValueError(f"its distortion model is {name!r}; calibrate with one of {known}")
    counts = _COEFFICIENT_COUNTS[model]
    if len(given) in counts:
        return model, given
    count = counts[0]
    # Tools differ in how many zeros they put at the end.
    if 0 < len(given) < 4 or given[count:].any():
        raise ValueError(f"{model} has {count} coefficients, not {len(given)}; check the model")
    return model, np.concatenate([given, np.zeros(count)])[:count]


def _numbers(fields: Fields, name: str, count: int | None = None) -> Matrix:
    if name not in fields:
        raise ValueError(f"{name} is missing; add it, or save the calibration again")
    value = fields[name]
    if isinstance(value, dict):
        value = value.get("data")
    rows = value if isinstance(value, list) else str(value).split()
    items = [item for row in rows for item in (row if isinstance(row, list) else [row])]
    if count not in (None, len(items)):
        raise ValueError(f"{name} needs {count} number(s) and has {len(items)}; mend it")
    return np.array([_number(name, item) for item in items], np.float64)


def _number(name: str, item: object) -> float:
    text = "a list" if isinstance(item, (list, dict)) else str(item)
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise ValueError(f"{name} holds {text[:40]!r}, which is not a number; mend it")
