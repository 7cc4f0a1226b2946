import datetime
import struct

import dv_processing as dv
import numpy as np
import pytest

from support.recordings import (
    SIZE,
    assert_others_come_first,
    assert_same_events,
    event_store,
    random_events,
    read_whole,
    refusal,
    warnings_in,
    write_aedat4,
)

EVENTS = random_events()


@pytest.mark.parametrize("compression", list(dv.CompressionType.__members__))
def test_every_compression_reads_back_unchanged(tmp_path, caplog, compression):
    whole = read_whole(write_aedat4(tmp_path / "a.aedat4", EVENTS, compression=compression))
    assert_same_events(whole.events, EVENTS)
    assert (whole.recording.resolution, whole.recording.streams) == (SIZE, ("events",))
    assert not warnings_in(caplog)


def test_a_packet_larger_than_a_chunk_is_split(tmp_path):
    events = random_events(70_000)
    path = tmp_path / "a.aedat4"
    writer = dv.io.MonoCameraWriter(str(path), dv.io.MonoCameraWriter.EventOnlyConfig("c", SIZE))
    writer.writeEventPacket(event_store(events).toPacket())
    del writer
    assert_same_events(read_whole(path).events, events)


@pytest.mark.parametrize(("shape", "pixel"), [((), "u1"), ((3,), "u1"), ((), "u2")])
def test_other_streams_come_in_si_units_ahead_of_their_events(tmp_path, shape, pixel):
    path = tmp_path / "a.aedat4"
    image = np.random.default_rng(0).integers(0, 255, (*SIZE[::-1], *shape)).astype(pixel)
    times = [int(t) for t in EVENTS["t"][100::500]]
    writer = dv.io.MonoCameraWriter(str(path), dv.io.MonoCameraWriter.DAVISConfig("c", SIZE))
    for start in range(0, len(EVENTS), 200):
        writer.writeEvents(event_store(EVENTS[start : start + 200]))
    for t in times:
        frame = dv.Frame(t, image)
        frame.exposure = datetime.timedelta(milliseconds=4)
        writer.writeFrame(frame)
        writer.writeImu(dv.IMU(t, 30, 0, -1, 2, 180, 0, -90, 0, 0, 0))
        writer.writeTrigger(dv.Trigger(t, dv.TriggerType.EXTERNAL_SIGNAL_FALLING_EDGE))
    del writer

    whole = read_whole(path)
    assert_same_events(whole.events, EVENTS)
    assert_others_come_first(whole.chunks)
    assert whole.imu["t"].tolist() == times
    np.testing.assert_allclose(whole.imu["acceleration"][0], [0, -9.80665, 19.6133])
    np.testing.assert_allclose(whole.imu["angular_velocity"][0], [np.pi, 0, -np.pi / 2])
    assert whole.imu["temperature"][0] == 30
    assert whole.triggers.tolist() == [(t, 2, 0) for t in times]
    assert [(frame.t, frame.exposure) for frame in whole.frames] == [(t, 0.004) for t in times]
    np.testing.assert_array_equal(whole.frames[-1].image, image)


def test_a_stereo_file_needs_a_choice_and_gives_only_that_camera(tmp_path):
    path = tmp_path / "stereo.aedat4"
    right = random_events(500, size=(640, 480), seed=1)
    config = dv.io.MonoCameraWriter
    writer = dv.io.StereoCameraWriter(
        str(path), config.DVSConfig("left_1", SIZE), config.DVSConfig("right_2", (640, 480))
    )
    writer.left.writeEvents(event_store(EVENTS))
    writer.right.writeEvents(event_store(right))
    writer.left.writeImu(dv.IMU(1_000_100, *[0] * 10))
    del writer

    assert "(left_1, right_2); pick one with --select" in refusal(path)
    assert "left_1, right_2" in refusal(path, select="middle")
    first, second = read_whole(path, select="left_1"), read_whole(path, select="right_2")
    assert_same_events(first.events, EVENTS)
    assert_same_events(second.events, right)
    assert (len(first.imu), len(second.imu)) == (1, 0)
    assert second.recording.resolution == (640, 480)


def packet_starts(data):
    """Where the ten packets start, and then the index."""
    starts = [18 + struct.unpack_from("<I", data, 14)[0]]
    for _ in range(10):
        starts.append(starts[-1] + 8 + struct.unpack_from("<i", data, starts[-1] + 4)[0])
    return starts


@pytest.mark.parametrize("compression", ["NONE", "LZ4", "ZSTD"])
@pytest.mark.parametrize(
    ("closed", "packet", "offset", "zeros", "count", "warns"),
    [
        pytest.param(False, 10, 0, 0, 2000, False, id="never closed"),
        pytest.param(True, 10, 30, 0, 2000, True, id="cut in the index"),
        pytest.param(False, 5, 300, 0, 1000, True, id="cut in a packet"),
        pytest.param(False, 5, 3, 0, 1000, True, id="cut in a packet's header"),
        pytest.param(True, 5, 300, 0, 1000, True, id="copy cut short"),
        pytest.param(True, 5, 0, 0, 1000, True, id="copy cut between packets"),
        pytest.param(False, 5, 0, 8192, 1000, True, id="zero tail"),
        pytest.param(False, 5, 300, 8192, 1000, True, id="zeros from inside a packet"),
    ],
)
def test_a_damaged_file_gives_every_whole_packet_once(
    tmp_path, caplog, compression, closed, packet, offset, zeros, count, warns
):
    path = write_aedat4(tmp_path / "a.aedat4", EVENTS, compression=compression)
    data = path.read_bytes()
    starts = packet_starts(data)
    if not closed:
        data = data.replace(struct.pack("<q", starts[-1]), struct.pack("<q", -1), 1)
    path.write_bytes(data[: starts[packet] + offset] + bytes(zeros))

    whole = read_whole(path)
    assert_same_events(whole.events, EVENTS[:count])
    said = warnings_in(caplog)
    assert bool(said) == warns
    assert sum(len(chunk.events) for chunk in whole.recording.read()) == count
    assert warnings_in(caplog) == said


def test_the_packets_after_a_damaged_one_are_read(tmp_path, caplog):
    path = write_aedat4(tmp_path / "a.aedat4", EVENTS)
    data = bytearray(path.read_bytes())
    start = packet_starts(data)[3] + 8
    data[start : start + 16] = bytes(16)
    path.write_bytes(data)
    assert_same_events(read_whole(path).events, np.delete(EVENTS, slice(600, 800)))
    assert "left out" in warnings_in(caplog)[0]


@pytest.mark.parametrize("length", [14, 17, 100])
def test_a_cut_header_is_refused(tmp_path, length):
    path = write_aedat4(tmp_path / "a.aedat4", EVENTS)
    path.write_bytes(path.read_bytes()[:length])
    assert "header is cut short" in refusal(path)
