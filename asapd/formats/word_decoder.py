"""Turns a sensor's bytes into chunks, wherever they are cut. The state machines are in C."""

import copy
from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from asap_client import EVENT_DTYPE, TRIGGER_DTYPE
from asap_client._protocol import Records
from asapd import _core
from asapd.base.arrays import copied, join_events
from asapd.base.chunk import MAX_CHUNK_EVENTS, NO_EVENTS, NO_IMU, NO_TRIGGERS, Chunk
from asapd.formats.message_size import check_message_size

Bytes = bytes | memoryview
State = tuple[_core.WordDecoder, bytes, bool]

_MOST_TRIGGERS = 1024
_WORDS_IN_DOUBT = 16  # garbage can pass for a few words before one of them is impossible
# Microseconds by which a clock without a sensor's beat may jump before a second word confirms it.
_LIVE_SLACK, _ANY_JUMP = 100_000, 1 << 40


class Encoding(IntEnum):
    """As in core/decoders/words.h. The legacy EVT2.1 sends the upper half of each word first."""

    EVT2, EVT21, EVT21_LEGACY, EVT3, LIBCAER_CMP = range(5)

    @property
    def word_size(self) -> int:
        return (4, 8, 8, 2, 2)[self]


class Stop(IntEnum):
    """As in core/decoders/words.h."""

    END, WAIT, FULL, LEAP, FAULT = range(5)


_WAIT, _FULL, _LEAP, _FAULT = map(int, (Stop.WAIT, Stop.FULL, Stop.LEAP, Stop.FAULT))  # quicker


class WordDecoder:
    """Given the `sensor`'s size, it takes impossible words for garbage, and finds its way back.

    A TIME_HIGH that jumps may be damaged, so it and its events can wait for the next one.
    """

    def __init__(
        self,
        encoding: Encoding,
        sensor: tuple[int, int] | None = None,
        origin: int = 0,
        always_waits: bool = False,
    ) -> None:
        """`origin` is added to every time. `always_waits` suits a file, where waiting is free."""
        self._slack = 0 if always_waits else _LIVE_SLACK if sensor else _ANY_JUMP
        self.faults = 0
        self.expects_gap = False  # the next events follow a hole
        self._machine = _core.WordDecoder(encoding, *(sensor or (0, 0)), origin)
        self._word_size = encoding.word_size
        self._unfinished = b""
        self._to_skip = 0
        self._events = np.empty(MAX_CHUNK_EVENTS, EVENT_DTYPE)
        self._triggers = np.empty(_MOST_TRIGGERS, TRIGGER_DTYPE)

    @property
    def time(self) -> int | None:
        """What the sensor's clock last read. It goes on in a still scene."""
        return self._machine.time

    @property
    def rows_outside(self) -> int:
        """How often EVT3 has named a row that the sensor lacks, whose events were left out."""
        return self._machine.rows_outside

    def chunks(self, data: Bytes, elapsed: float = 0.0) -> Iterator[Chunk]:
        """None is empty, and a hole comes only between two.

        `elapsed` is the seconds since the last bytes came, which explain a jump of the clock.
        """
        # Twice, since those bytes may have been late.
        return self._chunks(data, int(2e6 * elapsed), self._slack)

    def finish(self) -> Iterator[Chunk]:
        """What still waits when no more bytes will come. A sensor's last jump is not believed."""
        yield from self._chunks(b"", 0, _ANY_JUMP)
        if len(self._unfinished) >= self._word_size:
            self.restart()
            yield Chunk(after_gap=True)

    def _chunks(self, data: Bytes, elapsed: int, slack: int) -> Iterator[Chunk]:
        rest = memoryview(self._unfinished + data if self._unfinished else data)
        if self._to_skip:
            rest, self._to_skip = rest[self._to_skip :], max(self._to_skip - len(rest), 0)
        stop = _FULL
        while stop > _WAIT:
            before = self._machine.copy()
            arguments = self._events, self._triggers, elapsed, slack
            used, events, triggers, stop = self._machine.decode(rest, *arguments)
            if stop == _FAULT:
                self._machine = before
                sound = rest[: max(used - _WORDS_IN_DOUBT * self._word_size, 0)]
                _, events, triggers, _ = before.decode(sound, *arguments)
                before.forget(True)
                self.faults += 1
            if events or triggers:
                signals = self._triggers[:triggers].copy() if triggers else NO_TRIGGERS
                yield Chunk(self._take_events(events), NO_IMU, signals, (), 0.0, self.expects_gap)
            # The mark stays until events have carried it.
            self.expects_gap = stop >= _LEAP or (self.expects_gap and not events)
            rest = rest[used:]
        self._unfinished = bytes(rest)

    def decode(self, data: Bytes) -> Chunk:
        """As one chunk, which is marked if there is a hole before it or inside it."""
        chunks, count = [], 0
        for chunk in self.chunks(data):
            chunks.append(chunk)
            check_message_size(count := count + len(chunk.events) + len(chunk.triggers))
        if len(chunks) < 2:
            return chunks[0] if chunks else Chunk()
        return Chunk(
            join_events([chunk.events for chunk in chunks]),
            triggers=np.concatenate([chunk.triggers for chunk in chunks]),
            after_gap=any(chunk.after_gap for chunk in chunks),
        )

    def restart(self) -> None:
        """Bytes were lost: no event is given until its time and its row are known again."""
        self._machine.forget(False)
        self._unfinished, self.expects_gap = b"", True

    def skip(self, count: int) -> None:
        """That many bytes were left out, so the next need not be the first of a word."""
        self._to_skip = (self._to_skip - len(self._unfinished) - count) % self._word_size
        self.restart()

    def copy(self) -> "WordDecoder":
        """A decoder in the same state. Only one of the two may go on, since they share memory."""
        twin = copy.copy(self)
        twin._machine = self._machine.copy()
        return twin

    def state(self) -> State:
        """Unlike a copy, it is small enough to keep by the thousand."""
        return self._machine.copy(), self._unfinished, self.expects_gap

    def resume(self, state: State) -> None:
        machine, self._unfinished, self.expects_gap = state
        self._machine = machine.copy()

    def _take_events(self, count: int) -> Records:
        events = self._events[:count]
        if count < MAX_CHUNK_EVENTS // 2:  # the receiver must not keep much more than it sees
            return copied([events]) if count else NO_EVENTS
        self._events = np.empty(MAX_CHUNK_EVENTS, EVENT_DTYPE)
        return events
