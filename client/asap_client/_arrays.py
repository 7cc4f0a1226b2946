"""Events as the arrays that networks take. The loops are in _array_kernels.c, without the GIL."""

from collections.abc import Sequence
from numbers import Real
from operator import index
from typing import Any

import numpy as np
import numpy.typing as npt

from . import _array_kernels
from ._records import EVENT_DTYPE, Records

_Array = npt.NDArray[Any]
_Span = tuple[Any, Any] | None

_LARGEST_SIDE = 2**15 - 1
_MOST_BINS = 2**16
_STEPS_IN_A_BIN = 2**36  # for timestamps that are floats
_LATEST = 2**62  # so that no difference of two overflows
_NEVER = np.iinfo(np.int64).min


def histogram(
    events: Records,
    resolution: Sequence[int],
    bins: int = 1,
    out: npt.NDArray[np.uint8] | None = None,
    *,
    span: Sequence[float] | None = None,
) -> npt.NDArray[np.uint8]:
    """Counts each pixel's events, up to 255, in an array of shape (bins, 2, height, width).

    The bins divide `span`, a start and an end, evenly. It is otherwise the time from the first
    event to the last. Index 1 of the second axis is ON. `resolution` is the width and the height.
    `out` is cleared first.
    """
    shape = (_bins(bins), 2, *_sides(resolution))
    counts = np.zeros(shape, np.uint8) if out is None else _checked(out, shape, np.uint8)
    ours, ends = _laid_out(events, shape[0], _span(span))
    _check_taken(_array_kernels.histogram(ours, counts, out is not None, ends), events, ours, shape)
    return counts


def voxel_grid(
    events: Records,
    resolution: Sequence[int],
    bins: int,
    out: npt.NDArray[np.float32] | None = None,
    *,
    span: Sequence[float] | None = None,
    xy: npt.ArrayLike | None = None,
) -> npt.NDArray[np.float32]:
    """Shares each event's ±1 between its two nearest bins, in shape (bins, height, width).

    The first and last bins are at the ends of `span`, or else at the first and last events' times.
    ON is +1. `resolution` is the width and the height. `out` is cleared first. `xy`, of shape
    (n, 2), puts each event between four pixels in place of its own; what falls outside is left out.
    """
    shape = (_bins(bins), *_sides(resolution))
    grid = np.zeros(shape, np.float32) if out is None else _checked(out, shape, np.float32)
    ours, ends = _laid_out(events, shape[0], _span(span))
    places = None if xy is None else _places(xy, len(ours))
    taken = _array_kernels.voxel_grid(ours, grid, out is not None, ends, places)
    _check_taken(taken, events, ours, shape)
    return grid


def time_surface(
    events: Records, resolution: Sequence[int], out: npt.NDArray[np.int64] | None = None
) -> npt.NDArray[np.int64]:
    """Each pixel's last timestamp, or the least int64, in shape (2, height, width).

    Index 1 is ON. `resolution` is the width and the height. `out` is updated, not cleared.
    """
    shape = (2, *_sides(resolution))
    surface = np.full(shape, _NEVER, np.int64) if out is None else _checked(out, shape, np.int64)
    ours, _ = _laid_out(events, None, None)
    _check_taken(_array_kernels.time_surface(ours, surface, False), events, ours, shape)
    return surface


def look_up(events: Records, table: npt.NDArray[np.float32]) -> npt.NDArray[np.float32]:
    """Each event's entry of a contiguous table of shape (height, width, 2)."""
    ours = events
    if not _is_laid_out(events):
        x, y = _fields(events, "xy")
        if any(axis.dtype.kind == "f" and (axis != np.floor(axis)).any() for axis in (x, y)):
            raise ValueError("x and y must be whole pixels")
        ours = np.empty(len(x), EVENT_DTYPE)
        ours["x"], ours["y"] = _coordinates(x), _coordinates(y)
    found = np.empty((len(ours), 2), np.float32)
    _check_taken(_array_kernels.look_up(ours, table, found), events, ours, table.shape[:2])
    return found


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


def _span(span: Sequence[float] | None) -> _Span:
    """Whole ends come back as integers, since a float cannot hold a Unix time in nanoseconds."""
    if span is None:
        return None
    ends: list[Any] = list(span) if np.iterable(span) else []
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends):
        raise TypeError(f"span must be two timestamps, a start and an end, not {span!r:.60}")
    if not -_LATEST < ends[0] <= ends[1] < _LATEST:
        raise ValueError(f"span must be finite and not end before it starts, not {span!r:.60}")
    start, end = (int(end) if end == int(end) else float(end) for end in ends)
    return start, end


def _places(xy: npt.ArrayLike, count: int) -> npt.NDArray[np.float32]:
    places = np.asarray(xy)
    if places.shape != (count, 2) or places.dtype.kind not in "iuf":
        found = f"{places.dtype} of shape {places.shape}"
        raise ValueError(f"xy must be numbers of shape {(count, 2)}, not {found}")
    return np.require(places, np.float32, ("C", "A"))


def _check_taken(taken: int, events: Records, ours: Records, shape: tuple[int, ...]) -> None:
    if taken < len(ours):
        x, y = (np.asarray(events[axis])[taken] for axis in "xy")
        size = f"{shape[-1]}×{shape[-2]}"
        raise ValueError(f"event {taken} is at x={x}, y={y}, outside the {size} sensor")


def _is_laid_out(events: object) -> bool:
    if not isinstance(events, np.ndarray) or events.ndim != 1 or events.dtype != EVENT_DTYPE:
        return False
    # An equal dtype may have been made without alignment.
    flags = (events if events.dtype is EVENT_DTYPE else events.view(EVENT_DTYPE)).flags
    return flags.c_contiguous and flags.aligned


def _laid_out(events: Records, bins: int | None, span: _Span) -> tuple[Records, _Span]:
    """In the layout of `package.events`, copied if need be, and the span in the copy's times."""
    is_span_whole = span is None or all(isinstance(end, int) for end in span)
    if is_span_whole and _is_laid_out(events):
        return events, span
    t, x, y, p = _fields(events, "txyp")
    if t.dtype.kind == "f" and not (np.abs(t.astype(np.float64)) < _LATEST).all():
        raise ValueError("a timestamp is not finite, or too large")
    if not is_span_whole or (t.dtype.kind == "f" and (t != np.floor(t)).any()):
        t, span = _whole_times(t.astype(np.float64), bins, span)
    ours = np.empty(len(t), EVENT_DTYPE)
    ours["t"], ours["x"], ours["y"], ours["p"] = t, _coordinates(x), _coordinates(y), p > 0
    return ours, span


def _fields(events: Records, names: str) -> list[_Array]:
    listed = f"{', '.join(names[:-1])} and {names[-1]}"
    try:
        fields = [np.asarray(events[name]) for name in names]
    except (LookupError, TypeError, ValueError):
        found = getattr(events, "dtype", type(events).__name__)
        raise TypeError(f"events must have the fields {listed}, not {found}") from None
    if any(field.ndim != 1 or field.dtype.kind not in "biuf" for field in fields):
        raise ValueError(f"{listed} must each hold one number for each event")
    return fields


def _coordinates(values: _Array) -> _Array:
    """One that is too large for int16 must stay outside the sensor, not wrap into it."""
    if values.dtype.kind != "f" and values.itemsize <= 2:
        return values
    return np.where((values >= 0) & (values < _LARGEST_SIDE), values, _LARGEST_SIDE)


def _whole_times(times: _Array, bins: int | None, span: _Span) -> tuple[_Array, _Span]:
    """Whole numbers that fall in the same bins, whatever the unit, and the span in them."""
    if bins is None:
        raise ValueError("a time surface holds whole timestamps: give t in microseconds")
    start, end = span or (times[0], times[-1])
    if start == end:
        return np.zeros(len(times)), None
    places = np.clip(bins * (times - start) / (end - start), -2 * bins, 3 * bins)
    places[times == end] = bins
    return np.floor(places * _STEPS_IN_A_BIN), (0, bins * _STEPS_IN_A_BIN) if span else None
