import logging

import faery
import numpy as np
import pytest

from asapd.formats import words as word_files
from asapd.formats.word_decoder import Encoding
from core import plain_words
from support.raw_words import PROPHESEE, encode, header, runs_between_gaps
from support.recordings import (
    SIZE,
    assert_same_events,
    random_events,
    read_whole,
    refusal,
    warnings_in,
)

EVT3 = "% evt 3.0\n% format EVT3;height=720;width=1280\n% end\n"


def write(path, header, words, dtype="<u2"):
    path.write_bytes(header.encode() + np.array(words, dtype).tobytes())
    return path


@pytest.mark.parametrize("block", [1, 2, 3, 7, 32768])
def test_evt3_words_of_every_type_read_the_same_wherever_a_read_ends(tmp_path, monkeypatch, block):
    monkeypatch.setattr(word_files, "BLOCK_WORDS", block)
    random = np.random.default_rng(1)
    words = [0x8000, 0x0001, 0x3000]
    for index, type_ in enumerate(random.integers(0, 16, 800).tolist()):
        value = int(random.integers(0, 4096))
        value = {0: value % 720, 2: value & 0x9FF, 3: value & 0x9FF, 8: index // 50}.get(
            type_, value
        )
        words.append(type_ << 12 | value)
    expected, _ = plain_words.evt3([divmod(word, 4096) for word in words])
    assert read_whole(write(tmp_path / "a", EVT3, words)).events.tolist() == expected


def test_evt3_triggers_and_an_unfinished_vector(tmp_path):
    words = [0x2001, 0x8001, 0x6005, 0x0003, 0x3810, 0x4801, 0xA301, 0x6006, 0x5001, 0xA000, 0x2002]
    whole = read_whole(write(tmp_path / "a", EVT3, words))
    expected = [(4101, 16, 3, 1), (4101, 27, 3, 1), (4102, 28, 3, 1), (4102, 2, 3, 0)]
    assert whole.events.tolist() == expected
    assert whole.triggers.tolist() == [(4101, 1, 3), (4102, 2, 0)]


def test_evt3_keeps_exact_time_through_repeats_and_wraps(tmp_path):
    events = random_events(40_000, longest_gap=2100)
    assert events["t"][-1] > 40e6
    words = []
    for t, x, y, p in events.tolist():
        high = 0x8000 | t >> 12 & 0xFFF
        words += [high, 0x6000 | t & 0xFFF, y, high, 0x2000 | p << 11 | x]
    assert_same_events(read_whole(write(tmp_path / "a", EVT3, words)).events, events)


def test_a_small_step_back_in_evt3_is_not_a_wrap(tmp_path):
    words = [0x8005, 0x6010, 1, 0x2001, 0x6008, 0x2001, 0x8004, 0x6FFF, 0x2001]
    times = read_whole(write(tmp_path / "a", EVT3, words)).events["t"]
    assert times.tolist() == [0x5010, 0x5008, 0x4FFF]


@pytest.mark.parametrize("version", ["evt2", "evt3", "dat2"])
def test_files_that_faery_writes_read_back(tmp_path, version):
    events = random_events(size=(640, 480))
    theirs = np.array(events.tolist(), faery.EVENTS_DTYPE)
    path = tmp_path / "a"
    if version == "dat2":
        with faery.dat.Encoder(path, version, "cd", False, (640, 480)) as encoder:
            layout = [("t", "<u8"), ("x", "<u2"), ("y", "<u2"), ("payload", "u1")]
            encoder.write(np.array(events.tolist(), layout))
    else:
        with faery.evt.Encoder(path, version, False, (640, 480), True) as encoder:
            encoder.write({"events": theirs})
    whole = read_whole(path)
    assert whole.recording.resolution == (640, 480)
    assert_same_events(whole.events, events)


def test_evt2_triggers_wraps_and_a_first_word_like_a_header_line(tmp_path):
    pixel = 1 << 28 | 9 << 22 | 4 << 11 | 5
    words = [0x8F0A2025, 0x8FFFFFFF, pixel, 0x80000000, 0xA0000201, 0xE0000001, pixel]
    whole = read_whole(write(tmp_path / "a", "% evt 2.0\n% geometry 64x48\n", words, "<u4"))
    assert whole.events.tolist() == [(2**34 - 55, 4, 5, 1), (2**34 + 9, 4, 5, 1)]
    assert whole.triggers.tolist() == [(2**34, 1, 2)]


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("order", ["little", "legacy"])
def test_evt21_in_either_word_order(tmp_path, order, declared):
    pairs = [(0, 0x80000002), (0x80000005, 1 << 28 | 3 << 22 | 32 << 11 | 7), (0, 0xA1000001)]
    pairs = pairs if order == "little" else [pair[::-1] for pair in pairs]
    header = "% format EVT21;height=320;width=320\n" + f"% endianness {order}\n" * declared
    whole = read_whole(write(tmp_path / "a", header + "% end\n", pairs, "<u4"))
    assert whole.events.tolist() == [(131, x, 7, 1) for x in (32, 34, 63)]
    assert whole.triggers.tolist() == [(132, 1, 0)]


@pytest.mark.parametrize(
    ("header", "options", "size", "said"),
    [
        ("% plugin_name hal_plugin_imx636_evk4\n", {}, (1280, 720), "from the sensor's name"),
        ("% plugin_name hal_plugin_genx320\n", {}, (320, 320), "from the sensor's name"),
        ("", {}, (100, 51), "from the data"),
        ("% plugin_name hal_plugin_gen3_fx3\n", {"resolution": (200, 100)}, (200, 100), ""),
    ],
)
def test_a_missing_geometry_is_found_and_the_log_says_how(
    tmp_path, caplog, header, options, size, said
):
    caplog.set_level(logging.INFO)
    path = write(tmp_path / "a", f"% evt 3.0\n{header}", [0x8000, 50, 0x2000 | 99])
    assert read_whole(path, **options).recording.resolution == size
    assert said in caplog.text if said else not caplog.text


@pytest.mark.parametrize("tail", [b"", b"\x01\x02\x03", bytes(5000)])
def test_dat_of_type_zero_wraps_and_survives_a_cut(tmp_path, caplog, tail):
    events = random_events(longest_gap=10_000_000)
    records = [(t % 2**32, p << 28 | y << 14 | x) for t, x, y, p in events.tolist()]
    path = write(tmp_path / "a", "% Data file\n% Version 2\n\x00\x08", records, "<u4")
    path.write_bytes(path.read_bytes() + tail)
    assert_same_events(read_whole(path).events, events)
    assert bool(warnings_in(caplog)) == bool(tail)


def test_a_zero_tail_in_evt2_adds_no_event(tmp_path, caplog):
    words = [0x80000001, 1 << 11 | 2] + [0] * 1000
    whole = read_whole(write(tmp_path / "a", "% evt 2.0\n% geometry 64x48\n", words, "<u4"))
    assert whole.events.tolist() == [(64, 1, 2, 0)]
    assert "cut short" in warnings_in(caplog)[0]


def test_what_holds_no_pixel_events_is_refused(tmp_path):
    assert "HISTO3D" in refusal(write(tmp_path / "a", "% format HISTO3D\n% end\n", [1]))
    assert "only triggers" in refusal(write(tmp_path / "b", "% Version 2\n\x0e\x08", [1] * 4))


def test_evt2_events_before_the_first_time_high_are_left_out(tmp_path):
    pixel = 1 << 28 | 9 << 22 | 4 << 11 | 5
    words = [pixel, 0xA0000001, pixel, 0x80000002, pixel]
    whole = read_whole(write(tmp_path / "a", "% evt 2.0\n% geometry 64x48\n", words, "<u4"))
    assert (whole.events.tolist(), len(whole.triggers)) == ([(137, 4, 5, 1)], 0)


@pytest.mark.parametrize("block", [5, 32768])
@pytest.mark.parametrize("encoding", [*PROPHESEE, "dat"], ids=str)
def test_lost_sectors_are_a_marked_hole_with_no_false_event(
    tmp_path, caplog, monkeypatch, encoding, block
):
    monkeypatch.setattr(word_files, "BLOCK_WORDS", block)
    events = random_events()
    if encoding == "dat":
        records = [(t, p << 28 | y << 14 | x) for t, x, y, p in events.tolist()]
        data = b"% Version 2\n\x0c\x08" + np.array(records, "<u4").tobytes()
    else:
        data = header(encoding, (346, 260))
        data = b"% words lie across sectors" + b"!" * (len(data) % 2) + b"\n" + data
        data += encode(encoding, events)
    (path := tmp_path / "a").write_bytes(data[:4096] + bytes(1024) + data[5120:])
    before, after = runs_between_gaps(read_whole(path).chunks)
    assert before == events[: len(before)].tolist()
    assert after == events[-len(after) :].tolist()
    assert len(before) + len(after) > len(events) * (1 - 1200 / len(data))
    assert ["zeros" in said for said in warnings_in(caplog)] == [True]


def test_events_lost_while_recording_are_a_marked_hole(tmp_path, caplog):
    first, _, second = np.array_split(random_events(4500), 3)
    data = encode(Encoding.EVT3, first) + encode(Encoding.EVT3, second)
    (path := tmp_path / "a").write_bytes(EVT3.encode() + data)
    assert runs_between_gaps(read_whole(path).chunks) == [first.tolist(), second.tolist()]
    assert "clock leaps" in warnings_in(caplog)[0]


@pytest.mark.parametrize("encoding", PROPHESEE, ids=str)
def test_a_file_with_no_header_is_read_by_its_format(tmp_path, encoding):
    events, name = random_events(), encoding.name.removesuffix("_LEGACY").lower()
    (path := tmp_path / "a").write_bytes(encode(encoding, events))
    assert "--format" in refusal(path)
    whole = read_whole(path, format=name)
    assert_same_events(whole.events, events)
    assert whole.recording.resolution == (346, 260)


def test_a_header_outranks_the_format_flag(tmp_path):
    path = write(tmp_path / "a", f"% serial_number 0042\n{EVT3}", [0x8000, 1, 0x2001])
    assert "says evt3, not evt2" in refusal(path, format="evt2")
    assert read_whole(path, format="evt3").recording.serial == "0042"


@pytest.mark.parametrize("version", ["evt2", "evt3", "dat2"])
def test_the_offset_that_faery_takes_off_is_added_again(tmp_path, version):
    events, path = random_events(start=5_000_000_000), tmp_path / "a"
    stream = faery.events_stream_from_array(np.array(events.tolist(), faery.EVENTS_DTYPE), SIZE)
    stream.to_file(path, version=version, file_type=version[:3])
    assert f"t0 {events['t'][0]}".encode() in path.read_bytes().lower()
    assert_same_events(read_whole(path).events, events)


@pytest.mark.parametrize(
    ("lines", "encoding", "size"),
    [
        ("% system_ID 21\n", Encoding.EVT2, (640, 480)),
        ("% system_ID 48\r\n", Encoding.EVT3, (1280, 720)),
        ("% evt 3.0\n% system_ID 26\n", Encoding.EVT3, (1280, 720)),
        ("% evt 3.0\n% plugin_name hal_plugin_gen41\n% system_ID 52\n", Encoding.EVT3, (640, 512)),
        ("% evt 2.0\n% sensor_generation 3.1\n", Encoding.EVT2, (640, 480)),
    ],
)
def test_an_old_header_implies_the_encoding_and_the_size(tmp_path, lines, encoding, size):
    events = random_events()
    (path := tmp_path / "a").write_bytes(
        f"% Date 2019\n{lines}".encode() + encode(encoding, events)
    )
    for name in (None, "raw"):
        whole = read_whole(path, format=name)
        assert whole.recording.resolution == size
        assert_same_events(whole.events, events)


def test_an_unknown_system_needs_its_format(tmp_path):
    events = random_events()
    (path := tmp_path / "a").write_bytes(b"% system_ID 999\n" + encode(Encoding.EVT2, events))
    assert "gives no encoding" in refusal(path)
    assert_same_events(read_whole(path, format="evt2").events, events)


def test_a_sensors_last_time_high_may_be_the_stray_one(tmp_path, caplog):
    events = random_events()
    tail = np.array([0x81000000, 1 << 11], "<u4").tobytes()
    data = header(Encoding.EVT2, SIZE) + encode(Encoding.EVT2, events) + tail
    (path := tmp_path / "a").write_bytes(data)
    assert_same_events(read_whole(path).events, events)
    assert "time word is damaged" in warnings_in(caplog)[0]
