"""Events as the arrays that networks take. The loops are in _array_kernels.c, without the GIL."""

from collections.abc import Callable, Sequence
from operator import index
from typing import Any

import numpy as np
import numpy.typing as npt

from . import _array_kernels
from ._records import EVENT_DTYPE, Records

_Array = npt.NDArray[Any]

_LARGEST_SIDE = 2**15 - 1
_MOST_BINS = 2**16
_STEPS_IN_A_BIN = 2**36  # for timestamps that are floats
_NEVER = np.iinfo(np.int64).min


def histogram(
    events: Records,
    resolution: Sequence[int],
    bins: int = 1,
    out: npt.NDArray[np.uint8] | None = None,
) -> npt.NDArray[np.uint8]:
    """Counts each pixel's events, up to 255, in an array of shape (bins, 2, height, width).

    The bins divide the time from the first event to the last evenly. Index 1 of the second axis
    is ON. `resolution` is the width and the height. `out` is cleared first.
    """
    shape = (_bins(bins), 2, *_sides(resolution))
    counts = np.zeros(shape, np.uint8) if out is None else _checked(out, shape, np.uint8)
    _fill(_array_kernels.histogram, events, counts, clear=out is not None, bins=shape[0])
    return counts


def voxel_grid(
    events: Records,
    resolution: Sequence[int],
    bins: int,
    out: npt.NDArray[np.float32] | None = None,
) -> npt.NDArray[np.float32]:
    """Shares each event's ±1 between its two nearest bins, in shape (bins, height, width).

    The first bin is at the first event's time, and the last at the last's. ON is +1.
    `resolution` is the width and the height. `out` is cleared first.
    """
    shape = (_bins(bins), *_sides(resolution))
    grid = np.zeros(shape, np.float32) if out is None else _checked(out, shape, np.float32)
    _fill(_array_kernels.voxel_grid, events, grid, clear=out is not None, bins=shape[0])
    return grid


def time_surface(
    events: Records, resolution: Sequence[int], out: npt.NDArray[np.int64] | None = None
) -> npt.NDArray[np.int64]:
    """Each pixel's last timestamp, or the least int64, in shape (2, height, width).

    Index 1 is ON. `resolution` is the width and the height. `out` is updated, not cleared.
    """
    shape = (2, *_sides(resolution))
    surface = np.full(shape, _NEVER, np.int64) if out is None else _checked(out, shape, np.int64)
    _fill(_array_kernels.time_surface, events, surface, clear=False, bins=None)
    return surface


def _bins(bins: int) -> int:
    try:
        if 0 < (count := index(bins)) <= _MOST_BINS:
            return count
    except TypeError:
        raise TypeError(f"bins must be a whole number, not {bins!r:.60}") from None
    raise ValueError(f"bins must be from 1 to {_MOST_BINS}, not {bins}")


def _sides(resolution: Sequence[int]) -> tuple[int, int]:
    try:
        width, height = resolution
        width, height = index(width), index(height)
    except (TypeError, ValueError) as error:
        message = f"resolution must be (width, height) in whole numbers, not {resolution!r:.60}"
        raise type(error)(message) from None
    if not (0 < width <= _LARGEST_SIDE and 0 < height <= _LARGEST_SIDE):
        hint = "" if width or height else ": read stream.resolution once a package has come"
        raise ValueError(f"no sensor is {width}×{height}{hint}")
    return height, width


def _checked(out: _Array, shape: tuple[int, ...], dtype: type[np.generic]) -> _Array:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a numpy array, not {type(out).__name__}")
    if out.shape != shape or out.dtype != dtype:
        raise ValueError(
            f"out must be {dtype.__name__} of shape {shape}, not {out.dtype} of shape {out.shape}"
        )
    if not out.flags.carray:
        raise ValueError("out must be writable, aligned and contiguous in C order")
    return out


def _fill(
    kernel: Callable[[Records, _Array, bool], int],
    events: Records,
    out: _Array,
    *,
    clear: bool,
    bins: int | None,
) -> None:
    ours = events if _is_laid_out(events) else _laid_out(events, bins)
    if (taken := kernel(ours, out, clear)) < len(ours):
        x, y = (np.asarray(events[axis])[taken] for axis in "xy")
        size = f"{out.shape[-1]}×{out.shape[-2]}"
        raise ValueError(f"event {taken} is at x={x}, y={y}, outside the {size} sensor")


def _is_laid_out(events: object) -> bool:
    if not isinstance(events, np.ndarray) or events.ndim != 1 or events.dtype != EVENT_DTYPE:
        return False
    # An equal dtype may have been made without alignment.
    flags = (events if events.dtype is EVENT_DTYPE else events.view(EVENT_DTYPE)).flags
    return flags.c_contiguous and flags.aligned


def _laid_out(events: Records, bins: int | None) -> Records:
    """A copy in the layout of `package.events`."""
    try:
        t, x, y, p = (np.asarray(events[field]) for field in "txyp")
    except (LookupError, TypeError, ValueError):
        found = getattr(events, "dtype", type(events).__name__)
        raise TypeError(f"events must have the fields t, x, y and p, not {found}") from None
    if any(field.ndim != 1 or field.dtype.kind not in "biuf" for field in (t, x, y, p)):
        raise ValueError("t, x, y and p must each hold one number for each event")
    ours = np.empty(len(t), EVENT_DTYPE)
    ours["t"] = _whole_times(t, bins) if t.dtype.kind == "f" else t
    ours["x"], ours["y"], ours["p"] = _coordinates(x), _coordinates(y), p > 0
    return ours


def _coordinates(values: _Array) -> _Array:
    """One that is too large for int16 must stay outside the sensor, not wrap into it."""
    if values.dtype.kind != "f" and values.itemsize <= 2:
        return values
    return np.where((values >= 0) & (values < _LARGEST_SIDE), values, _LARGEST_SIDE)


def _whole_times(times: _Array, bins: int | None) -> _Array:
    """Whole numbers that fall in the same bins, whatever the unit."""
    times = times.astype(np.float64)
    if not (np.abs(times) < 2.0**62).all():
        raise ValueError("a timestamp is not finite, or too large")
    if (times == np.floor(times)).all():
        return times
    if bins is None:
        raise ValueError("a time surface holds whole timestamps: give t in microseconds")
    if times[-1] == times[0]:
        return np.zeros(len(times))
    places = np.clip(bins * (times - times[0]) / (times[-1] - times[0]), -2 * bins, 3 * bins)
    places[-1] = bins
    whole: _Array = np.floor(places * _STEPS_IN_A_BIN)
    return whole
