import numpy as np
import pytest

from asapd.formats import words as word_files
from support.recordings import (
    assert_others_come_first,
    assert_same_events,
    random_events,
    read_whole,
    refusal,
    warnings_in,
)

WIDTH, HEIGHT = SIZE = (240, 180)
DAVIS240 = "# AEChip: eu.seebetter.ini.chips.davis.DAVIS240C\r\n"
RANGES = '#<entry value="ImuAccelScaleG4"/>\r\n#<entry value="GyroFullScaleDegPerSec500"/>\r\n'


def write(path, header, records):
    words = (np.array(records, np.int64) & 0xFFFFFFFF).astype(">u4")
    path.write_bytes(f"#!AER-DAT2.0\r\n{header}".encode() + words.tobytes())
    return path


def davis_records(events, size=SIZE):
    width, height = size
    return [
        ((height - 1 - y) << 22 | (width - 1 - x) << 12 | p << 11, t)
        for t, x, y, p in events.tolist()
    ]


def test_a_dvs128_comes_out_upright(tmp_path):
    # Address 0 is an ON event at the bottom right of jAER's display.
    records = [(0, 10), (0x7FFF, 11), (0x8000, 12), (5 << 8 | 7 << 1, 13)]
    whole = read_whole(write(tmp_path / "a", "", records))
    assert whole.events.tolist() == [(10, 127, 127, 1), (11, 0, 0, 0), (13, 120, 122, 1)]
    assert whole.triggers.tolist() == [(12, 3, 0)]


@pytest.mark.parametrize(("header", "size"), [(DAVIS240, SIZE), ("", SIZE), ("", (346, 260))])
def test_a_davis_comes_out_upright_whether_named_or_not(tmp_path, header, size):
    events = random_events(size=size)
    whole = read_whole(write(tmp_path / "a", header, davis_records(events, size)))
    assert whole.recording.resolution == size
    assert_same_events(whole.events, events)


def test_timestamps_keep_rising_past_32_bits(tmp_path):
    events = random_events(size=SIZE, longest_gap=10_000_000)
    assert events["t"][-1] > 2**33
    path = write(tmp_path / "a", DAVIS240, davis_records(events))
    assert_same_events(read_whole(path).events, events)


def test_a_first_address_that_looks_like_a_comment_is_an_event(tmp_path):
    whole = read_whole(write(tmp_path / "a", DAVIS240, [(0x230A1000, 10), (0x230A1000, 11)]))
    assert whole.events.tolist() == [(10, 78, 39, 0), (11, 78, 39, 0)]


@pytest.mark.parametrize(("ranges", "g", "degrees"), [(RANGES, 4, 500), ("", 8, 1000)])
def test_imu_words_are_scaled_even_across_reads(tmp_path, caplog, monkeypatch, ranges, g, degrees):
    monkeypatch.setattr(word_files, "BLOCK_WORDS", 5)
    values = [16384, -16384, 0, 340, 0, 8192, -8192]
    sample = [0x80000C00 | code << 28 | (value & 0xFFFF) << 12 for code, value in enumerate(values)]
    records = [(word, 5) for word in sample[3:]] + [(word, t) for t in (10, 20) for word in sample]
    whole = read_whole(write(tmp_path / "a", DAVIS240 + ranges, [*records, (0x403, 30)]))
    assert whole.imu["t"].tolist() == [10, 20]
    np.testing.assert_allclose(whole.imu["acceleration"][1] / 9.80665, [g / 2, -g / 2, 0])
    turn = np.degrees(whole.imu["angular_velocity"][1])
    np.testing.assert_allclose(turn, [0, degrees / 4, -degrees / 4])
    assert whole.imu["temperature"][1] == 36
    assert whole.triggers.tolist() == [(30, 1, 0)]
    assert bool(warnings_in(caplog)) == (not ranges)


def test_no_imu_sample_is_made_of_words_from_both_sides_of_a_hole(tmp_path):
    sample = [0x80000C00 | code << 28 | 100 << 12 for code in range(7)]
    before = [(word, 10) for word in sample + sample[:3]]
    after = [(word, 20) for word in sample[3:]] + [(word, 30) for word in sample]
    path = write(tmp_path / "a", DAVIS240 + RANGES, [*before, *[(0, 0)] * 1024, *after])
    assert read_whole(path).imu["t"].tolist() == [10, 30]


def test_frames_are_assembled_and_a_partial_one_is_left_out(tmp_path):
    image = np.random.default_rng(0).integers(0, 200, (HEIGHT, WIDTH))
    x, y = np.divmod(np.arange(WIDTH * HEIGHT)[::-1], HEIGHT)
    address = 1 << 31 | y << 22 | x << 12
    signal = address | 1 << 10 | 1000 - 4 * image[HEIGHT - 1 - y, x]
    events = random_events(size=SIZE, start=1000, longest_gap=4)

    def reads(addresses, t):
        return np.stack((addresses, np.full(len(addresses), t)), axis=1)

    parts = [reads(signal, 500), reads(address | 1000, 1000), davis_records(events)]
    parts += [reads(signal, 6000), reads(address | 1000, 9000), reads(signal[:500], 9500)]
    whole = read_whole(write(tmp_path / "a", DAVIS240, np.concatenate(parts)))
    assert [(frame.t, frame.exposure) for frame in whole.frames] == [(1000, 0.005)]
    np.testing.assert_array_equal(whole.frames[0].image, image)
    assert_same_events(whole.events, events)
    assert_others_come_first(whole.chunks)


@pytest.mark.parametrize("tail", [b"\x01\x02\x03", bytes(4096)])
def test_a_cut_or_a_zero_tail_adds_no_event(tmp_path, caplog, tail):
    events = random_events(size=SIZE)
    path = write(tmp_path / "a", DAVIS240, davis_records(events))
    path.write_bytes(path.read_bytes() + tail)
    assert_same_events(read_whole(path).events, events)
    assert "cut short" in warnings_in(caplog)[0]


def test_an_unknown_or_wrong_chip_is_refused(tmp_path):
    records = davis_records(random_events(size=SIZE))
    assert "CochleaLP" in refusal(write(tmp_path / "a", "# AEChip: ch.CochleaLP\r\n", records))
    assert "AEChip" in refusal(write(tmp_path / "b", "# AEChip: ch.DVS128\r\n", records))


def dvs128_records(events):
    return [(~(y << 8 | x << 1 | p) & 0x7FFF, t) for t, x, y, p in events.tolist()]


SEVERAL = {
    "MultiDAVIS240CCameraChip": (davis_records, {"0": 0, "1": 1, "2": 2, "3": 3}),
    "a DAVIS with no name": (davis_records, {"0": 0, "2": 2}),
    "MultiDVS128CameraChip": (dvs128_records, {"0": 0, "1": 1 << 24, "2": 2 << 24}),
    "DVS128StereoPair": (dvs128_records, {"left": 0, "right": 0x8000}),
    "a DVS128 with no name": (dvs128_records, {"left": 0, "right": 0x8000}),
}


@pytest.mark.parametrize("chip", SEVERAL)
def test_one_of_several_cameras_must_be_picked(tmp_path, chip):
    encode, marks = SEVERAL[chip]
    events = random_events(1200, size=(128, 128))
    records = np.array(encode(events))
    records[:, 0] |= np.resize(list(marks.values()), len(events))
    path = write(tmp_path / "a", "" if " " in chip else f"# AEChip: ch.jaer.{chip}\r\n", records)
    assert f"({', '.join(marks)}); pick one with --select" in refusal(path)
    for number, name in enumerate(marks):
        whole = read_whole(path, select=name)
        assert_same_events(whole.events, events[number :: len(marks)])
        assert len(whole.triggers) == 0


def test_a_stereo_pair_of_davis_cannot_be_told_apart(tmp_path):
    path = write(tmp_path / "a", "# AEChip: Davis240CStereoPair\r\n", [(0x8000, 1)])
    assert "cannot be told apart" in refusal(path)


@pytest.mark.parametrize("header", ["#!AER-DAT1.0\r\n", "# This is a raw AE data file\r\n", ""])
def test_version_1_has_shorter_addresses(tmp_path, header):
    events = random_events(size=(128, 128))
    records = np.array(dvs128_records(events), ">u2,>i4")
    (tmp_path / "a").write_bytes(header.encode() + records.tobytes())
    whole = read_whole(tmp_path / "a", format=None if header else "aedat1")
    assert whole.recording.format == "AEDAT 1.0"
    assert_same_events(whole.events, events)


@pytest.mark.parametrize("header", ["# AEChip: ch.unizh.ini.jaer.chip.retina.DVS640\r\n", ""])
def test_a_dvs640_has_addresses_of_its_own(tmp_path, header):
    events = random_events(size=(640, 480))
    records = [((639 - x) << 1 | (479 - y) << 11 | p, t) for t, x, y, p in events.tolist()]
    whole = read_whole(write(tmp_path / "a", header, [(1 << 30, 5), *records]))
    assert whole.recording.resolution == (640, 480)
    assert_same_events(whole.events, events)
