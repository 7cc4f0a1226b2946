"""The device alone, on a real pipe."""

import os

import pytest

from asapd.base.errors import UserError
from asapd.formats import ReadOptions
from asapd.formats.word_decoder import Encoding
from asapd.sources.live.device import DeviceAwayError
from asapd.sources.raw import device as raw_device
from asapd.sources.raw.opener import RawOpener
from support.raw_words import encode, header, runs_between_gaps
from support.recordings import SIZE, random_events

EVENTS = random_events(3000)


@pytest.fixture
def start(tmp_path):
    """Gives a device whose stream begins with those bytes, and the pipe's other end."""
    os.mkfifo(path := tmp_path / "pipe")
    opener = RawOpener(str(path), ReadOptions())
    with pytest.raises(DeviceAwayError, match="waiting for a stream"):
        opener.open()
    with path.open("wb", buffering=0) as writer:

        def start(encoding, data=b""):
            writer.write(header(encoding, SIZE) + data)
            return opener.open(), writer

        yield start


def drain(device):
    return [chunk for _ in range(99) for chunk in iter(device.read, None)]


def test_what_waited_in_the_pipe_is_dated_by_its_newest_word(start, monkeypatch):
    monkeypatch.setattr("asapd.sources.raw.opener.READ_BYTES", 4096)
    monkeypatch.setattr(raw_device, "READ_BYTES", 4096)
    device, _ = start(Encoding.EVT3, encode(Encoding.EVT3, EVENTS))
    assert device.read().events["t"][-1] < device.clock_reading[0] == EVENTS["t"][-1]


@pytest.mark.parametrize("encoding", [Encoding.EVT3, Encoding.EVT21], ids=str)
def test_a_backlog_that_is_shed_is_skipped_as_a_gap(start, monkeypatch, encoding):
    monkeypatch.setattr(raw_device, "READ_BYTES", 4099)
    monkeypatch.setattr(raw_device, "_LONGEST_SKIPPING", 60)
    data = encode(encoding, EVENTS)
    data += bytes([0xF0]) * (-(len(data) - 1001) % 4099 // 8 * 8)  # fills the last read
    device, writer = start(encoding, data[:1001])
    chunks = drain(device)
    writer.write(data[1001:])
    chunks.append(device.read())
    assert device.shed(1000.0)
    before, after = runs_between_gaps(chunks + drain(device))
    assert before == EVENTS[: len(before)].tolist()
    assert after == EVENTS[-len(after) :].tolist()
    assert 200 < len(before) < len(before) + len(after) < len(EVENTS) / 2
    assert device.read() is None


@pytest.mark.parametrize(
    ("silence", "resumes_at", "restarts"),
    [(2, 1500, 0), (2, 2500, 1), (0.5, 2500, 0), (20, 1500, 1)],
)
def test_only_a_leap_after_a_silence_sets_the_clock_anew(
    start, monkeypatch, silence, resumes_at, restarts
):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

    monkeypatch.setattr(raw_device, "time", clock := Clock())
    device, writer = start(Encoding.EVT3, encode(Encoding.EVT3, EVENTS[:1500]))
    clock.now += silence
    drain(device)
    writer.write(encode(Encoding.EVT3, EVENTS[resumes_at:]))
    drain(device)
    assert device.clock_restarts == restarts


def test_endless_garbage_does_not_keep_the_loop(start):
    device, writer = start(Encoding.EVT3)
    drain(device)
    writer.write(bytes(60_000))
    assert len(device.read().events) == 0
    writer.write(bytes(60_000))
    assert device.read() is None


@pytest.mark.parametrize(
    ("address", "options", "said"),
    [
        ("", {}, "raw://HOST:PORT"),
        ("//robot", {}, "raw://HOST:PORT"),
        ("//robot:99999", {}, "raw://HOST:PORT"),
        ("/", {}, "is a folder"),
        ("-", {"format": "aedat4"}, "evt2, evt21 or evt3"),
        ("-", {"select": "left"}, "not for a raw stream"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_opened(address, options, said):
    with pytest.raises(UserError, match=said):
        RawOpener(address, ReadOptions(**options))


def test_a_stray_time_word_at_the_end_of_a_read_does_not_move_the_clock(start):
    first, second = EVENTS[:1500], EVENTS[1500:]
    stray = (0x81000000 | int(first["t"][-1]) >> 6).to_bytes(4, "little")
    device, writer = start(Encoding.EVT2, encode(Encoding.EVT2, first) + stray)
    chunks = drain(device)
    assert device.complete_until <= device.clock_reading[0] <= first["t"][-1]
    writer.write(encode(Encoding.EVT2, second))
    assert runs_between_gaps(chunks + drain(device)) == [EVENTS.tolist()]


def test_events_that_wait_for_a_second_time_word_come_when_the_stream_ends(start):
    events = EVENTS[:2].copy()
    events["t"] = 0, 900_000_000
    device, writer = start(Encoding.EVT2, encode(Encoding.EVT2, events, beats=events["t"]))
    assert runs_between_gaps(drain(device)) == [events[:1].tolist()]
    writer.close()
    assert device.read().events.tolist() == events[1:].tolist()
