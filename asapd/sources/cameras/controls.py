"""The names of the cameras' settings, and checks of their values. No driver is needed."""

from typing import Any, TypeGuard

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
    "exposure",
    "frame_rate",
    "max_rate",
    "subsample",
    "sensor_background",
    "sensor_refractory",
    "sensor_skip",
)

Rectangle = tuple[int, int, int, int]  # x, y, width, height


def is_number(value: object, least: float, most: float) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and least <= value <= most


def whole_number(value: object, least: int, most: int) -> int:
    if not is_number(value, least, most) or value % 1:
        raise ValueError(f"give a whole number from {least} to {most}, not {value!r}")
    return int(value)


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
