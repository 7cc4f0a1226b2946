"""The names of the cameras' settings, and checks of their values. No driver is needed."""

from collections.abc import Callable, Container
from typing import Any, TypeGuard

from asapd.sources.thresholds import SWITCH, Linear, Scale

CONTROL_NAMES = (
    "crop",
    "bias_diff",
    "bias_diff_on",
    "bias_diff_off",
    "bias_pr",
    "bias_fo",
    "bias_hpf",
    "bias_refr",
    "contrast_on",
    "contrast_off",
    SWITCH,
    "exposure",
    "frame_rate",
    "max_rate",
    "subsample",
    "sensor_background",
    "sensor_refractory",
    "sensor_skip",
)

# Those that `none` switches off.
SWITCHES = (
    "crop",
    "max_rate",
    "subsample",
    "sensor_background",
    "sensor_refractory",
    "sensor_skip",
)

# What makes a camera send less, by what it costs: first noise and faint edges, then detail, then
# a part of the view.
_RELIEF = (
    "sensor_background",
    "contrast_on",
    "contrast_off",
    "bias_diff_on",
    "bias_diff_off",
    "sensor_refractory",
    "bias_refr",
    "subsample",
    "sensor_skip",
    "crop",
)

# Prophesee's own limits, as OpenEB has them. It lets nobody change bias_pr but on a Gen3.1.
BIAS_RANGES = {
    "imx636": {  # offsets from each chip's factory values
        "bias_diff": (-25, 23),
        "bias_diff_on": (-85, 140),
        "bias_diff_off": (-35, 190),
        "bias_pr": (0, 0),
        "bias_fo": (-35, 55),
        "bias_hpf": (0, 120),
        "bias_refr": (-20, 235),
    },
    "gen41": {
        "bias_diff": (52, 100),
        "bias_diff_on": (0, 140),
        "bias_diff_off": (25, 255),
        "bias_pr": (105, 105),
        "bias_fo": (45, 110),
        "bias_hpf": (0, 120),
        "bias_refr": (20, 100),
    },
    "gen31": {  # millivolts
        "bias_diff": (200, 400),
        "bias_diff_on": (0, 1800),
        "bias_diff_off": (0, 1800),
        "bias_pr": (975, 1800),
        "bias_fo": (1250, 1800),
        "bias_hpf": (900, 1800),
        "bias_refr": (1300, 1800),
    },
}
# What a step of auto_threshold adds to bias_diff_on and to bias_diff_off.
_STRIDES = {"imx636": (16, 16), "genx320": (3, 3), "gen41": (5, -4), "gen31": (15, -15)}
OUTSIDE_RANGE = "is outside the maker's range"

Rectangle = tuple[int, int, int, int]  # x, y, width, height


def is_number(value: object, least: float, most: float) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and least <= value <= most


def whole_number(value: object, least: int, most: int) -> int:
    if not is_number(value, least, most) or value % 1:
        raise ValueError(f"give a whole number from {least} to {most}, not {value!r}")
    return int(value)


def bias_level(value: object, least: int, most: int) -> int:
    if is_number(value, -1e9, 1e9) and not least <= value <= most:
        mend = f"give a whole number from {least} to {most}" if least < most else f"keep {least}"
        raise ValueError(f"{value} {OUTSIDE_RANGE}: {mend}")
    return whole_number(value, least, most)


def relief_among(controls: Container[str]) -> tuple[str, ...]:
    return tuple(name for name in _RELIEF if name in controls)


def bias_scales(sensor: str, limits: Callable[[str], tuple[int, int]]) -> dict[str, Scale]:
    strides = zip(("bias_diff_on", "bias_diff_off"), _STRIDES[sensor], strict=True)
    return {name: Linear(stride, *limits(name)) for name, stride in strides}


def whole_numbers(value: Any, limits: tuple[int, ...], form: str) -> list[int]:
    """Each is from 0 to its limit. `form` describes them to a user who gave something else."""
    if isinstance(value, list | tuple) and len(value) == len(limits):
        pairs = zip(value, limits, strict=True)
        if all(is_number(item, 0, most) and not item % 1 for item, most in pairs):
            return [int(item) for item in value]
    raise ValueError(f"give {form}, not {value!r}")


def rectangle(value: object, resolution: tuple[int, int]) -> Rectangle:
    """None stands for the whole sensor."""
    if value is None:
        return (0, 0, *resolution)
    form = "X,Y,WIDTH,HEIGHT within the sensor's {}×{} pixels, or none".format(*resolution)
    x, y, width, height = whole_numbers(value, resolution * 2, form)
    if not (0 < width <= resolution[0] - x and 0 < height <= resolution[1] - y):
        raise ValueError(f"give {form}, not {value!r}")
    return x, y, width, height
