"""Settles the sensor's size: by the user, the file, a calibration, or last by the events."""

from collections.abc import Iterator

import numpy as np

from asapd.base.chunk import LARGEST_SIDE, Chunk
from asapd.base.records import Array
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.options import MAX_SIDE
from asapd.formats.sensors import KNOWN_SIZES

_EVENTS_TO_TRUST = 2_000_000
_EVENTS_TO_CHECK = 100_000
_NEARLY = 0.98  # the last rows and columns of a sensor may have no event
_LARGEST_LIKELY_SIDE = 2048
_NMNIST_SIZE = (34, 34)
_FAR_BEYOND = 1.25  # times the reach of all other events


def most_strays(events: int) -> int:
    """How many of that many events may lie outside a sensor whose size is right."""
    return min(events // 200, 64 + events // 100_000)


def sensor_size(file: RecordingFile, contents: Contents) -> tuple[int, int]:
    size = file.options.resolution or contents.resolution
    if size is None and (calibrated := file.options.calibrated_size):
        size = _checked_against_events(file, contents.read(), calibrated)
    width, height = size or _from_events(file, contents.read())
    if not (0 < width <= LARGEST_SIDE and 0 < height <= LARGEST_SIDE):
        raise file.error(
            f"{width}x{height} is an impossible sensor size (a side is 1 to {LARGEST_SIDE}); "
            "give the true one with --resolution"
        )
    return width, height


def _checked_against_events(
    file: RecordingFile, chunks: Iterator[Chunk], size: tuple[int, int]
) -> tuple[int, int]:
    extent = Extent()
    for chunk in chunks:
        extent.add(chunk.events["x"], chunk.events["y"])
        if extent.events >= _EVENTS_TO_CHECK:
            break
    shown, reached = ("{}x{}".format(*sides) for sides in (size, extent.size))
    if not extent.fits(size):
        raise file.error(
            f"its events need a sensor of {reached}, and the calibration is for {shown}; "
            "give this camera's calibration"
        )
    file.note(f"no sensor size is given; {shown} is from the calibration")
    if extent.size != size and extent.size in KNOWN_SIZES:
        file.warn(f"its events fill just {reached}; check that the calibration is this camera's")
    return size


def _from_events(file: RecordingFile, chunks: Iterator[Chunk]) -> tuple[int, int]:
    extent = Extent()
    for chunk in chunks:
        # Events that reach both edges of a known sensor spare a long file a whole extra pass.
        if extent.events > _EVENTS_TO_TRUST and extent.size in KNOWN_SIZES:
            break
        extent.add(chunk.events["x"], chunk.events["y"])
        file.show_search_for_size(chunk.progress)
    width, height = extent.size
    if not (width and height):
        raise file.error("it holds no events and gives no sensor size; check that it is whole")
    if max(width, height) > LARGEST_SIDE:
        raise file.error(
            f"its coordinates reach x={width - 1}, y={height - 1}, and a sensor's side is at most "
            f"{LARGEST_SIDE}; remove the stray events, or if all are scaled, divide them to pixels"
        )
    if max(width, height) > _LARGEST_LIKELY_SIDE:
        file.warn("its coordinates are beyond any event sensor; check that they are in pixels")
    if extent.counts_from_one:
        file.warn("its x and y seem to count from 1, as in MATLAB; they are kept as stored")
    for known in KNOWN_SIZES:
        if _nearly_fills(extent.size, known):
            width, height = known
    file.note(f"no sensor size is given; {width}x{height} is from the data (see --resolution)")
    return width, height


def _nearly_fills(reach: tuple[int, int], size: tuple[int, int]) -> bool:
    return all(_NEARLY * side <= used <= side for used, side in zip(reach, size, strict=True))


class Extent:
    """How far events reach, apart from a few strays."""

    def __init__(self) -> None:
        self.events = 0
        self._counts = [np.zeros(1, np.int64), np.zeros(1, np.int64)]  # in each column, and row

    def add(self, x: Array, y: Array) -> "Extent":
        self.events += len(x)
        for axis, values in enumerate((x, y)):
            known = self._counts[axis]
            counts = np.bincount(values.clip(0, MAX_SIDE).astype(np.intp), minlength=len(known))
            counts[: len(known)] += known
            self._counts[axis] = counts
        return self

    @property
    def size(self) -> tuple[int, int]:
        whole = self._reach((MAX_SIDE + 1, MAX_SIDE + 1))
        if self.counts_from_one:
            return whole
        if filled := next(filter(self._fills, sorted(KNOWN_SIZES)), None):
            return self._reach(filled)
        if whole in KNOWN_SIZES:
            return whole
        width, height = map(self._before_strays, self._counts)
        return width, height

    @property
    def counts_from_one(self) -> bool:
        width, height = (len(counts) - 1 for counts in self._counts)
        has_zero = any(counts[0] for counts in self._counts)
        return not has_zero and (width, height) in (*KNOWN_SIZES, _NMNIST_SIZE)

    def fits(self, size: tuple[int, int]) -> bool:
        is_inside = all(used <= side for used, side in zip(self.size, size, strict=True))
        return is_inside or self._beyond(size) <= min(most_strays(self.events), 1)

    def _beyond(self, size: tuple[int, int]) -> int:
        return max(int(counts[side:].sum()) for counts, side in self._with_sides(size))

    def _reach(self, size: tuple[int, int]) -> tuple[int, int]:
        """Of the events inside that size."""
        used = (np.flatnonzero(counts[:side]) for counts, side in self._with_sides(size))
        width, height = (int(places.max(initial=-1)) + 1 for places in used)
        return width, height

    def _fills(self, size: tuple[int, int]) -> bool:
        """Whether events stop at these edges, rather than thin out across them."""
        return self._beyond(size) <= most_strays(self.events) and all(
            counts[int(_NEARLY * side) : side].sum() > counts[side:].sum()
            for counts, side in self._with_sides(size)
        )

    def _before_strays(self, counts: Array) -> int:
        ends = np.flatnonzero(counts) + 1
        are_few_after = self.events - np.cumsum(counts[ends - 1]) <= most_strays(self.events)
        is_last = np.append(ends[1:], np.inf) > _FAR_BEYOND * ends + 8
        return int(ends[(are_few_after & is_last).argmax()]) if len(ends) else 0

    def _with_sides(self, size: tuple[int, int]) -> Iterator[tuple[Array, int]]:
        return zip(self._counts, size, strict=True)
