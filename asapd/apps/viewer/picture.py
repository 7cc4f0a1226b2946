"""Draws events over a frame, as a PNG of one byte a pixel, which is light on a robot's radio."""

import struct
import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from asap_client import Frame
from asap_client._protocol import Records

OFF_COLOUR, ON_COLOUR = (64, 156, 255), (255, 176, 32)
OVERLAY_COLOURS = ("#00ff66", "#ff3df0", "#ffffff", "#ff3030", "#00f0f0", "#b08cff")

_OFF = 254  # and ON is the next
_OVERLAYS = _OFF - len(OVERLAY_COLOURS)  # the first of them; the rest are greys
_BACKGROUND = 16
_PALETTE = bytes(np.repeat(np.arange(_OVERLAYS), 3).tolist())
_PALETTE += bytes.fromhex("".join(OVERLAY_COLOURS).replace("#", "")) + bytes(OFF_COLOUR + ON_COLOUR)

Pixels = npt.NDArray[np.uint8]


class Overlay(NamedTuple):
    """A published stream's events, which are stretched over the whole picture."""

    colour: int  # of OVERLAY_COLOURS
    resolution: tuple[int, int]
    events: Records


def draw(
    resolution: tuple[int, int],
    events: Records,
    frame: Frame | None,
    step: int = 1,
    overlays: Iterable[Overlay] = (),
) -> bytes:
    """A pixel of the picture stands for `step` by `step` of the sensor, and shows any event there.

    A browser that shrank the picture itself would leave out whole rows and columns.
    """
    width, height = resolution
    columns, rows = np.arange(0, width, step), np.arange(0, height, step)
    pixels = np.full((len(rows), len(columns)), _BACKGROUND, np.uint8)
    if frame is not None and frame.image.size:
        (left, top), image = frame.position, np.atleast_3d(frame.image)
        down, image_rows = _overlap(rows - top, image.shape[0], height)
        across, image_columns = _overlap(columns - left, image.shape[1], width)
        pixels[np.ix_(down, across)] = _dimmed(image[image_rows][:, image_columns, :3])
    x, y, is_on = events["x"].astype(np.int32), events["y"].astype(np.int32), events["p"] > 0
    inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
    places = y // step * len(columns) + x // step
    pixels.put(places[inside], is_on[inside] + np.uint8(_OFF))
    for colour, (own_width, own_height), marks in overlays:
        x = (2 * marks["x"].astype(np.int32) + 1) * width // (2 * own_width)
        y = (2 * marks["y"].astype(np.int32) + 1) * height // (2 * own_height)
        pixels.put(y // step * len(columns) + x // step, _OVERLAYS + colour, mode="clip")
    return _png(pixels)


def _overlap(
    offsets: npt.NDArray[np.intp], frame_side: int, sensor_side: int
) -> tuple[npt.NDArray[np.intp], npt.NDArray[np.intp]]:
    """Along one axis: the pixels of the picture that the frame covers, and its own for each."""
    if frame_side > sensor_side:  # from a finer sensor with the same view
        offsets = offsets * frame_side // sensor_side
    covered = np.flatnonzero((offsets >= 0) & (offsets < frame_side))
    return covered, offsets[covered]


def _dimmed(image: npt.NDArray[Any]) -> Pixels:
    """So that the events stand out."""
    grey = image.mean(axis=2, dtype=np.float32)
    # A 16-bit frame rarely uses all of its bits.
    white = 255 if image.itemsize == 1 else float(grey.max(initial=1))
    return np.asarray(grey * (200 / white), np.uint8)


def _png(pixels: Pixels) -> bytes:
    height, width = pixels.shape
    compressor = zlib.compressobj(1, strategy=zlib.Z_RLE)  # most of it is runs of background
    rows = np.pad(pixels, ((0, 0), (1, 0))).tobytes()  # unfiltered
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),  # 8 bits, with a palette
        b"PLTE": _PALETTE,
        b"IDAT": compressor.compress(rows) + compressor.flush(),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
