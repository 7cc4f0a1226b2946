"""Event Stream 2, decoded by faery. The format counts rows from the bottom."""

import struct
from collections.abc import Iterator

import faery
import numpy as np

from asapd.base.chunk import Chunk
from asapd.base.records import Array, make_events
from asapd.formats.blanks import Blanks
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.words import end_of_words

_HEADER = struct.Struct("<12xB2xBHH")  # major version, type, width, height
_DVS, _ATIS = 1, 2
_EVENT_BYTES = 5
_SHORTEST_BLANK = 12  # events: zeros decode as one OFF event, again and again
# For each type: the most microseconds that an event and that an overflow byte add to the time, and
# the lowest byte that starts no event.
_TIMING = {_DVS: (126, 127, 0xFE), _ATIS: (62, 189, 0xFC)}


def open_file(file: RecordingFile) -> Contents:
    with file.path.open("rb") as source:
        header = source.read(_HEADER.size)
        if len(header) < _HEADER.size:
            raise file.broken_header()
        version, type_, width, height = _HEADER.unpack(header)
        if version != 2 or type_ not in _TIMING:
            raise file.error(
                "only Event Stream 2 of the DVS or ATIS type is read; convert it with faery"
            )
        written = end_of_words(source, _HEADER.size, 1)
        size = source.seek(-1, 2) + 1
        longest_step, per_overflow, least_filler = _TIMING[type_]
        ends_in_filler = source.read(1)[0] >= least_filler

    def read() -> Iterator[Chunk]:
        # faery is silent about a cut and decodes zeros as events, so the bytes are counted here.
        position, last, measurements = _HEADER.size, 0, 0
        blanks = Blanks(file, _SHORTEST_BLANK, _SHORTEST_BLANK)
        for packet in _packets(file):
            t = packet["t"].astype(np.int64)
            steps = np.diff(t, prepend=last)
            sizes = _EVENT_BYTES + (steps + per_overflow - 1 - longest_step) // per_overflow
            starts = position + np.cumsum(sizes) - sizes
            position, last = position + int(sizes.sum()), int(t[-1])
            on = packet["p"]
            is_change = ~packet["exposure"] if type_ == _ATIS else np.ones(len(t), bool)
            events = make_events(t, packet["x"], height - 1 - packet["y"], on)
            is_blank = is_change & ((steps | packet["x"] | packet["y"] | on) == 0)
            for span, after_gap in blanks.spans(is_blank[: np.searchsorted(starts, written)]):
                changes = events[span].compress(is_change[span])
                measurements += span.stop - span.start - len(changes)
                yield Chunk(changes, progress=position / size, after_gap=after_gap)
        if measurements:
            file.note(f"{measurements:,} exposure measurements were left out")
        if written < size or (position < size and not ends_in_filler):
            file.warn_cut_short(f"at byte {min(position, written)}")

    return Contents("Event Stream 2", (width, height), ("events",), read)


def _packets(file: RecordingFile) -> Iterator[Array]:
    try:
        with faery.es.Decoder(file.path, 0) as decoder:
            yield from (packet for packet in decoder if len(packet))
    except (GeneratorExit, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in faery's Rust is not an Exception
        raise file.error(f"it is damaged ({error}); copy or record the file again") from error
