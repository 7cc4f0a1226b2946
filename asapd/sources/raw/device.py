"""A sensor's words as a live device, and one stream of them from its header to its end."""

import logging
import math
import os
import select
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable

from asapd.base.chunk import Chunk
from asapd.formats.prophesee.header import Header, find_header
from asapd.formats.word_decoder import Encoding, WordDecoder
from asapd.sources.live.device import Device

log = logging.getLogger(__name__)

READ_BYTES = 1 << 17

_SHORT_READ = 2048  # a terminal gives at most 4 KiB at once, however much waits
_MOST_BYTES_AN_EVENT = (
    64  # more is a still scene or garbage, and neither needs another read at once
)
_MOST_EVENTS_AHEAD = 1 << 20
_MOST_READS_AHEAD = 16  # twice what a pipe holds
_LONGEST_SKIPPING = 0.005
_LONGEST_REFILL = 0.0003  # of a pipe, by a writer that has a backlog of its own
_MEMORY, _LONGEST_STEP = 0.9, 10_000  # of the byte rate; a longer step is a silence
_LATENESS = 32  # microseconds by which an event may trail the sensor's clock
_SILENCE = 1.0
_EVT3_WRAP = 16.0  # seconds, nearly
_WARNING_INTERVAL = 60.0

# Is told why the stream has ended, and the start of the next if that has come. Gives what to raise.
Ending = Callable[[str, bytes], Exception]


class WordDevice(Device):
    """Decodes and dates the bytes that a subclass receives."""

    streams = ("events", "triggers")
    # A sensor's clock never pauses, so bytes that come late have waited, wherever that was.
    longest_unseen_wait = math.inf

    def __init__(
        self, name: str, encoding: Encoding, resolution: tuple[int, int], origin: int = 0
    ) -> None:
        self.name, self.resolution = name, resolution
        self._encoding, self._decoder = encoding, WordDecoder(encoding, resolution, origin)
        self._chunks: deque[Chunk] = deque()
        self._is_drained = False
        self._arrival = time.monotonic()  # of the bytes last received
        self._silence = 0.0  # the longest since the clock was last read
        self._bytes = self._span = 0.0  # of late, and the sensor's microseconds that they took
        self._warned: dict[str, float] = {}

    def read(self) -> Chunk | None:
        if not self._chunks and not self._is_drained and (data := self._receive()):
            before = self._decoder.time
            self._decode(data)
            if before is not None and (after := self._decoder.time) is not None:
                self._bytes = _MEMORY * self._bytes + len(data)
                self._span = _MEMORY * self._span + min(max(after - before, 0), _LONGEST_STEP)
        if self._chunks:
            return self._chunks.popleft()
        self._is_drained = False
        if (now := self._decoder.time) is not None:
            self.complete_until = now - _LATENESS
        return None

    def shed(self, seconds: float) -> bool:
        """Decoding is most of the cost, so bytes are skipped, and their events are not counted."""
        skipped, newest = self._skip(seconds)
        if skipped:
            self.lost_events += sum(len(chunk.events) for chunk in self._chunks)
            self._chunks.clear()
            self._decoder.skip(skipped)
            self.sheds += 1
            self._warn("%s sends more than can be decoded: some is skipped, and not counted")
        self._decode(newest)
        self._is_drained = False
        return skipped > 0

    def _skip(self, seconds: float) -> tuple[int, bytes]:
        """How many bytes were passed over, and those that follow them."""
        wanted = seconds * 1e6 * self._bytes / self._span if self._span else math.inf
        skipped, newest, deadline = 0, b"", time.monotonic() + _LONGEST_SKIPPING
        while skipped < wanted and time.monotonic() < deadline:
            if data := self._receive():
                skipped, newest = skipped + len(newest), data
            elif not select.select([self.doorbell or 0], (), (), _LONGEST_REFILL)[0]:
                break
        return skipped, newest

    @abstractmethod
    def _receive(self) -> bytes:
        """The next bytes, or none if nothing waits."""

    @abstractmethod
    def _decode(self, data: bytes) -> None:
        """Decodes them, and gives the chunks to `_keep`."""

    def _keep(self, chunks: list[Chunk]) -> None:
        if (now := self._decoder.time) is not None:
            self._check_for_restart(chunks)
            self.clock_reading = (now, self._arrival)
        self._chunks += chunks or [Chunk()]

    def _check_for_restart(self, chunks: list[Chunk]) -> None:
        """After a silence, a leap may be a clock that began anew. EVT3's cannot show a long one."""
        has_leapt = self._decoder.expects_gap or any(chunk.after_gap for chunk in chunks)
        is_lost = self._encoding == Encoding.EVT3 and self._silence > _EVT3_WRAP
        self.clock_restarts += is_lost or (has_leapt and self._silence > _SILENCE)
        self._silence = 0.0

    def _warn(self, message: str) -> None:
        if self._arrival - self._warned.get(message, -math.inf) >= _WARNING_INTERVAL:
            self._warned[message] = self._arrival
            log.warning(message, self.name)


class RawDevice(WordDevice):
    def __init__(
        self,
        name: str,
        descriptor: int,
        header: Header,
        encoding: Encoding,
        resolution: tuple[int, int],
        ending: Ending,
    ) -> None:
        super().__init__(name, encoding, resolution, header.t0)
        self.model, self.serial = header.model, header.serial
        self.doorbell = self._descriptor = descriptor
        self._ending = ending
        self._end: tuple[str, bytes] | None = None
        self._previous_arrival = self._last_look = self._arrival

    def begin(self, data: bytes) -> None:
        """Also takes all that waits, since only its newest word can date the oldest."""
        self._decode(data)
        for _ in range(_MOST_READS_AHEAD):
            waiting = sum(len(chunk.events) for chunk in self._chunks)
            if waiting > _MOST_EVENTS_AHEAD or not (data := self._receive()):
                break
            self._decode(data)
        self._is_drained = False

    def read(self) -> Chunk | None:
        if (chunk := super().read()) is None and self._end:
            self._chunks += self._decoder.finish()
            if not self._chunks:
                raise self._ending(*self._end)
            return self._chunks.popleft()
        return chunk

    def _receive(self) -> bytes:
        if self._end:
            return b""
        try:
            data = os.read(self._descriptor, READ_BYTES)
        except BlockingIOError:
            self._last_look = time.monotonic()
            return b""
        except OSError as error:
            self._end = (f"was cut off ({error.strerror})", b"")
            return b""
        if not data:
            self._end = ("has ended", b"")
        self._silence = max(self._silence, self._last_look - self._arrival)
        self._previous_arrival, self._arrival = self._arrival, time.monotonic()
        return data

    def _decode(self, data: bytes) -> None:
        before = self._decoder.copy()
        chunks = list(self._decoder.chunks(data, self._arrival - self._previous_arrival))
        if self._decoder.faults != before.faults:
            # One writer may follow another with no end between them. Its header is no garbage.
            if (start := find_header(data)) is None:
                self._warn(
                    "%s sent garbage, which is left out as a gap; if it goes on, check the "
                    "link, --format and --resolution"
                )
            else:
                self._decoder, chunks = before, list(before.chunks(data[:start]))
                self._end = ("has begun anew", data[start:])
        if self._decoder.rows_outside != before.rows_outside:
            self._warn("%s sent rows outside the sensor, which are left out; check --resolution")
        self._keep(chunks)
        events = sum(len(chunk.events) for chunk in chunks)
        self._is_drained = not _SHORT_READ <= len(data) <= _MOST_BYTES_AN_EVENT * events
