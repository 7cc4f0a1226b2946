"""Checks one camera's fields, named as in a camera_info file, and makes its Calibration."""

import math
import re
from itertools import pairwise
from typing import Any

import numpy as np

from asap_client import Calibration
from asap_client._protocol import Matrix

Fields = dict[str, Any]

NO_SIZE: tuple[int, int] = (0, 0)

_LARGEST_SIDE = 32767
_COEFFICIENT_COUNTS = {"plumb_bob": (5,), "rational_polynomial": (8, 12, 14), "equidistant": (4,)}
_MODEL_ALIASES = {
    **dict.fromkeys(("none", "plumbbob", "radialtangential", "radtan", "radtan4"), "plumb_bob"),
    **dict.fromkeys(("fisheye", "equi", "equidistant4"), "equidistant"),
}


def make_calibration(fields: Fields) -> Calibration:
    model = str(fields.get("camera_model", "pinhole")).strip()
    if "is_unknown_model" in fields or not model.lower().startswith("pinhole"):
        raise ValueError(f"its camera model is {model!r:.40}; calibrate with a pinhole model")
    resolution, matrix = resolution_of(fields), _camera_matrix(fields)
    if min(matrix[0, 0], matrix[1, 1]) <= 0:
        raise ValueError("it has no focal length, as for an uncalibrated camera; calibrate it")
    if not np.allclose(matrix[2], (0, 0, 1)):
        raise ValueError("camera_matrix must end in 0, 0, 1; give it row by row")
    model, distortion = _distortion(fields)
    if "rectification_matrix" in fields or "projection_matrix" in fields:
        rectification = numbers(fields, "rectification_matrix", 9).reshape(3, 3)
        projection = numbers(fields, "projection_matrix", 12).reshape(3, 4)
    else:
        rectification, projection = np.eye(3), np.column_stack([matrix, np.zeros(3)])
    return Calibration(resolution, matrix, model, distortion, rectification, projection)


def resolution_of(fields: Fields) -> tuple[int, int]:
    if fields.get("resolution") == NO_SIZE:
        return NO_SIZE
    if "resolution" in fields and "image_width" not in fields:
        sides = [("resolution", side) for side in numbers(fields, "resolution", 2)]
    else:
        sides = [(name, numbers(fields, name, 1)[0]) for name in ("image_width", "image_height")]
    for name, side in sides:
        if side % 1 or not 0 < side <= _LARGEST_SIDE:
            raise ValueError(f"{name} is {side:g}; give the sensor's size in pixels")
    return int(sides[0][1]), int(sides[1][1])


def _camera_matrix(fields: Fields) -> Matrix:
    name = "camera_matrix" if "camera_matrix" in fields else "intrinsics"
    if name == "camera_matrix" and len(numbers(fields, name)) != 4:
        return numbers(fields, name, 9).reshape(3, 3)
    fx, fy, cx, cy = numbers(fields, name, 4)
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])


def _distortion(fields: Fields) -> tuple[str, Matrix]:
    if "distortion_coefficients" not in fields and fields.get("distortion_model") == "none":
        return "plumb_bob", np.zeros(5)
    given = numbers(fields, "distortion_coefficients")
    stored = fields["distortion_coefficients"]
    if isinstance(stored, dict) and {"rows", "cols"} <= set(stored):
        declared = numbers(stored, "rows", 1)[0] * numbers(stored, "cols", 1)[0]
        if len(given) < declared or (len(given) > declared and _has_decimal_comma(stored)):
            raise ValueError(f"it declares {declared:g} coefficients and has {len(given)}; mend it")
    usual = "plumb_bob" if len(given) <= 5 else "rational_polynomial"
    name = str(fields.get("distortion_model") or usual).strip()
    model = _MODEL_ALIASES.get(re.sub(r"[\W_]", "", name.lower()), name.lower())
    if model not in _COEFFICIENT_COUNTS:
        known = ", ".join(_COEFFICIENT_COUNTS)
        raise ValueError(f"its distortion model is {name!r:.40}; calibrate with one of {known}")
    counts = _COEFFICIENT_COUNTS[model]
    if len(given) in counts:
        return model, given
    count = counts[0]
    # Tools differ in how many zeros they put at the end.
    if 0 < len(given) < 4 or given[count:].any():
        raise ValueError(f"{model} has {count} coefficients, not {len(given)}; check the model")
    return model, np.concatenate([given, np.zeros(count)])[:count]


def _has_decimal_comma(matrix: Fields) -> bool:
    """In a list, 0,125 is read as the whole numbers 0 and 125."""
    pairs = (f"{one},{other}" for one, other in pairwise(matrix["data"]))
    return any(re.fullmatch(r"[-+]?\d+,(0\d+|[1-9]\d*)([eE][-+]?\d+)?", pair) for pair in pairs)


def mapping_at(fields: object, name: str) -> Fields:
    """Empty if there is none."""
    found = fields.get(name) if isinstance(fields, dict) else None
    return found if isinstance(found, dict) else {}


def numbers(fields: Fields, name: str, count: int | None = None) -> Matrix:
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
