"""The messages, as msgpack maps. Unknown fields are ignored, and nothing in one is trusted."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import msgpack
import numpy as np

from asap_client import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE
from asap_client._protocol import Records
from asapd.base.chunk import LARGEST_SIDE, Chunk
from asapd.base.text import printable

VERSION = 1
STREAMS = ("imu", "triggers")  # frames cannot be thinned, and would swamp a slow link
LONGEST_MESSAGE = 2**24
TIME_TO_REPLY = 2.0  # after which the link counts as broken

_LONGEST_REQUEST = 4096
_LARGEST = 2**53  # count or timestamp: sums of them still fit 64 bits
_LONGEST_TIME = 1e10
_LONGEST_TEXT = 200

_Value = TypeVar("_Value")


def key_for(camera: str) -> str:
    return f"asap/{camera}"


class Bridge(NamedTuple):
    """Who answers. It is the whole answer to a request that is meant for another bridge."""

    number: int  # chosen at random as it starts
    place: str  # its machine and its daemon's socket, if it says

    def __str__(self) -> str:
        return f"the bridge of {self.place}" if self.place else "a bridge that gives no name"


@dataclass(frozen=True)
class Request:
    importer: int  # chosen at random, and kept across a broken link
    is_greeting: bool = False  # the first of a connection, which gets an empty reply at once
    round_trip: float = 0.0  # the least that the link has taken
    streams: tuple[str, ...] = ()
    bridge: int = 0  # the one that is meant, or 0 for any


@dataclass(frozen=True)
class Reply:
    lane: int  # chosen at random; `position` starts from 0 with each
    position: int  # events sent, thinned or dropped for this importer, these included
    resolution: tuple[int, int]
    streams: tuple[str, ...]
    budget: float
    asked_at: float  # when the request came, on the exporter's monotonic clock
    held: float  # from then until this reply
    age: float = 0.0  # of the first event, as this reply left
    after_gap: bool = False
    chunk: Chunk = field(default_factory=Chunk)
    bridge: int = 0  # a bridge may leave out this and what follows
    place: str = ""
    model: str = ""
    serial: str = ""

    @property
    def sender(self) -> Bridge:
        return Bridge(self.bridge or self.lane, self.place)


def encode_request(request: Request) -> bytes:
    return _pack(vars(request))


def decode_request(data: bytes) -> Request:
    """Raises ValueError, as `decode_reply` does."""
    fields = _unpack(data, _LONGEST_REQUEST)
    return Request(
        _number(fields, "importer", int, _LARGEST),
        _field(fields, "is_greeting", bool),
        _number(fields, "round_trip", float, TIME_TO_REPLY),
        _streams(fields),
        _bridge_number(fields),
    )


def encode_bridge(bridge: Bridge) -> bytes:
    return _pack({"stands_by": True, "bridge": bridge.number, "place": bridge.place})


def encode_reply(reply: Reply) -> bytes:
    fields = dict(vars(reply))
    chunk = fields.pop("chunk")
    events = chunk.events
    start = int(events["t"][0]) if len(events) else 0
    times = events["t"] - start
    fits = np.abs(times).max(initial=0) < 2**31  # unless the camera reset its clock
    pixels = np.empty((2, len(events)), "<u2")
    pixels[0] = events["x"]
    pixels[1] = events["y"] << 1 | events["p"]
    arrays = {
        "times": times.astype("<i4" if fits else "<i8"),
        "pixels": pixels,
        "imu": chunk.imu,
        "triggers": chunk.triggers,
    }
    return _pack(fields | {"start": start} | {name: a.tobytes() for name, a in arrays.items()})


def decode_reply(data: bytes) -> Reply | Bridge:
    fields = _unpack(data, LONGEST_MESSAGE)
    if fields.get("stands_by"):
        return Bridge(_bridge_number(fields), _text(fields, "place"))
    sides = _field(fields, "resolution", list)
    if len(sides) != 2 or not all(type(side) is int and 0 < side <= LARGEST_SIDE for side in sides):
        raise ValueError(f"its resolution is not two sides of 1 to {LARGEST_SIDE}")
    resolution = (sides[0], sides[1])
    return Reply(
        _number(fields, "lane", int, _LARGEST),
        _number(fields, "position", int, _LARGEST),
        resolution,
        _streams(fields),
        _number(fields, "budget", float, 2 * TIME_TO_REPLY),
        _number(fields, "asked_at", float, _LONGEST_TIME),
        _number(fields, "held", float, _LONGEST_TIME),
        _number(fields, "age", float, _LONGEST_TIME),
        _field(fields, "after_gap", bool),
        Chunk(
            _events(fields, resolution),
            _records(fields, "imu", IMU_DTYPE),
            _records(fields, "triggers", TRIGGER_DTYPE),
        ),
        _bridge_number(fields),
        *(_text(fields, name) for name in ("place", "model", "serial")),
    )


def _bridge_number(fields: dict[str, Any]) -> int:
    return _number(fields, "bridge", int, _LARGEST) if "bridge" in fields else 0


def _text(fields: dict[str, Any], name: str) -> str:
    return printable(_field(fields, name, str)[:_LONGEST_TEXT]) if name in fields else ""


def _events(fields: dict[str, Any], resolution: tuple[int, int]) -> Records:
    pixels, times = _field(fields, "pixels", bytes), _field(fields, "times", bytes)
    if len(pixels) % 4 or len(times) not in (len(pixels), 2 * len(pixels)):
        raise ValueError("its events' times and pixels do not match")
    x, y_and_p = np.frombuffer(pixels, "<u2").reshape(2, len(pixels) // 4)
    if x.max(initial=0) >= resolution[0] or y_and_p.max(initial=0) >> 1 >= resolution[1]:
        raise ValueError("an event lies outside the sensor")
    if abs(start := _field(fields, "start", int)) > _LARGEST:
        raise ValueError("a timestamp is out of range")
    events = np.zeros(len(x), EVENT_DTYPE)
    events["t"] = np.frombuffer(times, "<i4" if len(times) == len(pixels) else "<i8")
    events["t"] += start
    events["x"], events["y"], events["p"] = x, y_and_p >> 1, y_and_p & 1
    return _with_sane_times(events)


def _records(fields: dict[str, Any], name: str, dtype: np.dtype[np.void]) -> Records:
    data = _field(fields, name, bytes)
    if len(data) % dtype.itemsize:
        raise ValueError(f"its {name} field ends in the middle of a record")
    return _with_sane_times(np.frombuffer(bytearray(data), dtype))


def _with_sane_times(records: Records) -> Records:
    if len(records) and not -_LARGEST <= records["t"].min() <= records["t"].max() <= _LARGEST:
        raise ValueError("a timestamp is out of range")
    return records


def _streams(fields: dict[str, Any]) -> tuple[str, ...]:
    named = _field(fields, "streams", list)
    return tuple(name for name in STREAMS if name in named)


def _pack(fields: dict[str, Any]) -> bytes:
    return bytes(msgpack.packb({"version": VERSION, **fields}))


def _unpack(data: bytes, longest: int) -> dict[str, Any]:
    if len(data) > longest:
        raise ValueError(f"it is over {longest} bytes long")
    try:
        fields = msgpack.unpackb(data, max_array_len=256, max_map_len=256)
    except (ValueError, TypeError, msgpack.UnpackException):
        fields = None
    if not isinstance(fields, dict):
        raise ValueError("it is not a message of asapd's")
    if (version := _field(fields, "version", int)) != VERSION:
        raise ValueError(f"it has version {version}, not {VERSION}: upgrade the older asapd")
    return fields


def _field(fields: dict[str, Any], name: str, kind: type[_Value]) -> _Value:
    value = fields.get(name)
    if type(value) is not kind:
        raise ValueError(f"its {name} field is missing, or of the wrong type")
    return value


_Number = TypeVar("_Number", int, float)


def _number(fields: dict[str, Any], name: str, kind: type[_Number], most: float) -> _Number:
    if not 0 <= (value := _field(fields, name, kind)) <= most:
        raise ValueError(f"its {name} field is out of range")
    return value
