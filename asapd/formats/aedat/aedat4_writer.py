"""Encodes the parts of an AEDAT 4.0 file: its header, its packets and its index. No I/O."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree import ElementTree

import lz4.frame
import numpy as np

from asap_client import Calibration, Frame
from asap_client._protocol import Records, encode_calibration
from asapd.base.clock_resets import resets_in
from asapd.base.records import STANDARD_GRAVITY
from asapd.base.text import printable, to_json
from asapd.formats.aedat.flatbuffer_writer import (
    VECTOR,
    list_of_structs,
    list_of_tables,
    table_type,
    with_vector,
)
from asapd.formats.aedat.libcaer import COLOUR_FILTERS

STREAM_TYPES = {"events": "EVTS", "frames": "FRME", "imu": "IMUS", "triggers": "TRIG"}
PACKET_HEADER = struct.Struct("<ii")  # stream, size
NO_INDEX = -1
COLOUR_FILTER_NUMBERS = {name: number - 1 for number, name in COLOUR_FILTERS.items()}

_VERSION_LINE = b"#!AER-DAT4.0\r\n"
_LZ4 = 1
_MOST_RECORDS = 16384  # in a packet: a reader unpacks all of it for the shortest window

_HEADER = table_type([("compression", "<i4"), ("index", "<i8"), (VECTOR, "<u4")])
_IMU_FIELDS = ["temperature", *(f"{sensor}_{axis}" for sensor in ("g", "turn") for axis in "xyz")]
_IMU = table_type([("t", "<i8"), *((name, "<f4") for name in _IMU_FIELDS)])
_TRIGGER = table_type([("t", "<i8"), ("kind", "i1")])
_FRAME = table_type(
    [
        *((name, "<i8") for name in ("t", "start", "end", "exposure_start", "exposure_end")),
        ("format", "u1"),
        *((name, "<i2") for name in ("width", "height", "x", "y")),
        (VECTOR, "<u4"),
        ("exposure", "<i8"),
    ]
)
_INDEX_ENTRY = table_type(
    [
        ("position", "<i8"),
        ("header", "<i4", (2,)),
        *((name, "<i8") for name in ("count", "earliest", "latest")),
    ]
)


@dataclass(frozen=True)
class Camera:
    name: str
    resolution: tuple[int, int]
    streams: tuple[str, ...]  # a stream's number in the file is its place here
    model: str | None = None
    serial: str | None = None
    calibration: Calibration | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    colour_filter: str | None = None
    part: int | None = None  # its number, in a folder of parts
    after_gap: bool = False  # something is missing between the part before and this one


class Packet(NamedTuple):
    stream: str
    body: bytes
    records: int
    earliest: int
    latest: int


def camera_name(model: str | None, serial: str | None) -> str:
    """dv-processing names a camera so, and finds its calibration by that name."""
    return "_".join(filter(None, (model, serial)))


def header(camera: Camera, index: int = NO_INDEX) -> bytes:
    """Its size does not depend on `index`, so it can be written over when that is known."""
    table = np.zeros(1, _HEADER)
    table["compression"], table["index"] = _LZ4, index
    description = _describe(camera)
    return _VERSION_LINE + with_vector("IOHE", table, len(description), memoryview(description))


def _describe(camera: Camera) -> bytes:
    def node(parent: ElementTree.Element, name: str, **values: str | int) -> ElementTree.Element:
        path = f"{parent.get('path', '/')}{name}/"
        child = ElementTree.SubElement(parent, "node", name=name, path=path)
        for key, value in values.items():
            kind = "int" if isinstance(value, int) else "string"
            ElementTree.SubElement(child, "attr", key=key, type=kind).text = str(value)
        return child

    root = ElementTree.Element("dv", version="2.0")
    outputs = node(root, "outInfo")
    width, height = camera.resolution
    names = {"source": camera.name, "model": camera.model, "serial": camera.serial}
    names_given = {key: printable(text) for key, text in names.items() if text}
    for number, name in enumerate(camera.streams):
        output = node(
            outputs,
            str(number),
            compression="LZ4",
            originalModuleName="asapd",
            originalOutputName=name,
            typeDescription=name,
            typeIdentifier=STREAM_TYPES[name],
        )
        size = {"sizeX": width, "sizeY": height} if name in ("events", "frames") else {}
        if size and camera.colour_filter in COLOUR_FILTER_NUMBERS:
            size["colorFilter"] = COLOUR_FILTER_NUMBERS[camera.colour_filter]
        node(output, "info", **size, **names_given, **(_notes(camera) if name == "events" else {}))
    return ElementTree.tostring(root, encoding="unicode").encode()


def _notes(camera: Camera) -> dict[str, str]:
    """What the format has no place for, in attributes that other readers pass over."""
    notes = {
        "asapdCalibration": camera.calibration and encode_calibration(camera.calibration),
        "asapdSettings": camera.settings or None,
        "asapdPart": camera.part,
        "asapdAfterGap": camera.after_gap or None,
    }
    return {key: to_json(value) for key, value in notes.items() if value is not None}


def record_packets(stream: str, records: Records) -> Iterator[Packet]:
    """Events, IMU samples or triggers. No packet spans a reset of the clock."""
    cuts = {*resets_in(records["t"]).tolist(), *range(_MOST_RECORDS, len(records), _MOST_RECORDS)}
    for part in np.split(records, sorted(cuts)) if len(records) else ():
        times = part["t"]
        body = _compress(_ENCODERS[stream](part))
        yield Packet(stream, body, len(part), int(times.min()), int(times.max()))


def _events(events: Records) -> bytes:
    return list_of_structs("EVTS", events)


def _imu(samples: Records) -> bytes:
    tables = np.zeros(len(samples), _IMU)
    tables["t"], tables["temperature"] = samples["t"], samples["temperature"]
    for column, axis in enumerate("xyz"):
        tables[f"g_{axis}"] = samples["acceleration"][:, column] / STANDARD_GRAVITY
        tables[f"turn_{axis}"] = samples["angular_velocity"][:, column] / (math.pi / 180)
    return list_of_tables("IMUS", tables)


def rounds(samples: Records) -> bool:
    """Whether the format's 32-bit floats change these IMU samples."""
    units = {
        "temperature": 1.0,
        "acceleration": STANDARD_GRAVITY,
        "angular_velocity": math.pi / 180,
    }
    return len(samples) > 0 and not all(
        np.array_equal((samples[name] / unit).astype("f4").astype("f8") * unit, samples[name], True)
        for name, unit in units.items()
    )


def _triggers(triggers: Records) -> bytes:
    tables = np.zeros(len(triggers), _TRIGGER)
    tables["t"], tables["kind"] = triggers["t"], triggers["kind"]
    return list_of_tables("TRIG", tables)


_ENCODERS = {"events": _events, "imu": _imu, "triggers": _triggers}


def frame_packet(frame: Frame) -> Packet:
    image, table = np.ascontiguousarray(frame.image), np.zeros(1, _FRAME)
    height, width, channels = (*image.shape, 1)[:3]
    exposure = round(frame.exposure * 1e6)
    table["t"] = table["start"] = table["exposure_start"] = frame.t
    table["end"] = table["exposure_end"] = frame.t + exposure
    table["format"] = 8 * (channels - 1) + 2 * (image.itemsize == 2)  # as OpenCV numbers them
    table["width"], table["height"], table["exposure"] = width, height, exposure
    table["x"], table["y"] = np.clip(frame.position, -(2**15), 2**15 - 1)
    body = _compress(with_vector("FRME", table, image.nbytes, image.data))
    return Packet("frames", body, 1, frame.t, frame.t)


def index_entry(packet: Packet, stream_number: int, body_position: int) -> bytes:
    entry = np.zeros(1, _INDEX_ENTRY)
    entry[0] = (0, body_position, (stream_number, len(packet.body)), *packet[2:])
    return entry.data.tobytes()


def index(entries: bytearray) -> bytes:
    """`entries` is the bytes of every `index_entry`."""
    return _compress(list_of_tables("FTAB", np.frombuffer(bytearray(entries), _INDEX_ENTRY)))


def _compress(data: bytes) -> bytes:
    return bytes(lz4.frame.compress(data))
