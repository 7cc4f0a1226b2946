"""Settles the sensor's size: by the user, the file, a calibration, or last by the events."""

from collections.abc import Iterator

import numpy as np

from asapd.base.chunk import LARGEST_SIDE, Chunk
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.sensors import KNOWN_SIZES

_EVENTS_TO_TRUST = 2_000_000
_EVENTS_TO_CHECK = 100_000
_NEARLY = 0.98  # the last rows and columns of a sensor may have no event
_LARGEST_LIKELY_SIDE = 2048
_NMNIST_SIZE = (34, 34)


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
    extent = _Extent()
    for chunk in chunks:
        extent.add(chunk)
        if extent.events >= _EVENTS_TO_CHECK:
            break
    shown, reached = ("{}x{}".format(*sides) for sides in (size, extent.size))
    if extent.size[0] > size[0] or extent.size[1] > size[1]:
        raise file.error(
            f"its events need a sensor of {reached}, and the calibration is for {shown}; "
            "give this camera's calibration"
        )
    file.note(f"no sensor size is given; {shown} is from the calibration")
    if extent.size != size and extent.size in KNOWN_SIZES:
        file.warn(f"its events fill just {reached}; check that the calibration is this camera's")
    return size


def _from_events(file: RecordingFile, chunks: Iterator[Chunk]) -> tuple[int, int]:
    extent = _Extent()
    for chunk in chunks:
        # Events that reach both edges of a known sensor spare a long file a whole extra pass.
        if extent.events > _EVENTS_TO_TRUST and extent.size in KNOWN_SIZES:
            break
        extent.add(chunk)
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
    if extent.least > 0 and (width - 1, height - 1) in (*KNOWN_SIZES, _NMNIST_SIZE):
        file.warn("its x and y seem to count from 1, as in MATLAB; they are kept as stored")
    for known_width, known_height in KNOWN_SIZES:
        if (
            _NEARLY * known_width <= width <= known_width
            and _NEARLY * known_height <= height <= known_height
        ):
            width, height = known_width, known_height
    file.note(f"no sensor size is given; {width}x{height} is from the data (see --resolution)")
    return width, height


class _Extent:
    def __init__(self) -> None:
        self.events = 0
        self.size = (0, 0)
        self.least = LARGEST_SIDE  # of x and y alike

    def add(self, chunk: Chunk) -> None:
        if not len(chunk.events):
            return
        x, y = (np.ascontiguousarray(chunk.events[axis]) for axis in "xy")
        self.events += len(x)
        self.size = max(self.size[0], int(x.max()) + 1), max(self.size[1], int(y.max()) + 1)
        self.least = min(self.least, int(x.min()), int(y.min()))
