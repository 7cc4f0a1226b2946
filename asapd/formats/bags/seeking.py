"""Finds a time in a bag. Its own index is by the time of recording, which is not the events'."""

import itertools
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import TypeVar

import numpy as np

from asapd.base.chunk import CannotSeek, Chunk, Index
from asapd.base.clock_resets import Times
from asapd.formats.bags.event_messages import EventDecoder, UnknownEncoding
from asapd.formats.bags.parts import Bag
from asapd.formats.file import RecordingFile
from asapd.formats.index import times_in
from asapd.formats.sorted_blocks import SAMPLES_FOR_A_START, SortedBlocks

# Decodes some topics in a range of the bag's blocks, with that decoder for the events.
Read = Callable[[list[str], range, EventDecoder], Iterator[Chunk]]

_Item = TypeVar("_Item")

_LARGEST_BLOCK = 64 << 20
_FEWEST_BLOCKS = 16  # a smaller bag is read whole in no time
_SAMPLES = 256
_MOST_MESSAGES_TO_WARM_UP = 1024
_EVT3_PERIOD = 1 << 24  # microseconds
_MOST_STAMP_ERROR = 2_000_000


class BagIndex(Index):
    """Raises CannotSeek, as may each method, if the bag must be read from its beginning."""

    def __init__(
        self,
        file: RecordingFile,
        bag: Bag,
        topics: dict[str, str],
        probe: EventDecoder,
        read: Read,
    ) -> None:
        """`topics` has the topic of each stream, and `probe` has decoded a message of events."""
        self._file, self._bag, self._topics, self._read = file, bag, topics, read
        self._probe, self._count = probe, bag.block_count()
        if self._count < _FEWEST_BLOCKS:
            raise CannotSeek
        self._sorted: dict[str, SortedBlocks] = {}
        self._samples = _SAMPLES
        self._origin: int | None = None  # an event's time less the stamp of its message
        # A search reads the very blocks that its window then needs.
        self._block = lru_cache(8)(self._read_block)
        self._messages = lru_cache(4)(self._read_messages)

    def read_from(self, start: int) -> tuple[range, EventDecoder]:
        """The blocks that a Reader needs, and a decoder for their events."""
        self._samples = SAMPLES_FOR_A_START
        firsts = [self._blocks_of("events").first_needed(start) or 0]
        for stream, topic in self._topics.items():
            if topic != self._topics["events"] and (span := self.span(stream)) and span[1] > start:
                firsts.append(self._blocks_of(stream).first_needed(start) or 0)
        return range(min(firsts), self._count), self._decoder_at(min(firsts))

    def span(self, stream: str) -> tuple[int, int] | None:
        return self._blocks_of(stream).span()

    def window(self, stream: str, start: int, end: int) -> Iterator[Chunk]:
        blocks = self._blocks_of(stream)
        was_sorted, chunks = blocks.is_sorted, []
        for number in blocks.touching(start, end):
            chunks += (block := self._block(stream, number))
            blocks.note(number, _times(block, stream))
        return iter(chunks) if blocks.is_sorted == was_sorted else self.window(stream, start, end)

    def _blocks_of(self, stream: str) -> SortedBlocks:
        if stream not in self._sorted:
            blocks = SortedBlocks(self._file, self._count, partial(self._times_of, stream))
            self._sorted[stream] = blocks.sample(self._samples)
        return self._sorted[stream]

    def _times_of(self, stream: str, number: int) -> Times:
        return _times(self._block(stream, number), stream)

    def _read_block(self, stream: str, number: int) -> list[Chunk]:
        topic = self._topics[stream]
        decoder = self._decoder_at(number) if topic == self._topics["events"] else self._probe
        chunks = _at_most(self._read([topic], range(number, number + 1), decoder), _size_of)
        for chunk in chunks:
            chunk.events = chunk.events.view()
            chunk.events.flags.writeable = False  # they are kept for the next window
        return chunks

    def _read_messages(self, number: int) -> list[bytes]:
        messages = self._bag.messages([self._topics["events"]], range(number, number + 1))
        return _at_most((data for topic, data, _ in messages if topic), len)

    def _decoder_at(self, number: int) -> EventDecoder:
        """Some encodings carry a row or a time from one message to the next."""
        if not (self._probe.has_state and number):
            return self._probe.afresh()
        earlier = (data for n in range(number - 1, -1, -1) for data in self._messages(n)[::-1])
        taken: list[bytes] = []
        while len(taken) < _MOST_MESSAGES_TO_WARM_UP:
            more = list(itertools.islice(earlier, len(taken) or 1))
            taken += more
            decoder = self._probe.afresh()
            times = _times([_decoded(decoder, data) for data in reversed(taken)], "events")
            if not more:  # it has begun at the beginning
                return decoder
            if len(times) and times[0] < times[-1]:
                if decoder.encoding == "evt3":
                    decoder.time_offset = self._missed_turns(decoder, int(times[-1]))
                return decoder
        raise CannotSeek

    def _missed_turns(self, decoder: EventDecoder, time: int) -> int:
        """EVT3's clock turns over every 16.8 s. The messages' stamps tell how often it has."""
        if self._origin is None:
            first = self._probe.afresh()
            for _, data, _ in self._bag.messages([self._topics["events"]]):
                if len(events := _decoded(first, data).events):
                    self._origin = int(events["t"][-1]) - (first.stamp or 0)
                    break
        if self._origin is None or not decoder.stamp:
            raise CannotSeek
        behind = self._origin + decoder.stamp - time
        offset = round(behind / _EVT3_PERIOD) * _EVT3_PERIOD
        if abs(behind - offset) > _MOST_STAMP_ERROR:
            raise CannotSeek
        return offset


def _at_most(items: Iterator[_Item], size_of: Callable[[_Item], int]) -> list[_Item]:
    """A part that was never closed has no index, and is one block of any size."""
    kept, size = [], 0
    for item in items:
        kept.append(item)
        if (size := size + size_of(item) + 1000) > _LARGEST_BLOCK:
            raise CannotSeek
    return kept


def _size_of(chunk: Chunk) -> int:
    return chunk.events.nbytes + sum(frame.image.nbytes for frame in chunk.frames)


def _decoded(decoder: EventDecoder, data: bytes) -> Chunk:
    try:
        chunk = decoder.decode(data)
    except (ValueError, UnknownEncoding):
        return Chunk()
    if decoder.splits_words:
        raise CannotSeek
    return chunk


def _times(chunks: list[Chunk], stream: str) -> Times:
    return np.concatenate([np.empty(0, np.int64), *(times_in(chunk, stream) for chunk in chunks)])
