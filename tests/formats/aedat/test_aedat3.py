import struct

import numpy as np
import pytest

from support.recordings import (
    assert_others_come_first,
    assert_same_events,
    random_events,
    read_whole,
    refusal,
    warnings_in,
)

EVENTS = random_events(start=3 << 31)


def packet(type_, records, source=1):
    count = len(records)
    header = struct.pack("<hhiiiiii", type_, source, len(records[0]), 4, 3, count, count, count)
    return header + b"".join(records)


def polarity(events, valid=1, source=1):
    rows = events.tolist()
    records = [
        struct.pack("<Ii", x << 17 | y << 2 | p << 1 | valid, t % 2**31) for t, x, y, p in rows
    ]
    return packet(1, records, source)


def write(path, body, sources=("DAVIS346B",)):
    lines = [f"#Source {number}: {name}\r\n" for number, name in enumerate(sources, 1)]
    header = f"#!AER-DAT3.1\r\n#Format: RAW\r\n{''.join(lines)}#!END-HEADER\r\n"
    path.write_bytes(header.encode() + body)
    return path


def test_every_stream_is_read_and_invalid_events_are_not(tmp_path, caplog):
    pixels = np.arange(18, dtype="<u2").reshape(2, 3, 3)
    frame = struct.pack("<I8i", 3 << 1 | 1, 90, 900, 100, 600, 3, 2, 40, 7) + pixels.tobytes()
    body = polarity(EVENTS[:1000]) + polarity(EVENTS[:10], valid=0) + polarity(EVENTS[1000:])
    body += packet(2, [frame]) + packet(3, [struct.pack("<Ii7f", 1, 50, 1, 0, 0, 0, 180, 0, 25)])
    body += packet(0, [struct.pack("<Ii", code << 1 | 1, 70) for code in (0, 2, 7)])
    whole = read_whole(write(tmp_path / "a", body))

    epoch = 3 << 31
    assert whole.recording.resolution == (346, 260)
    assert_same_events(whole.events, EVENTS)
    assert_others_come_first(whole.chunks)
    assert (whole.frames[0].t, whole.frames[0].exposure) == (epoch + 100, 0.0005)
    assert whole.frames[0].position == (40, 7)
    np.testing.assert_array_equal(whole.frames[0].image, pixels[..., ::-1])
    np.testing.assert_allclose(whole.imu["acceleration"], [[9.80665, 0, 0]])
    np.testing.assert_allclose(whole.imu["angular_velocity"], [[0, np.pi, 0]])
    assert whole.triggers.tolist() == [(epoch + 70, 1, 0), (epoch + 70, 2, 1)]
    assert not warnings_in(caplog)


def test_two_cameras_need_a_choice(tmp_path):
    small = random_events(50, size=(128, 128), start=3 << 31)
    body = polarity(EVENTS) + polarity(small, source=2)
    path = write(tmp_path / "a", body, ("DAVIS346B", "DVS128"))
    assert "1:DAVIS346B, 2:DVS128" in refusal(path)
    assert_same_events(read_whole(path, select="2:DVS128").events, small)


@pytest.mark.parametrize(("kept", "zeros"), [(10, 0), (500, 0), (0, 9000), (500, 9000)])
def test_a_cut_file_gives_its_whole_packets(tmp_path, caplog, kept, zeros):
    body = polarity(EVENTS[:1000]) + polarity(EVENTS[1000:])[:kept] + bytes(zeros)
    assert_same_events(read_whole(write(tmp_path / "a", body)).events, EVENTS[:1000])
    assert "cut short" in warnings_in(caplog)[0]
