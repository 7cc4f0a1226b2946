"""The cameras of Basalt, VINS and Ultimate SLAM, with their fields named as in camera_info."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from asapd.formats.calibration.documents import documents, read_text
from asapd.formats.calibration.extrinsics import Camera, Stated
from asapd.formats.calibration.values import Fields, mapping_at

# Each model's ROS name, and its names for fx, fy, cx and cy and then for ROS's coefficients.
_MODELS = {
    "pinhole": ("plumb_bob", "fx fy cx cy k1 k2 p1 p2 k3"),
    "pinhole_full": ("rational_polynomial", "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6"),
    "pinhole-radtan8": ("rational_polynomial", "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6"),
    "kb4": ("equidistant", "fx fy cx cy k1 k2 k3 k4"),
    "kannala_brandt": ("equidistant", "mu mv u0 v0 k2 k3 k4 k5"),
}


def basalt_cameras(document: Fields) -> Iterator[Camera]:
    rig = mapping_at(document, "value0")
    for number, entry in enumerate(_list_at(rig, "intrinsics")):
        model = entry.get("camera_type") if isinstance(entry, dict) else None
        fields = _by_name(model, mapping_at(entry, "intrinsics"))
        for size in _list_at(rig, "resolution")[number : number + 1]:
            fields["resolution"] = size
        poses = _list_at(rig, "T_imu_cam")[number : number + 1]
        from_imu = (Stated("T_imu_cam", poses[0], -1),) if poses else None
        offset = stated(rig, "cam_time_offset_ns", 1e-9)
        yield Camera((f"cam{number}",), fields, from_imu, offset)


def vins_cameras(document: Fields, folder: Path) -> Iterator[Camera]:
    """VINS-Mono has its camera in its own file. VINS-Fusion names a file for each."""
    has_imu = document.get("imu") != "0"
    has_poses = document.get("estimate_extrinsic") != "2"  # 2 says that they are not known
    offset = stated(document, "td") if has_imu else None
    if "projection_parameters" in document:
        from_imu = None
        if has_poses and "extrinsicRotation" in document:
            pose = {"R": document["extrinsicRotation"], "T": document.get("extrinsicTranslation")}
            from_imu = (Stated("extrinsicRotation or extrinsicTranslation", pose, -1),)
        name = str(document.get("camera_name") or "camera")
        yield Camera((name,), _vins_fields(document), from_imu, offset)
        return
    for name in ("cam0", "cam1")[: 1 if document.get("num_of_cam") == "1" else 2]:
        if isinstance(file := document.get(f"{name}_calib"), str):
            if not (folder / file).is_file():
                raise ValueError(f"its {name}_calib, {file}, is not beside it; put it there")
            try:
                fields = _vins_fields(next(iter(documents(read_text(folder / file))), {}))
            except ValueError as error:
                raise ValueError(f"{file}: {error}") from error
            body = stated(document, f"body_T_{name}", -1) if has_poses else None
            from_body = (body,) if body else None
            yield Camera((name,), fields, from_body if has_imu else None, offset, from_body)


def ultimate_slam_cameras(document: Fields) -> Iterator[Camera]:
    for number, entry in enumerate(_list_at(document, "cameras")):
        if camera := mapping_at(entry, "camera"):
            lens = mapping_at(camera, "distortion")
            fields = {**camera, "camera_model": camera.get("type", "pinhole")}
            fields["distortion_model"] = lens.get("type", "none")
            if fields["distortion_model"] != "none" and "parameters" in lens:
                fields["distortion_coefficients"] = lens["parameters"]
            body = stated(entry, "T_B_C", -1) or stated(entry, "T_C_B")
            names = dict.fromkeys((str(camera.get("label") or f"cam{number}"), f"cam{number}"))
            yield Camera(tuple(names), fields, (body,) if body else None)


def stated(mapping: Fields, name: str, scale: float = 1) -> Stated | None:
    return Stated(name, mapping[name], scale) if name in mapping else None


def _vins_fields(document: Fields) -> Fields:
    parameters = mapping_at(document, "distortion_parameters")
    parameters = parameters | mapping_at(document, "projection_parameters")
    size = {name: document[name] for name in ("image_width", "image_height") if name in document}
    return size | _by_name(document.get("model_type", "pinhole"), parameters)


def _by_name(model: object, parameters: Fields) -> Fields:
    """A fault is left for `make_calibration`, since another camera may be the chosen one."""
    if (known := _MODELS.get(str(model).strip().lower())) is None:
        return {"camera_model": model, "is_unknown_model": True}
    names = known[1].split()
    if known[0] == "plumb_bob":  # Basalt's has no coefficient, and VINS's has no k3
        absent = ["k3"] if parameters.keys() & names[4:] else names[4:]
        parameters = dict.fromkeys(absent, 0) | parameters
    values = [parameters.get(name, f"no {name}") for name in names]
    return {
        "intrinsics": values[:4],
        "distortion_model": known[0],
        "distortion_coefficients": values[4:],
    }


def _list_at(mapping: Fields, name: str) -> list[Any]:
    return found if isinstance(found := mapping.get(name), list) else []
