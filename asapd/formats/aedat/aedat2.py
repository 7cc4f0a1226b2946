"""AEDAT 1.0 and 2.0, as jAER writes them: comment lines, then big-endian addresses with timestamps.

jAER counts rows from the bottom and mirrors the x of events. Here they come out as it shows them.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from asapd.base.chunk import Chunk
from asapd.base.errors import UserError
from asapd.base.records import PULSE, Array, make_events, make_triggers
from asapd.formats.aedat.davis_words import DavisDecoder, is_pixel_event, mirrored, pixel_address
from asapd.formats.aedat.jaer_cameras import choose_camera
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.merge import reorder
from asapd.formats.sensors import size_from_name
from asapd.formats.sizes import Extent
from asapd.formats.tables.time_unit import check_times_rise
from asapd.formats.words import Unwrapper
from asapd.formats.zero_runs import sound_blocks

# Addresses, times, the share of the file read, and whether a hole comes before them.
_Block = tuple[Array, Array, float, bool]

_RECORDS = {
    "AEDAT 1.0": np.dtype([("address", ">u2"), ("t", ">i4")]),
    "AEDAT 2.0": np.dtype([("address", ">u4"), ("t", ">i4")]),
}
_BLOCKS_SEARCHED_FOR_CAMERAS = 8
# An address can begin with "#" too, but a zero byte soon follows.
_COMMENT = re.compile(rb"#[^\x00-\x08]*\n")
_LONGEST_LINE = 1 << 16
_LONGEST_HEADER, _MOST_LINES = 16 << 20, 200_000  # jAER writes all its preferences there
_DVS128_SIZE = (128, 128)
_DVS128_SYNC, _DVS128_LARGEST_ADDRESS = 0x8000, 0xFFFF
_DVS640_SIZE, _DVS640_LARGEST_ADDRESS = (640, 480), 0xFFFFF
_DAVIS_SIZES = ((240, 180), (346, 260), (640, 480))


def open_file(file: RecordingFile) -> Contents:
    header = _read_header(file)
    start, text = len(header), header.decode(errors="replace")
    version = _version(file, text)

    def all_blocks() -> Iterator[_Block]:
        unwrap = Unwrapper(32)
        for data, progress, after_gap, _ in sound_blocks(file, start, _RECORDS[version].itemsize):
            records = np.frombuffer(data, _RECORDS[version])
            yield records["address"].astype(np.int64), unwrap(records["t"]), progress, after_gap

    first = next(all_blocks(), None)
    if first and file.options.format and not text.startswith("#!AER-DAT"):
        check_times_rise(file, first[1])
    named = re.search(r"AEChip: *(?:\S*\.)?(\w+)", text)
    chip = named[1] if named else ""
    if chip:
        if not re.search(r"davis|dvs|tmpdiff", chip, re.IGNORECASE):
            raise _unknown_chip(file, chip)
        is_dvs128 = bool(re.search(r"dvs128|tmpdiff128", chip, re.IGNORECASE))
    elif first is None:
        raise file.error("it names no chip and holds no events; check that it is whole")
    else:
        is_dvs128 = _mostly(first[0] <= _DVS128_LARGEST_ADDRESS)
    # A DAVIS has its row in higher bits.
    may_be_dvs640 = "dvs640" in chip.lower() or not (chip or is_dvs128)
    if first and may_be_dvs640 and _mostly(first[0] <= _DVS640_LARGEST_ADDRESS):
        if not chip:
            file.note("no chip is named; its addresses are a DVS640's")
        return Contents(
            version,
            _DVS640_SIZE,
            ("events",),
            lambda: (_decode_dvs640(*block) for block in all_blocks()),
        )
    sample = itertools.islice(all_blocks(), _BLOCKS_SEARCHED_FOR_CAMERAS)
    pick = choose_camera(file, chip, is_dvs128, (block[0] for block in sample))
    size = size_from_name(file, chip)
    if not chip:
        file.note(f"no chip is named; its addresses are a {'DVS128' if is_dvs128 else 'DAVIS'}'s")
    elif size is None:
        raise _unknown_chip(file, chip)

    def blocks() -> Iterator[_Block]:
        for address, t, progress, after_gap in all_blocks():
            if pick:
                keep, address = pick(address)
                address, t = address[keep], t[keep]
            yield address, t, progress, after_gap

    if is_dvs128:
        return Contents(
            version,
            _DVS128_SIZE,
            ("events", "triggers"),
            lambda: (_decode_dvs128(file, *block) for block in blocks()),
        )
    resolution = file.options.resolution or size or _davis_size(file, blocks())

    def read() -> Iterator[Chunk]:
        decoder = DavisDecoder(file, resolution, text)
        return reorder(decoder.decode(*block) for block in blocks())

    streams = ("events", "triggers") if pick else ("events", "imu", "frames", "triggers")
    # A chip's name says that it has a colour filter, but not how that lies.
    mosaic = "unnamed" if re.search("colou?r|rgb|cdavis", chip, re.IGNORECASE) else None
    return Contents(version, resolution, streams, read, colour_filter=mosaic)


def _mostly(are_so: Array) -> bool:
    return bool(are_so.mean() >= 0.9)


def _unknown_chip(file: RecordingFile, chip: str) -> UserError:
    return file.error(f"the addresses of its chip, {chip}, are not known; export text")


def _version(file: RecordingFile, header: str) -> str:
    """The first files had no version line."""
    if stated := re.match(r"#!AER-DAT([12])", header):
        return f"AEDAT {stated[1]}.0"
    is_second = file.options.format == "aedat2" or "int32 address" in header
    return "AEDAT 2.0" if is_second else "AEDAT 1.0"


def _read_header(file: RecordingFile) -> bytes:
    lines = []
    with file.path.open("rb") as source:
        while _COMMENT.fullmatch(line := source.readline(_LONGEST_LINE)):
            if line == b"#\n" and source.peek(2)[1:2] == b"\0":
                break
            lines.append(line)
            if len(lines) > _MOST_LINES:
                raise file.past_limit(f"its header has more than {_MOST_LINES:,} lines")
            if source.tell() > _LONGEST_HEADER:
                raise file.long_header(_LONGEST_HEADER)
            if line.startswith(b"#End Of ASCII Header"):
                break
    if not (lines or file.options.format) or re.fullmatch(rb"#[ -~\r]{8,}", line):
        raise file.broken_header()
    return b"".join(lines)


def _decode_dvs128(
    file: RecordingFile, address: Array, t: Array, progress: float, after_gap: bool
) -> Chunk:
    if len(address) and np.median(address) > _DVS128_LARGEST_ADDRESS:
        raise file.error("its addresses are not a DVS128's; correct the AEChip line of its header")
    is_sync = address >= _DVS128_SYNC
    pixel = ~address[~is_sync]  # x, y and the polarity are all stored inverted
    events = make_events(t[~is_sync], pixel >> 1 & 0x7F, pixel >> 8 & 0x7F, pixel & 1)
    triggers = make_triggers(t[is_sync], PULSE)
    return Chunk(events, triggers=triggers, progress=progress, after_gap=after_gap)


def _decode_dvs640(address: Array, t: Array, progress: float, after_gap: bool) -> Chunk:
    x, y = map(mirrored, (address >> 1 & 0x3FF, address >> 11), _DVS640_SIZE)
    return Chunk(make_events(t, x, y, address & 1), progress=progress, after_gap=after_gap)


def _davis_size(file: RecordingFile, blocks: Iterator[_Block]) -> tuple[int, int]:
    """For a file that names no chip. Its events are mirrored, so a wrong size shifts them all."""
    calibrated = file.options.calibrated_size
    extent = Extent()
    for address, _, progress, _ in itertools.islice(blocks, 4 if calibrated else None):
        extent.add(*pixel_address(address[is_pixel_event(address)]))
        file.show_search_for_size(progress)
    for width, height in [calibrated] if calibrated else _DAVIS_SIZES:
        if not extent.fits((width, height)):
            continue
        if calibrated:
            file.note(f"no sensor size is given; {width}x{height} is from the calibration")
        else:
            file.warn(
                f"its coordinates depend on the sensor's size, which it does not give: {width}x"
                f"{height} is the smallest DAVIS that fits; if that is wrong, give --resolution"
            )
        return width, height
    misfit = "do not fit the calibration" if calibrated else "fit no DAVIS"
    raise file.error(f"its addresses {misfit}; give the sensor's size with --resolution")
