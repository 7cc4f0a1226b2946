"""The settings of each iniVation model."""

import contextlib
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from typing import Any

import dv_processing as dv

from asapd.sources.cameras.controls import is_number, rectangle, whole_number, whole_numbers
from asapd.sources.cameras.dv_records import DV_ERRORS, cause_of
from asapd.sources.live.device import Control
from asapd.sources.thresholds import CoarseFine, Current, Linear, Scale

_Named = Iterator[tuple[str, Control]]

_BIASES = {  # as a DAVIS and a DVS128 call them
    "bias_diff": ("Diff", "DIFF"),
    "bias_diff_on": ("On", "DIFF_ON"),
    "bias_diff_off": ("Off", "DIFF_OFF"),
    "bias_pr": ("Photoreceptor", "PR"),
    "bias_fo": ("PhotoreceptorSourceFollower", "FOLL"),
    "bias_refr": ("Refractory", "REFR"),
}
_BIAS_FAMILIES = {"DAVIS346": "Davis346", "DAVIS640": "Davis346", "CDAVIS": "CDavis"}
_LARGEST_DVS128_BIAS = 2**24 - 1
_LARGEST_CONTRAST = 17
_EXPOSURES = (1e-6, 4.194303)  # the camera holds microseconds in 22 bits
_FILTER_UNIT, _LONGEST_FILTER = 250e-6, 4095
_LARGEST_SKIP = 255
_SUBSAMPLING = {1: "EVERY_PIXEL", 2: "EVERY_SECOND", 4: "EVERY_FOURTH", 8: "EVERY_EIGHTH"}


def controls_of(camera: Any) -> dict[str, Control]:
    controls = dict(_crop(camera))
    if hasattr(camera, "getSensorModel"):
        controls.update(_davis_biases(camera))
        controls["exposure"] = Control(partial(_exposure, camera), partial(_set_exposure, camera))
        controls.update(_davis_filters(camera))
    if hasattr(camera, "setBias"):
        controls.update(_dvs128_biases(camera))
    if hasattr(camera, "setContrastThresholdOn"):
        controls.update(_contrasts(camera))
    if hasattr(camera, "setSubSampleHorizontal"):
        controls["subsample"] = Control(partial(_steps, camera), partial(_set_steps, camera))
    remembering = {}
    for name, control in controls.items():
        with contextlib.suppress(*DV_ERRORS):  # this model's logic lacks it
            remembering[name] = _remembering(control)
    return remembering


def threshold_scales(controls: dict[str, Control]) -> dict[str, Scale]:
    scales: dict[str, Scale] = {}
    for name in controls:
        if name in ("contrast_on", "contrast_off"):
            scales[name] = Linear(1, 0, _LARGEST_CONTRAST)
        elif direction := {"bias_diff_on": 1, "bias_diff_off": -1}.get(name):
            is_davis = isinstance(controls[name].get(), list)
            scales[name] = (
                CoarseFine(direction) if is_davis else Current(direction, _LARGEST_DVS128_BIAS)
            )
    return scales


def _remembering(control: Control) -> Control:
    """The library's getters ask the camera, so they are called only after a change."""
    known = control.get()

    def change(value: object) -> None:
        nonlocal known
        control.set(value)
        known = control.get()

    return Control(lambda: known, in_one_line(change))


def in_one_line(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except DV_ERRORS as error:
            cause = cause_of(error)
        raise ValueError(cause)

    return call


def _crop(camera: Any) -> _Named:
    if hasattr(camera, "setCropAreaEvents"):  # a DAVIS's frames stay whole
        read, write = camera.getCropAreaEvents, camera.setCropAreaEvents
    else:
        read, write = camera.getCropArea, camera.setCropArea
    size = camera.getEventResolution()
    yield "crop", Control(lambda: list(read()), lambda value: write(rectangle(value, size)))


def _davis_biases(camera: Any) -> _Named:
    family = _BIAS_FAMILIES.get(camera.getSensorModel().name, "Davis240")
    read, write = (getattr(camera, f"{verb}{family}BiasCoarseFine") for verb in ("get", "set"))

    def control(bias: Any) -> Control:
        form = "COARSE,FINE with 0 to 7 and 0 to 255"
        return Control(
            lambda: list(read(bias)),
            lambda value: write(bias, *whole_numbers(value, (7, 255), form)),
        )

    biases = getattr(dv.io.camera.DAVIS, f"{family}BiasCF")
    for name, (bias, _) in _BIASES.items():
        yield name, control(getattr(biases, bias))


def _dvs128_biases(camera: Any) -> _Named:
    for name, (_, dvs128_name) in _BIASES.items():
        bias = getattr(dv.io.camera.DVS128.Bias, dvs128_name)
        read, write = partial(camera.getBias, bias), partial(camera.setBias, bias)
        yield name, _whole(read, write, _LARGEST_DVS128_BIAS)


def _contrasts(camera: Any) -> _Named:
    for name, read, write in (
        ("contrast_on", camera.getContrastThresholdOn, camera.setContrastThresholdOn),
        ("contrast_off", camera.getContrastThresholdOff, camera.setContrastThresholdOff),
    ):
        yield name, _whole(read, write, _LARGEST_CONTRAST)


def _whole(read: Callable[[], int], write: Callable[[int], None], most: int) -> Control:
    return Control(read, lambda value: write(whole_number(value, 0, most)))


def _exposure(camera: Any) -> float | str:
    return "auto" if camera.getAutoExposure() else camera.getExposureDuration().total_seconds()


def _set_exposure(camera: Any, value: object) -> None:
    if value == "auto":
        camera.setAutoExposure(True)
    elif is_number(value, *_EXPOSURES):
        camera.setAutoExposure(False)  # first, or the duration is refused
        camera.setExposureDuration(timedelta(seconds=value))
    else:
        raise ValueError(f"give seconds from 0.000001 to {_EXPOSURES[1]}, or auto, not {value!r}")


def _davis_filters(camera: Any) -> _Named:
    def timed(read: Callable[[], int], write: Callable[[int], None]) -> Control:
        return Control(
            lambda: round(read() * _FILTER_UNIT, 5) or None, lambda value: write(_units(value))
        )

    def set_skip(value: object) -> None:
        camera.setSkipFilter(whole_number(value, 2, _LARGEST_SKIP) if _is_on(value) else 0)

    background = (camera.getBackgroundActivityFilter, camera.setBackgroundActivityFilter)
    yield "sensor_background", timed(*background)
    refractory = (camera.getRefractoryPeriodFilter, camera.setRefractoryPeriodFilter)
    yield "sensor_refractory", timed(*refractory)
    yield "sensor_skip", Control(lambda: camera.getSkipFilter() or None, set_skip)


def _is_on(value: object) -> bool:
    return value is not None and not is_number(value, 0, 0)


def _units(seconds: object) -> int:
    longest = _LONGEST_FILTER * _FILTER_UNIT
    if not _is_on(seconds):
        return 0
    if not is_number(seconds, _FILTER_UNIT, longest):
        raise ValueError(f"give seconds from 0.00025 to {longest:g}, or none, not {seconds!r}")
    return round(seconds / _FILTER_UNIT)


def _steps(camera: Any) -> list[int]:
    steps = {name: step for step, name in _SUBSAMPLING.items()}
    return [steps[camera.getSubSampleHorizontal().name], steps[camera.getSubSampleVertical().name]]


def _set_steps(camera: Any, value: object) -> None:
    value = 1 if value is None else value
    both: Any = value if isinstance(value, list | tuple) else [value] * 2
    if len(both) != 2 or not all(is_number(step, 1, 8) and step in _SUBSAMPLING for step in both):
        raise ValueError(f"give 1, 2, 4 or 8, or X,Y with one of those each, not {value!r}")
    across, down = (getattr(dv.io.camera.DVXplorer.SubSample, _SUBSAMPLING[step]) for step in both)
    camera.setSubSampleHorizontal(across)
    camera.setSubSampleVertical(down)
