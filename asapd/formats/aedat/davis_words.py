"""A DAVIS's addresses in AEDAT 2.0: events, triggers, IMU words and the pixels of frames."""

import re

import numpy as np

from asap_client import Frame
from asap_client._protocol import Records
from asapd.base.chunk import NO_IMU, Chunk
from asapd.base.records import (
    FALLING_EDGE,
    PULSE,
    RISING_EDGE,
    Array,
    make_events,
    make_imu,
    make_triggers,
)
from asapd.formats.file import RecordingFile

_IS_SAMPLE, _IS_TRIGGER = 1 << 31, 1 << 10
_RESET_READ, _SIGNAL_READ, _IMU = 0, 1, 3
_EDGES = np.array([PULSE, PULSE, FALLING_EDGE, RISING_EDGE, PULSE, PULSE, PULSE, PULSE])
_IMU_WORDS = 7  # acceleration x, y, z, temperature, angular velocity x, y, z
_DEFAULT_G, _DEFAULT_DEGREES = 8, 1000


def is_pixel_event(address: Array) -> Array:
    return np.asarray(address & (_IS_SAMPLE | _IS_TRIGGER) == 0)


def is_trigger(address: Array) -> Array:
    return np.asarray(address & (_IS_SAMPLE | _IS_TRIGGER) == _IS_TRIGGER)


def pixel_address(address: Array) -> tuple[Array, Array]:
    return address >> 12 & 0x3FF, address >> 22 & 0x1FF


def mirrored(places: Array, side: int) -> Array:
    """One beyond the sensor stays beyond it."""
    return np.where(places < side, side - 1 - places, places)


class DavisDecoder:
    def __init__(self, file: RecordingFile, resolution: tuple[int, int], header: str) -> None:
        self._file = file
        self._width, self._height = resolution
        self._frames = _FrameAssembler(*resolution)
        self._imu_words = np.empty((2, 0), np.int64)  # addresses and times not yet used
        g = re.search(r"ImuAccelScaleG(\d{1,9})", header)
        degrees = re.search(r"GyroFullScaleDegPerSec(\d{1,9})", header)
        self._ranges_known = bool(g and degrees)
        self._g = int(g[1]) if g else _DEFAULT_G
        self._degrees = int(degrees[1]) if degrees else _DEFAULT_DEGREES

    def decode(self, address: Array, t: Array, progress: float, after_gap: bool) -> Chunk:
        is_event, is_sample = is_pixel_event(address), address >= _IS_SAMPLE
        is_edge = is_trigger(address)
        read_type = address >> 10 & 3
        is_imu, is_read = is_sample & (read_type == _IMU), is_sample & (read_type <= _SIGNAL_READ)
        x, y = pixel_address(address[is_event])
        if after_gap:
            self._imu_words = self._imu_words[:, :0]
        on = address[is_event] >> 11 & 1
        return Chunk(
            make_events(t[is_event], mirrored(x, self._width), mirrored(y, self._height), on),
            self._imu(address[is_imu], t[is_imu]),
            make_triggers(t[is_edge], _EDGES[address[is_edge] & 7]),
            self._frames.add(address[is_read], t[is_read]),
            progress,
            after_gap,
        )

    def _imu(self, address: Array, t: Array) -> Records:
        words = np.concatenate((self._imu_words, np.stack((address, t))), axis=1)
        self._imu_words = words[:, 1 - _IMU_WORDS :]
        if words.shape[1] < _IMU_WORDS:
            return NO_IMU
        windows = np.lib.stride_tricks.sliding_window_view(words[0], _IMU_WORDS)
        whole = np.flatnonzero((windows >> 28 & 7 == np.arange(_IMU_WORDS)).all(axis=1))
        if not self._ranges_known:
            self._file.warn(
                f"the IMU's ranges are not given; ±{self._g} g and ±{self._degrees}°/s are assumed"
            )
        raw = (windows[whole] >> 12).astype(np.int16).astype(np.float64)
        in_g, in_degrees = raw[:, :3] * self._g / 32768, raw[:, 4:] * self._degrees / 32768
        return make_imu(words[1, whole], in_g, in_degrees, raw[:, 3] / 340 + 35)


class _FrameAssembler:
    """A pixel's brightness is its reset read less its signal read.

    Chips scan from different corners. A frame is whole when the signal reads go from one corner
    to the opposite one in exactly as many reads as there are pixels.
    """

    def __init__(self, width: int, height: int) -> None:
        self._width, self._height = width, height
        self._pixels = width * height
        self._levels = np.zeros((2, self._pixels), np.int16)
        self._times = np.zeros((2, self._pixels), np.int64)
        self._was_reset = np.zeros(self._pixels, bool)
        self._signal_reads = 0
        self._read_number_at = dict.fromkeys(
            (0, width - 1, self._pixels - width, self._pixels - 1), -self._pixels
        )

    def add(self, address: Array, t: Array) -> tuple[Frame, ...]:
        x, y = pixel_address(address)
        inside = (x < self._width) & (y < self._height)
        pixel = ((self._height - 1 - y) * self._width + x)[inside]
        address, t = address[inside], t[inside]
        read_type = address >> 10 & 1
        is_corner = np.isin(pixel, list(self._read_number_at)) & (read_type == _SIGNAL_READ)
        frames = []
        start = 0
        for end in (*(np.flatnonzero(is_corner) + 1), len(pixel)):
            if end == start:
                continue
            types, pixels = read_type[start:end], pixel[start:end]
            self._levels[types, pixels] = address[start:end] & 0x3FF
            self._times[types, pixels] = t[start:end]
            self._was_reset[pixels[types == _RESET_READ]] = True
            self._signal_reads += int(types.sum())
            if is_corner[end - 1] and self._ends_a_frame(int(pixels[-1])):
                frames.append(self._frame())
            start = end
        return tuple(frames)

    def _ends_a_frame(self, corner: int) -> bool:
        self._read_number_at[corner] = self._signal_reads
        began = self._read_number_at[self._pixels - 1 - corner]
        return self._signal_reads - began == self._pixels - 1 and bool(self._was_reset.all())

    def _frame(self) -> Frame:
        self._was_reset[:] = False
        reset, signal = self._levels
        image = (np.maximum(reset - signal, 0) >> 2).astype(np.uint8)
        resets, end = self._times[_RESET_READ], int(self._times[_SIGNAL_READ].min())
        # A global shutter opens after the last reset read, and a rolling one at the first.
        start = int(resets.max() if resets.max() <= end else resets.min())
        return Frame(start, (end - start) / 1e6, image.reshape(self._height, self._width))
