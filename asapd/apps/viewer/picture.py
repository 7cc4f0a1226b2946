"""Draws events over a frame, as a PNG of one byte a pixel, which is light on a robot's radio."""

import struct
import zlib

import numpy as np
import numpy.typing as npt

from asap_client import Frame
from asap_client._protocol import Records

OFF_COLOUR, ON_COLOUR = (64, 156, 255), (255, 176, 32)

_OFF = 254  # and ON is the next; the rest are greys
_BACKGROUND = 16
_MOST_EVENTS = 200_000  # more would cost time and show nothing new
_PALETTE = bytes([*np.repeat(np.arange(_OFF), 3).tolist(), *OFF_COLOUR, *ON_COLOUR])

Pixels = npt.NDArray[np.uint8]


def draw(resolution: tuple[int, int], events: Records, frame: Frame | None) -> bytes:
    width, height = resolution
    if frame is None or not frame.image.size:
        pixels = np.full((height, width), _BACKGROUND, np.uint8)
    else:
        pixels = _backdrop(frame, width, height)
    events = events[:: len(events) // _MOST_EVENTS + 1]
    x, y = events["x"], events["y"]
    inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
    pixels[y[inside], x[inside]] = _OFF + (events["p"][inside] > 0)
    return _png(pixels)


def _backdrop(frame: Frame, width: int, height: int) -> Pixels:
    image = frame.image
    rows = np.arange(height) * image.shape[0] // height
    columns = np.arange(width) * image.shape[1] // width
    grey = np.atleast_3d(image)[rows][:, columns, :3].mean(axis=2, dtype=np.float32)
    # A 16-bit frame rarely uses all of its bits. Dimmed, so that the events stand out.
    white = 255 if image.itemsize == 1 else max(float(grey.max()), 1)
    return np.asarray(grey * (200 / white), np.uint8)


def _png(pixels: Pixels) -> bytes:
    height, width = pixels.shape
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),  # 8 bits, with a palette
        b"PLTE": _PALETTE,
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes(), 1),  # rows unfiltered
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
