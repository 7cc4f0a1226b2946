"""Recognises a ROS message of events by its fields, whatever its package, and decodes it.

There are two kinds: an array with a message for each event, as in dvs_msgs, and a packet of bytes
with the name of their encoding, as in event_camera_msgs.
"""

import contextlib
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from asap_client._protocol import Records
from asapd.base.chunk import Chunk
from asapd.base.records import FALLING_EDGE, RISING_EDGE, Array, make_events, make_triggers
from asapd.formats.aedat.libcaer import CompressedDecoder, decode_plain
from asapd.formats.bags.definitions import Field, parse_definition
from asapd.formats.bags.serialised import Cursor, has_fixed_size
from asapd.formats.message_size import check_message_size
from asapd.formats.tables.columns import ROLES, role_named, unit_named
from asapd.formats.tables.time_unit import to_microseconds
from asapd.formats.word_decoder import Encoding, WordDecoder

_USUAL_DEFINITIONS = (
    "Header header\nuint32 height\nuint32 width\nEvent[] events\n"
    "===\nMSG: Event\nuint16 x\nuint16 y\ntime ts\nbool polarity",
    "Header header\nuint32 height\nuint32 width\nuint64 seq\nuint64 time_base\n"
    "string encoding\nbool is_bigendian\nuint8[] events",
)
_ON_THE_SENSORS_CLOCK = ("evt3", "mono", "trigger")
_MONO_RECORD = np.dtype([("ns", "<u4"), ("x", "<u2"), ("on_and_y", "<u2")])
_UNIX_NANOSECONDS = 10**18


class UnknownEncoding(Exception):
    """The message is whole, but its events cannot be decoded. The text says what to do."""


class _Layout(NamedTuple):
    fields: tuple[Field, ...]
    events: str  # the field that holds them
    columns: dict[str, str]  # the field of each of t, x, y and p; a packet has none


class EventDecoder:
    """Decodes one topic's messages in order, and tells what the last one was like."""

    def __init__(self, layout: _Layout, is_cdr: bool, warn: Callable[[str], None]) -> None:
        self._layout, self._is_cdr, self._warn = layout, is_cdr, warn
        self._evt3, self._compressed = WordDecoder(Encoding.EVT3), CompressedDecoder()
        self._sequence: int | None = None
        # A packet's own number counts messages. Tools that write bags put anything in a header's.
        self._sequence_counts = not layout.columns
        self._follows_damage = False
        self.encoding = "dvs_msgs" if layout.columns else ""
        self.resolution: tuple[int, int] | None = None
        self.stamp: int | None = None  # the header's, in microseconds of ROS's time
        self.time_offset = 0  # for a decoder of EVT3 that began in the middle
        self.splits_words = False  # whether a message has ended inside one

    @property
    def has_state(self) -> bool:
        """Whether a message's events depend on the messages before it."""
        return self.encoding in ("evt3", "libcaer_cmp")

    @property
    def has_sensor_time(self) -> bool:
        """Whether the events are on the sensor's clock, not on that of the headers."""
        return self.encoding in _ON_THE_SENSORS_CLOCK

    def decode(self, data: bytes) -> Chunk:
        """Raises ValueError for a damaged message. The first chunk after a loss is `after_gap`."""
        after_gap, self._follows_damage = self._follows_damage, True
        try:
            message = Cursor(data, self._is_cdr).message(self._layout.fields)
        except struct.error as error:
            raise ValueError("a field overruns its message") from error
        header = message.get("header")
        after_gap |= self._skips(message.get("seq", getattr(header, "sequence", None)))
        if after_gap:
            self._evt3.restart()
            self._compressed.restart()
        events = message[self._layout.events]
        chunk = Chunk(self._array(events)) if self._layout.columns else self._packet(message)
        width, height = message.get("width"), message.get("height")
        self.resolution = (int(width), int(height)) if width and height else None
        self.stamp = getattr(header, "stamp", None)
        chunk.after_gap |= after_gap
        self._follows_damage = False
        return chunk

    def afresh(self) -> "EventDecoder":
        return EventDecoder(self._layout, self._is_cdr, self._warn)

    def note_loss(self) -> None:
        """For a loss that the messages themselves may not show."""
        self._follows_damage = True

    def _skips(self, sequence: int | None) -> bool:
        last, self._sequence = self._sequence, sequence
        if last is None or sequence is None:
            return False
        self._sequence_counts |= sequence == last + 1
        if skips := self._sequence_counts and sequence > last + 1:
            self._warn("messages were lost on their way, so its events have gaps")
        return skips

    def _array(self, columns: dict[str, Array]) -> Records:
        t, x, y, on = (columns[self._layout.columns[role]] for role in ROLES)
        check_message_size(len(t))
        if t.dtype.names:
            t = t["s"].astype(np.int64) * 1_000_000 + t["ns"] // 1000
        elif not np.isfinite(t).all():
            raise ValueError("a time is not a number")
        elif len(t):
            t = to_microseconds(t, self._time_unit(t))
        if len(t) and t[0] > 0 and not t.all():
            raise ValueError("the message has a stretch of zeros")
        return make_events(t, x, y, on)

    def _time_unit(self, t: Array) -> str:
        if unit := unit_named(self._layout.columns["t"]):
            return unit
        unit = "s" if t.dtype.kind == "f" else "ns" if t[0] >= _UNIX_NANOSECONDS else "us"
        self._warn(f"its events' times are plain numbers, which are taken to be in {unit}")
        return unit

    def _packet(self, message: dict[str, Any]) -> Chunk:
        encoding, payload = message["encoding"], message[self._layout.events]
        time_base, is_big_endian = message["time_base"], bool(message.get("is_bigendian"))
        if not (encoding.isascii() and encoding.isprintable() and encoding):
            raise ValueError("no encoding")
        if self.encoding not in ("", encoding):
            raise ValueError("another encoding")
        self.encoding = encoding
        if encoding == "evt3":  # the sensor's own bytes, whatever the host was
            chunk = self._evt3.decode(payload)
            self.splits_words |= len(payload) % 2 == 1
            for records in (chunk.events, chunk.triggers) if self.time_offset else ():
                records["t"] += self.time_offset
            return chunk
        if encoding == "libcaer":
            return Chunk(decode_plain(payload, time_base // 1000))
        if encoding == "libcaer_cmp" and not is_big_endian:
            return Chunk(self._compressed.decode(payload, time_base // 1000))
        if encoding in ("mono", "trigger"):
            return _decode_mono(payload, time_base, is_big_endian, encoding == "trigger")
        raise UnknownEncoding(
            f"its events are encoded as {'big-endian ' * is_big_endian}{encoding}; "
            "use evt3, libcaer, libcaer_cmp or mono"
        )


def event_decoder(
    definition: str | None, first: bytes | None, is_cdr: bool, warn: Callable[[str], None]
) -> EventDecoder | None:
    """A decoder for a topic, or None if its messages are not events.

    `definition` is the text of a ROS 1 connection or an MCAP schema. Where there is none, the usual
    layouts are tried on `first`, a message of the topic, which is still to be given to `decode`.
    """
    with contextlib.suppress(ValueError):
        layout = _layout_of(parse_definition(definition or ""))
        return layout and EventDecoder(layout, is_cdr, warn)
    for usual in _USUAL_DEFINITIONS if first else ():
        layout = _layout_of(parse_definition(usual))
        if layout and first and _fits(layout, first, is_cdr):
            return EventDecoder(layout, is_cdr, warn)
    return None


def _layout_of(fields: tuple[Field, ...]) -> _Layout | None:
    scalars = {(field.name, field.type) for field in fields if not field.is_array}
    for field in (field for field in fields if field.is_array):
        if isinstance(field.type, tuple):
            if columns := _event_columns(field.type):
                return _Layout(fields, field.name, columns)
        elif field.type == "uint8" and {("encoding", "string"), ("time_base", "uint64")} <= scalars:
            return _Layout(fields, field.name, {})
    return None


def _event_columns(fields: Sequence[Field]) -> dict[str, str] | None:
    columns = {role: field.name for field in fields if (role := role_named(field.name))}
    return columns if len(columns) == len(ROLES) and has_fixed_size(fields) else None


def _fits(layout: _Layout, data: bytes, is_cdr: bool) -> bool:
    try:
        cursor = Cursor(data, is_cdr)
        message = cursor.message(layout.fields)
    except (ValueError, struct.error):
        return False
    if not cursor.is_at_end or max(message["width"], message["height"]) >= 1 << 15:
        return False
    if not layout.columns:
        return bool(message["encoding"].replace(".", "").isidentifier())
    events = message["events"]
    return bool((events["polarity"] <= 1).all() and (events["ts"]["ns"] < 10**9).all())


def _decode_mono(payload: memoryview, time_base: int, is_big: bool, is_trigger: bool) -> Chunk:
    words = np.frombuffer(payload, ">u8" if is_big else "<u8")
    if time_base >= 1 << 62 or len(words) - np.count_nonzero(words) > 2:
        raise ValueError("the message is damaged")
    records = words.astype("<u8", copy=False).view(_MONO_RECORD)
    t, on = (records["ns"].astype(np.int64) + time_base) // 1000, records["on_and_y"] >> 15
    if is_trigger:
        return Chunk(triggers=make_triggers(t, np.where(on, RISING_EDGE, FALLING_EDGE)))
    return Chunk(make_events(t, records["x"], records["on_and_y"] & 0x7FFF, on))
