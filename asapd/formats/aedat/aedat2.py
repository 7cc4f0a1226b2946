"""AEDAT 2.0, as jAER writes it: comment lines, then big-endian addresses with timestamps.

jAER counts rows from the bottom and mirrors the x of events. Here they come out as it shows them.
"""

import re
from collections.abc import Iterator

import numpy as np

from asapd.base.chunk import Chunk
from asapd.base.records import PULSE, Array, make_events, make_triggers
from asapd.formats.aedat.davis_words import DavisDecoder, is_pixel_event, pixel_address
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.merge import reorder
from asapd.formats.sensors import size_from_name
from asapd.formats.words import Unwrapper, word_blocks

_RECORD = np.dtype([("address", ">u4"), ("t", ">i4")])
# An address can begin with "#" too, but a zero byte soon follows.
_COMMENT = re.compile(rb"#[^\x00-\x08]*\n")
_LONGEST_LINE = 1 << 16
_DVS128_SIZE = (128, 128)
_DVS128_SYNC, _DVS128_LARGEST_ADDRESS = 0x8000, 0xFFFF
_DAVIS_SIZES = ((240, 180), (346, 260), (640, 480))


def open_file(file: RecordingFile) -> Contents:
    header = _read_header(file)
    start, text = len(header), header.decode(errors="replace")
    named = re.search(r"AEChip: *(?:\S*\.)?(\w+)", text)
    size = None
    if named:
        size = size_from_name(file, named[1])
        if size is None or not re.search(r"davis|dvs|tmpdiff", named[1], re.IGNORECASE):
            raise file.error(f"the addresses of its chip, {named[1]}, are not known; export text")
        is_dvs128 = bool(re.search(r"dvs128|tmpdiff128", named[1], re.IGNORECASE))
    else:
        first = next(word_blocks(file, start, _RECORD), None)
        if first is None:
            raise file.error("it names no chip and holds no events; check that it is whole")
        is_dvs128 = bool(np.median(first[0]["address"]) <= _DVS128_LARGEST_ADDRESS)
        file.note(f"no chip is named; its addresses are a {'DVS128' if is_dvs128 else 'DAVIS'}'s")

    def blocks() -> Iterator[tuple[Array, Array, float]]:
        unwrap = Unwrapper(32)
        for records, progress in word_blocks(file, start, _RECORD):
            yield records["address"].astype(np.int64), unwrap(records["t"]), progress

    if is_dvs128:
        return Contents(
            "AEDAT 2.0",
            _DVS128_SIZE,
            ("events", "triggers"),
            lambda: (_decode_dvs128(file, *block) for block in blocks()),
        )
    resolution = file.options.resolution or size or _smallest_davis(file, blocks())

    def read() -> Iterator[Chunk]:
        decoder = DavisDecoder(file, resolution, text)
        return reorder(decoder.decode(*block) for block in blocks())

    return Contents("AEDAT 2.0", resolution, ("events", "imu", "frames", "triggers"), read)


def _read_header(file: RecordingFile) -> bytes:
    lines = []
    with file.path.open("rb") as source:
        while _COMMENT.fullmatch(line := source.readline(_LONGEST_LINE)):
            if line == b"#\n" and source.peek(2)[1:2] == b"\0":
                break
            lines.append(line)
            if line.startswith(b"#End Of ASCII Header"):
                break
    if not lines or re.fullmatch(rb"#[ -~\r]{8,}", line):
        raise file.broken_header()
    return b"".join(lines)


def _decode_dvs128(file: RecordingFile, address: Array, t: Array, progress: float) -> Chunk:
    if np.median(address) > _DVS128_LARGEST_ADDRESS:
        raise file.error("its addresses are not a DVS128's; correct the AEChip line of its header")
    is_sync = address >= _DVS128_SYNC
    pixel = ~address[~is_sync]  # x, y and the polarity are all stored inverted
    events = make_events(t[~is_sync], pixel >> 1 & 0x7F, pixel >> 8 & 0x7F, pixel & 1)
    return Chunk(events, triggers=make_triggers(t[is_sync], PULSE), progress=progress)


def _smallest_davis(
    file: RecordingFile, blocks: Iterator[tuple[Array, Array, float]]
) -> tuple[int, int]:
    largest_x = largest_y = 0
    for address, _, _ in blocks:
        x, y = pixel_address(address[is_pixel_event(address)])
        largest_x, largest_y = x.max(initial=largest_x), y.max(initial=largest_y)
    for width, height in _DAVIS_SIZES:
        if largest_x < width and largest_y < height:
            file.note(
                f"{width}x{height} is the smallest DAVIS that fits the data (see --resolution)"
            )
            return width, height
    raise file.error("its addresses fit no DAVIS; give the sensor's size with --resolution")
