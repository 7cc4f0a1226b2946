"""Decodes the messages of event cameras. Damage raises ValueError or struct.error."""

import struct
from typing import Any

import numpy as np

from asap_client import IMU_DTYPE, Frame
from asap_client._protocol import Records
from asapd.base.chunk import Chunk
from asapd.base.records import make_events
from asapd.formats.aedat.libcaer import CompressedDecoder, decode_plain
from asapd.formats.compression import DAMAGE, unzstd
from asapd.formats.file import RecordingFile
from asapd.formats.prophesee.evt3 import Evt3Decoder

_EVENT_ARRAY = "dvs_msgs/EventArray"
EVENT_TYPES = (_EVENT_ARRAY, "event_camera_msgs/EventPacket")

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_CDR_LITTLE_ENDIAN = b"\0\1"
_ROS1_EVENT = np.dtype([("x", "<u2"), ("y", "<u2"), ("s", "<u4"), ("ns", "<u4"), ("on", "u1")])
_CDR_EVENT = np.dtype(
    {
        "names": ["x", "y", "s", "ns", "on"],
        "formats": ["<u2", "<u2", "<i4", "<u4", "u1"],
        "offsets": [0, 2, 6, 10, 14],
        "itemsize": 16,
    }
)
# The pixel type, and where blue, green, red and alpha are.
_IMAGES = {
    "mono8": ("u1", [0]),
    "8UC1": ("u1", [0]),
    "mono16": ("u2", [0]),
    "16UC1": ("u2", [0]),
    "bgr8": ("u1", [0, 1, 2]),
    "rgb8": ("u1", [2, 1, 0]),
    "bgra8": ("u1", [0, 1, 2, 3]),
    "rgba8": ("u1", [2, 1, 0, 3]),
}


class Fields:
    """Reads in order the fields that follow a message's header. CDR aligns them; ROS 1 does not."""

    def __init__(self, data: bytes, is_cdr: bool) -> None:
        if is_cdr and data.startswith(_ZSTD_MAGIC):
            try:
                data = unzstd(data)
            except DAMAGE as error:
                raise ValueError("a compressed message is damaged") from error
        if is_cdr and not data.startswith(_CDR_LITTLE_ENDIAN):
            raise ValueError("not little-endian CDR")
        self.is_cdr = is_cdr
        self._data = memoryview(data)[4:]  # after CDR's preamble, or ROS 1's sequence number
        self._position = 0
        seconds, nanoseconds = self.numbers("I", 2)
        self.stamp = seconds * 1_000_000 + nanoseconds // 1000
        self.blob()  # the frame's name

    def numbers(self, code: str, count: int = 1) -> tuple[Any, ...]:
        size = struct.calcsize("<" + code)
        if self.is_cdr:
            self._position += -self._position % size
        return struct.unpack(f"<{count}{code}", self.take(size * count))

    def blob(self) -> memoryview:
        return self.take(self.numbers("I")[0])

    def text(self) -> str:
        return bytes(self.blob()).rstrip(b"\0").decode()

    def take(self, size: int) -> memoryview:
        start, self._position = self._position, self._position + size
        if self._position > len(self._data):
            raise ValueError("a field overruns its message")
        return self._data[start : self._position]


class EventDecoder:
    """Decodes one topic's messages in order, and tells what the last one was like."""

    def __init__(self, file: RecordingFile, type_: str) -> None:
        self._file, self._type = file, type_
        self._evt3, self._compressed = Evt3Decoder(), CompressedDecoder()
        self._odd_byte = b""
        self._sequence: int | None = None
        self.encoding = "dvs_msgs"
        self.resolution: tuple[int, int] | None = None

    @property
    def has_sensor_time(self) -> bool:
        return self.encoding == "evt3"

    def decode(self, fields: Fields) -> Chunk:
        height, width = fields.numbers("I", 2)
        self.resolution = (width, height) if width and height else None
        if self._type == _EVENT_ARRAY:
            return Chunk(_event_array(fields))
        sequence, time_base = fields.numbers("Q", 2)
        self.encoding = fields.text()
        (is_big_endian,) = fields.numbers("B")
        payload = fields.blob()
        if self._sequence is not None and sequence > self._sequence + 1:
            self._file.warn("messages were lost while it was recorded, so its events have gaps")
        self._sequence = sequence
        if self.encoding == "evt3":  # the sensor's own bytes, whatever the host was
            data = self._odd_byte + payload
            self._odd_byte = data[len(data) & ~1 :]
            return self._evt3.decode(np.frombuffer(data, "<u2", len(data) // 2))
        if self.encoding == "libcaer":
            return Chunk(decode_plain(payload, time_base // 1000))
        if self.encoding == "libcaer_cmp" and not is_big_endian:
            return Chunk(self._compressed.decode(payload, time_base // 1000))
        if not self.encoding:
            raise ValueError("no encoding")
        raise self._file.error(
            f"its events are encoded as {'big-endian ' * is_big_endian}{self.encoding}; "
            "record in evt3, libcaer or libcaer_cmp"
        )


def _event_array(fields: Fields) -> Records:
    (count,) = fields.numbers("I")
    if fields.is_cdr and count:
        # Every event but the first has two bytes of padding before its time.
        data = fields.take(count * _CDR_EVENT.itemsize - 3)
        records = np.frombuffer(b"".join((data[:4], b"\0\0", data[4:], b"\0")), _CDR_EVENT)
    else:
        records = np.frombuffer(fields.take(count * _ROS1_EVENT.itemsize), _ROS1_EVENT)
    if count > 1 and records["s"][0] and not records["s"][-1]:
        raise ValueError("the message ends in zeros")
    t = records["s"].astype(np.int64) * 1_000_000 + records["ns"] // 1000
    return make_events(t, records["x"], records["y"], records["on"])


def decode_imu(fields: Fields) -> Chunk:
    # Orientation, angular velocity and acceleration, each followed by nine covariances.
    values = fields.numbers("d", 37)
    return Chunk(imu=np.array([(fields.stamp, values[25:28], values[13:16], np.nan)], IMU_DTYPE))


def decode_image(file: RecordingFile, fields: Fields) -> Chunk:
    height, width = fields.numbers("I", 2)
    encoding = fields.text()
    (is_big_endian,), (row_bytes,) = fields.numbers("B"), fields.numbers("I")
    if encoding not in _IMAGES:
        file.warn(f"frames encoded as {encoding} are left out")
        return Chunk()
    pixel, channels = _IMAGES[encoding]
    stored = np.dtype((">" if is_big_endian else "<") + pixel)
    rows = np.frombuffer(fields.blob(), stored).reshape(height, row_bytes // stored.itemsize)
    image = rows[:, : width * len(channels)].reshape(height, width, len(channels))
    image = image[..., channels if len(channels) > 1 else 0].astype(pixel, order="C")
    return Chunk(frames=(Frame(fields.stamp, 0.0, image),))
