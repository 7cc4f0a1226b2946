"""How users make a histogram, a voxel grid and a time surface without the client's kernels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
import numpy.typing as npt

from asap_client._protocol import Records

BINS = 5

Array = npt.NDArray[Any]
Size = tuple[int, int]
Makers = tuple[Callable[[], Array], ...]  # of the three arrays, in the order above


def empty_histogram(size: Size) -> npt.NDArray[np.uint8]:
    return np.zeros((BINS, 2, *size[::-1]), np.uint8)


def empty_grid(size: Size) -> npt.NDArray[np.float32]:
    return np.zeros((BINS, *size[::-1]), np.float32)


def empty_surface(size: Size) -> npt.NDArray[np.int64]:
    return np.full((2, *size[::-1]), np.iinfo(np.int64).min)


@numba.njit()
def _numba_histogram(events: Records, out: Array) -> Array:
    out[:] = 0
    first = events[0]["t"]
    span = max(events[-1]["t"] - first, 1)
    for event in events:
        place = (
            min(BINS * (event["t"] - first) // span, BINS - 1),
            event["p"],
            event["y"],
            event["x"],
        )
        if out[place] < 255:
            out[place] += 1
    return out


@numba.njit()
def _numba_grid(events: Records, out: Array) -> Array:
    out[:] = 0
    first = events[0]["t"]
    scale = (BINS - 1) / max(events[-1]["t"] - first, 1)
    for event in events:
        place, sign = (event["t"] - first) * scale, 2 * event["p"] - 1
        early = min(int(place), BINS - 2)
        out[early, event["y"], event["x"]] += sign * (early + 1 - place)
        out[early + 1, event["y"], event["x"]] += sign * (place - early)
    return out


@numba.njit()
def _numba_surface(events: Records, out: Array) -> Array:
    for event in events:
        out[event["p"], event["y"], event["x"]] = event["t"]
    return out


def by_numba(events: Records, size: Size) -> Makers:
    """With no check of the coordinates."""
    return (
        partial(_numba_histogram, events, empty_histogram(size)),
        partial(_numba_grid, events, empty_grid(size)),
        partial(_numba_surface, events, empty_surface(size)),
    )


def by_numpy(events: Records, size: Size) -> Makers:
    width, height = size
    plane, surface = width * height, empty_surface(size)

    def histogram() -> Array:
        times = events["t"] - events["t"][0]
        bins = np.minimum(BINS * times // times[-1], BINS - 1)
        cells = ((bins * 2 + events["p"]) * height + events["y"]) * width + events["x"]
        counts = np.bincount(cells, minlength=BINS * 2 * plane)
        return np.minimum(counts, 255).astype(np.uint8).reshape(BINS, 2, height, width)

    def voxel_grid() -> Array:
        times = events["t"] - events["t"][0]
        places, signs = times * ((BINS - 1) / times[-1]), 2 * events["p"] - 1
        early = np.minimum(places.astype(np.intp), BINS - 2)
        cells = (early * height + events["y"]) * width + events["x"]
        late_share = (signs * (places - early)).astype(np.float32)
        grid = np.zeros(BINS * plane, np.float32)
        np.add.at(grid, cells, signs - late_share)
        np.add.at(grid, cells + plane, late_share)
        return grid.reshape(BINS, height, width)

    def time_surface() -> Array:
        surface[events["p"], events["y"], events["x"]] = events["t"]
        return surface

    return histogram, voxel_grid, time_surface


def undistort_by_numpy(table: Array, width: int, events: Records) -> Array:
    """`take` on one index is numpy's quickest form."""
    found: Array = table.take(events["y"].astype(np.intp) * width + events["x"], axis=0)
    return found


def by_tonic(events: Records, size: Size) -> Makers:
    from tonic import transforms

    sensor, span = (*size, 2), int(events["t"][-1] - events["t"][0])
    return (
        partial(transforms.ToFrame(sensor, n_time_bins=BINS), events),
        partial(transforms.ToVoxelGrid(sensor, BINS), events),
        partial(transforms.ToTimesurface(sensor, dt=span, tau=span), events),
    )


def by_evlib(events: Records, size: Size) -> Makers:
    """It is given its data frame for nothing."""
    import polars
    from evlib import representations as evlib

    width, height = size
    first, span = int(events["t"][0]), int(events["t"][-1] - events["t"][0])
    columns = {"t": events["t"].astype("m8[us]"), "x": events["x"], "y": events["y"]}
    frame = polars.DataFrame({**columns, "polarity": 2 * events["p"] - 1})
    return (
        lambda: evlib.densify_event_frame(
            evlib.create_event_frame(frame, height, width, BINS), BINS, 2, height, width
        ),
        lambda: evlib.densify_voxel_grid(
            evlib.create_voxel_grid(frame, height, width, BINS), BINS, height, width
        ),
        lambda: evlib.densify_time_surface(
            evlib.create_time_surface(frame, height, width, span, span),
            1,
            2,
            height,
            width,
            span,
            span,
            first,
        ),
    )
