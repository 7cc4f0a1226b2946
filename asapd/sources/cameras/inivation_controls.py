"""The settings of each iniVation model."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from typing import Any

import dv_processing as dv

from asapd.sources.cameras.controls import is_number, rectangle, whole_number, whole_numbers
from asapd.sources.cameras.dv_device import DV_ERRORS, cause_of
from asapd.sources.live.device import Control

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
_FRAME_RATES = (0.125, 1000)  # and their interval in 23


def controls_of(camera: Any) -> dict[str, Control]:
    controls = dict(_crop(camera))
    if hasattr(camera, "getSensorModel"):
        controls.update(_davis_biases(camera))
        controls["exposure"] = Control(partial(_exposure, camera), partial(_set_exposure, camera))
        controls["frame_rate"] = Control(partial(_rate, camera), partial(_set_rate, camera))
    if hasattr(camera, "setBias"):
        controls.update(_dvs128_biases(camera))
    if hasattr(camera, "setContrastThresholdOn"):
        controls.update(_contrasts(camera))
    return {
        name: Control(_in_one_line(control.get), _in_one_line(control.set))
        for name, control in controls.items()
    }


def _in_one_line(function: Callable[..., Any]) -> Callable[..., Any]:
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
    try:
        read()
    except DV_ERRORS:  # not every model has one
        return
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


def _rate(camera: Any) -> float:
    if not camera.isFramesRunning():
        return 0
    interval: float = camera.getFrameInterval().total_seconds()
    return float(f"{1 / max(interval, 1 / _FRAME_RATES[1]):.4g}")  # hides the interval's rounding


def _set_rate(camera: Any, value: object) -> None:
    if is_number(value, *_FRAME_RATES):
        camera.setFrameInterval(timedelta(seconds=1 / value))
    elif not is_number(value, 0, 0):
        limits = "{} to {}".format(*_FRAME_RATES)
        raise ValueError(f"give {limits} frames a second, or 0 for none, not {value!r}")
    camera.setFramesRunning(value != 0)
